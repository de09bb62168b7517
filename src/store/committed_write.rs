//! Shows each of this node's transactions to a listener, once it is synced.
//!
//! A dry run, a refused write and a failed commit are never shown. Nor is another node's write, so
//! in a cluster exactly one node sees each change.

use std::ops::Range;
use std::sync::Arc;

use super::{RecordChange, Snapshot};

/// The function that is given each committed write. It runs on the commit thread, so it must not
/// wait or write to the store.
pub type WriteListener = Box<dyn Fn(&CommittedWrite<'_>) + Send + Sync>;

/// A transaction that has been synced and published.
pub struct CommittedWrite<'a> {
    pub before: &'a Snapshot,
    pub after: &'a Snapshot,
    /// Every step of the transaction, in order. One record may have several.
    pub changes: &'a [RecordChange],
}

impl CommittedWrite<'_> {
    /// Returns true if the write replaced every record with those of a backup.
    pub fn is_restore(&self) -> bool {
        self.changes.iter().any(|change| change.includes_state)
    }
}

/// One of the transactions in a batch that waits to be committed.
pub(super) struct QueuedWrite {
    pub before: Arc<Snapshot>,
    pub after: Arc<Snapshot>,
    /// Where this transaction's changes are among those of its batch.
    pub change_range: Range<usize>,
}

impl QueuedWrite {
    pub fn as_committed<'a>(&'a self, batch_changes: &'a [RecordChange]) -> CommittedWrite<'a> {
        let changes = batch_changes.get(self.change_range.clone()).unwrap_or_default();
        CommittedWrite { before: &self.before, after: &self.after, changes }
    }
}
