//! Keeps the number of users, groups and clients within what the licence allows.

use crate::model::{Id, Licence, Record, Timestamp};
use crate::store::{Transaction, ValidationError};

/// Stores a record of a kind that a licence can limit. A new one is refused if the licence has
/// expired or has no room for it.
///
/// Only the first partition counts, so administrators and remote users are never refused.
pub fn put_within_licence<R: Record>(
    transaction: &mut Transaction,
    record: R,
    now: Timestamp,
) -> Result<Id<R>, ValidationError> {
    let is_counted = record.id().is_new() && record.partition() == 0;
    if is_counted && let Some(licence) = transaction.get::<Licence>(Id::FIRST) {
        let count = transaction.table::<R>().partition_len(0);
        licence.check_can_add::<R>(count, now).map_err(ValidationError::new)?;
    }
    transaction.put(record)
}
