//! State that logins change in place, shared by every version of the record that owns it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};

use parking_lot::{Mutex, MutexGuard};

/// How the nodes of a cluster agree on it. Each merges all earlier commits before it makes its own.
pub trait Mergeable {
    /// Call it as the value is read to be committed.
    fn mark_committing(&mut self) {}

    /// `changed` is whether this copy has changes that are not yet committed.
    fn merge(&mut self, theirs: Self, changed: bool);
}

#[derive(Default)]
pub struct SharedState<T>(Arc<SharedStateInner<T>>);

#[derive(Default)]
struct SharedStateInner<T> {
    value: Mutex<T>,
    queued: AtomicBool,
    orphaned: AtomicBool,
    owner: AtomicU32,
    batch: AtomicU64,
}

impl<T> SharedState<T> {
    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.value.lock()
    }

    pub fn ptr_eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Reads both ends of it, to bring it into the CPU's cache.
    pub fn prefetch(&self) -> bool {
        self.0.value.is_locked() ^ self.is_queued()
    }

    /// Marks the value as waiting to be written. Returns false if it already was.
    pub fn mark_queued(&self) -> bool {
        !self.0.queued.swap(true, Ordering::SeqCst)
    }

    pub fn is_queued(&self) -> bool {
        self.0.queued.load(Ordering::SeqCst)
    }

    /// Call before reading the value to write it, so that a later change is queued again.
    pub fn clear_queued(&self) {
        self.0.queued.store(false, Ordering::SeqCst);
    }

    /// Whether its record has been deleted, or restored with other state.
    pub fn is_orphaned(&self) -> bool {
        self.0.orphaned.load(Ordering::SeqCst)
    }

    pub fn set_orphaned(&self, is_orphaned: bool) {
        self.0.orphaned.store(is_orphaned, Ordering::SeqCst);
    }

    /// The id of the record that last had it, once that has been written. A restore can change it.
    pub fn owner_id(&self) -> Option<u32> {
        Some(self.0.owner.load(Ordering::SeqCst)).filter(|id| *id != 0)
    }

    pub fn set_owner_id(&self, id: u32) {
        self.0.owner.store(id, Ordering::SeqCst);
    }

    /// The commit that holds the last change which an answer has to wait for.
    pub fn awaited_batch(&self) -> u64 {
        self.0.batch.load(Ordering::SeqCst)
    }

    pub fn set_awaited_batch(&self, batch: u64) {
        self.0.batch.fetch_max(batch, Ordering::SeqCst);
    }
}

impl<T> Clone for SharedState<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
