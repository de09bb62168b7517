//! State that logins change in place, such as failure counts and used codes.
//!
//! Records are immutable: a write replaces a record with a new version. That is too slow for what
//! changes on every login, so such state lives in a [`SharedState`], to which every version of its
//! record points. The store saves the state separately, and keeps its bookkeeping for that here.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};

use parking_lot::{Mutex, MutexGuard};

/// A value on which the nodes of a cluster can agree. Each node merges all earlier commits into its
/// own copy before it commits that copy.
pub trait Mergeable {
    /// Forgets which changes were uncommitted. The store calls this as it reads the value for a
    /// commit.
    fn mark_committing(&mut self) {}

    /// Combines this copy with the one that another node has committed.
    fn merge(&mut self, committed: Self, local_changes: LocalChanges);
}

/// Says whether this node's copy of a value has changes that are not yet committed.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum LocalChanges {
    #[default]
    None,
    Uncommitted,
}

/// A handle to a value behind a mutex. Cloning it gives another handle to the same value.
#[derive(Default)]
pub struct SharedState<T>(Arc<SharedStateInner<T>>);

#[derive(Default)]
struct SharedStateInner<T> {
    value: Mutex<T>,
    is_queued: AtomicBool,
    is_orphaned: AtomicBool,
    /// Zero until the owning record has been written.
    owner_id: AtomicU32,
    awaited_batch: AtomicU64,
}

impl<T> SharedState<T> {
    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.value.lock()
    }

    /// Returns true if both handles point to the same value.
    pub fn ptr_eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Brings the state into the CPU's cache by reading both ends of it. The result means nothing,
    /// and exists only so that the caller can keep the reads from being optimised away.
    pub fn prefetch(&self) -> bool {
        self.0.value.is_locked() ^ self.is_queued()
    }

    /// Marks the value as waiting to be written. Returns false if it already was.
    pub fn mark_queued(&self) -> bool {
        !self.0.is_queued.swap(true, Ordering::SeqCst)
    }

    /// Returns true if the value has changes that are waiting to be written.
    pub fn is_queued(&self) -> bool {
        self.0.is_queued.load(Ordering::SeqCst)
    }

    /// Returns what [`Mergeable::merge`] needs to know about this copy. Call it with the value locked.
    pub fn local_changes(&self) -> LocalChanges {
        if self.is_queued() { LocalChanges::Uncommitted } else { LocalChanges::None }
    }

    /// Marks the value as no longer waiting. Call this before reading the value to write it, so
    /// that a later change is queued again.
    pub fn clear_queued(&self) {
        self.0.is_queued.store(false, Ordering::SeqCst);
    }

    /// Returns true if the owning record has been deleted, or has been restored with other state.
    pub fn is_orphaned(&self) -> bool {
        self.0.is_orphaned.load(Ordering::SeqCst)
    }

    pub fn set_orphaned(&self, is_orphaned: bool) {
        self.0.is_orphaned.store(is_orphaned, Ordering::SeqCst);
    }

    /// Returns the id of the record that last owned the state, or `None` if no such record has been
    /// written yet. A restore can change the id.
    pub fn owner_id(&self) -> Option<u32> {
        match self.0.owner_id.load(Ordering::SeqCst) {
            0 => None,
            id => Some(id),
        }
    }

    pub fn set_owner_id(&self, id: u32) {
        self.0.owner_id.store(id, Ordering::SeqCst);
    }

    /// Returns the number of the commit batch that must be synced before a reply may rely on this
    /// state.
    pub fn awaited_batch(&self) -> u64 {
        self.0.awaited_batch.load(Ordering::SeqCst)
    }

    /// Raises [`Self::awaited_batch`] to `batch`. It never goes down.
    pub fn set_awaited_batch(&self, batch: u64) {
        self.0.awaited_batch.fetch_max(batch, Ordering::SeqCst);
    }
}

// Deriving this would require `T: Clone`.
impl<T> Clone for SharedState<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
