//! Tells live state which record has it, if any. That spares each used code two look-ups.

use super::{RecordChange, Snapshot};
use crate::model::{Id, Record, SharedState, Token, User};

/// For the state of every version in `changes`, as `snapshot` has it.
pub(super) fn mark(changes: &[RecordChange], snapshot: &Snapshot) {
    mark_kind(changes, snapshot, |user: &User| &user.state);
    mark_kind(changes, snapshot, |token: &Token| &token.state);
}

fn mark_kind<R: Record, T>(
    changes: &[RecordChange],
    snapshot: &Snapshot,
    state: fn(&R) -> &SharedState<T>,
) {
    let changes = || changes.iter().filter(|change| change.link.kind == R::KIND);
    let held_by = |id| snapshot.get::<R>(Id::new(id)).map(|record| state(record));
    for id in changes().map(|change| change.link.id) {
        held_by(id).inspect(|held| held.set_owner_id(id));
    }
    // Logins read the flag meanwhile, so it is never set on the way to being cleared.
    for own in changes().flat_map(RecordChange::versions).map(state) {
        own.set_orphaned(own.owner_id().and_then(held_by).is_none_or(|held| !held.ptr_eq(own)));
    }
}
