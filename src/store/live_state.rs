//! How the store handles live state: the values, such as failure counts and used codes, that logins
//! change in place beside a record.
//!
//! A login may still hold a user's or a token's state after its record has been deleted, or
//! restored under another id. So each state knows which record owns it now, if any. That spares the
//! commit of each used code two look-ups.

use std::io;

use super::backend::StorageKey;
use super::{PersistentState, RecordChange, Snapshot, encoding};
use crate::model::{Id, Link, Record, SharedState, Token, User};

/// A [`SharedState`] of any type.
pub(super) trait AnySharedState: Send {
    fn is_orphaned(&self) -> bool;
    fn owner_id(&self) -> Option<u32>;
    /// Flags the state as waiting to be written. Returns false if it already was.
    fn mark_queued(&self) -> bool;
    fn clear_queued(&self);
    /// Encodes the value as it is now.
    fn encode(&self) -> io::Result<Vec<u8>>;
    /// Encodes the value, and under the same lock tells it that its changes are being committed.
    fn encode_for_commit(&self) -> io::Result<Vec<u8>>;
}

impl<T: PersistentState> AnySharedState for SharedState<T> {
    fn is_orphaned(&self) -> bool {
        SharedState::is_orphaned(self)
    }

    fn owner_id(&self) -> Option<u32> {
        SharedState::owner_id(self)
    }

    fn mark_queued(&self) -> bool {
        SharedState::mark_queued(self)
    }

    fn clear_queued(&self) {
        SharedState::clear_queued(self);
    }

    fn encode(&self) -> io::Result<Vec<u8>> {
        rmp_serde::to_vec_named(&*self.lock()).map_err(io::Error::other)
    }

    fn encode_for_commit(&self) -> io::Result<Vec<u8>> {
        let mut value = self.lock();
        value.mark_committing();
        rmp_serde::to_vec_named(&*value).map_err(io::Error::other)
    }
}

/// Returns the live state of a user or a token, and the key that it is stored under.
pub(super) fn find_for_record(
    snapshot: &Snapshot,
    record: Link,
) -> Option<(StorageKey, &dyn AnySharedState)> {
    let key = encoding::state_key(record)?;
    if let Some(id) = record.as_id::<User>() {
        return Some((key, &snapshot.get(id)?.state));
    }
    let id = record.as_id::<Token>()?;
    Some((key, &snapshot.get(id)?.state))
}

/// Tells the state of every old and new version in `changes` which record owns it in `snapshot`,
/// or that none does.
pub(super) fn update_owners(changes: &[RecordChange], snapshot: &Snapshot) {
    update_owners_of_kind(changes, snapshot, |user: &User| &user.state);
    update_owners_of_kind(changes, snapshot, |token: &Token| &token.state);
}

fn update_owners_of_kind<R: Record, T>(
    changes: &[RecordChange],
    snapshot: &Snapshot,
    state_of: fn(&R) -> &SharedState<T>,
) {
    let changes = changes.iter().filter(|change| change.link.kind == R::KIND);
    for change in changes.clone() {
        if let Some(record) = snapshot.get::<R>(Id::new(change.link.id)) {
            state_of(record).set_owner_id(change.link.id);
        }
    }
    // Logins read the orphaned flag meanwhile. So all owners are settled first, and each flag then
    // goes straight to its final value, without being set on the way to being cleared.
    for version in changes.flat_map(RecordChange::versions::<R>) {
        let state = state_of(version);
        let owner = state.owner_id().and_then(|id| snapshot.get::<R>(Id::new(id)));
        let is_owned = owner.is_some_and(|owner| state_of(owner).ptr_eq(state));
        state.set_orphaned(!is_owned);
    }
}
