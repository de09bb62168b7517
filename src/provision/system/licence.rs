//! Keeps the number of users, groups and clients within what the licence allows, and makes sure
//! that a label for tokens or SMS messages counts only once.

use crate::model::{Id, Licence, Record, Timestamp, UsedLicenceLabel};
use crate::store::{Transaction, ValidationError};

/// The partition of a table that a licence counts. For users it holds the local ones. For
/// groups and clients it holds every record.
pub(super) const LICENSED_PARTITION: u8 = 0;

/// Stores a record of a kind that a licence can limit. A new one is refused if the licence has
/// expired or has no room for it.
///
/// Only the first partition counts, so administrators and remote users are never refused.
pub fn put_within_licence<R: Record>(
    transaction: &mut Transaction,
    record: R,
    now: Timestamp,
) -> Result<Id<R>, ValidationError> {
    let is_counted = record.id().is_new() && record.partition() == LICENSED_PARTITION;
    // A duplicate gets the store's own error, which scripts rely on to skip what already exists.
    let table = transaction.table::<R>();
    let is_duplicate =
        || record.unique_key().is_some_and(|key| table.find_by_key(&key.value).is_some());
    if is_counted
        && let Some(licence) = transaction.get::<Licence>(Id::FIRST)
        && !is_duplicate()
    {
        let count = table.partition_len(LICENSED_PARTITION);
        licence
            .check_can_add::<R>(count, now)
            .map_err(|error| ValidationError::new(error.to_string()))?;
    }
    transaction.put(record)
}

/// What a licence label adds. The same label may be used once for each kind.
#[derive(Clone, Copy)]
pub(in crate::provision) enum LabelKind {
    Tokens,
    Messages,
}

/// Marks a label as used. Returns false if it was used before.
pub(in crate::provision) fn claim_label(
    transaction: &mut Transaction,
    kind: LabelKind,
    label: &str,
) -> Result<bool, ValidationError> {
    let label = match kind {
        LabelKind::Tokens => format!("tokens {label}"),
        LabelKind::Messages => format!("messages {label}"),
    };
    if transaction.table::<UsedLicenceLabel>().find_by_key(&label).is_some() {
        return Ok(false);
    }
    transaction.put(UsedLicenceLabel { id: Id::default(), label })?;
    Ok(true)
}
