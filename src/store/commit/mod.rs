//! Makes changes durable. One thread commits whatever is waiting, as one atomic batch with one sync.
//!
//! This file is the side that other threads call. They add their changes to a queue, and get a
//! [`SyncTicket`] with the number of the batch that will hold them.
//!
//! | File | Holds |
//! |---|---|
//! | `pending` | The queued changes, and their encoding as a batch |
//! | `thread` | The commit thread's loop, and its recovery from a failed commit |
//! | `progress` | Which tickets are synced, and which were refused |
//!
//! Locks are taken in this order: `head`, the lock of a live state, `queue`, `progress`.

mod pending;
mod progress;
mod thread;

use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use arc_swap::ArcSwap;
use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::sync::watch;

use self::pending::PendingWrites;
use self::progress::CommitProgress;
use self::thread::CommitThread;
use super::committed_write::{QueuedWrite, WriteListener};
use super::{Backend, PersistentState, RecordChange, Snapshot, StoreOpenError, StoreUnavailable};
use crate::crypto::MasterKey;
use crate::model::{LastLoginPage, SharedState};

/// The number of the batch that will hold a change. Batches are numbered in the order of commit.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[must_use = "wait for the ticket before acknowledging the change"]
pub struct SyncTicket(u64);

/// The handle to the commit thread. Dropping it commits what is waiting, and stops the thread.
pub(super) struct Committer {
    shared: Arc<CommitterInner>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

/// What the commit thread shares with the threads that read and write.
struct CommitterInner {
    /// The newest snapshot, which may not be synced yet. On a single server, whoever holds this
    /// lock is the only writer.
    head: Mutex<Arc<Snapshot>>,
    queue: Mutex<CommitQueue>,
    /// Wakes the commit thread when the queue becomes urgent, or when it is time to stop.
    wake: Condvar,
    /// The newest snapshot that is synced. This is what readers see.
    published: ArcSwap<Snapshot>,
    progress: watch::Sender<CommitProgress>,
    write_listener: OnceLock<WriteListener>,
}

#[derive(Default)]
struct CommitQueue {
    /// The number of the last batch that left the queue. What is queued now gets the next number.
    last_batch: u64,
    pending: PendingWrites,
    /// Pages of last-login times. They are large and no reply waits for them, so most commits leave
    /// them here.
    login_times: PendingWrites,
    is_stopping: bool,
}

impl Committer {
    /// Publishes `snapshot`, which is what `backend` holds, and starts the commit thread.
    pub fn start(
        mut backend: Box<dyn Backend>,
        master_key: Arc<MasterKey>,
        snapshot: Arc<Snapshot>,
    ) -> Result<Self, StoreOpenError> {
        let shared = Arc::new(CommitterInner {
            head: Mutex::new(snapshot.clone()),
            queue: Mutex::default(),
            wake: Condvar::new(),
            published: ArcSwap::new(snapshot),
            progress: watch::Sender::default(),
            write_listener: OnceLock::new(),
        });
        let weak = Arc::downgrade(&shared);
        backend.on_cluster_update(Box::new(move || {
            if let Some(shared) = weak.upgrade() {
                let _ticket = shared.request_commit();
            }
        }));
        let commit_thread = CommitThread::new(shared.clone(), backend, master_key);
        let handle = std::thread::Builder::new()
            .name("commit".into())
            .spawn(move || commit_thread.run())
            .map_err(StoreOpenError::Thread)?;
        Ok(Self { shared, thread: Mutex::new(Some(handle)) })
    }

    /// Waits to become the only writer, and returns the snapshot to build on.
    pub fn lock_head(&self) -> MutexGuard<'_, Arc<Snapshot>> {
        self.shared.head.lock()
    }

    pub fn published(&self) -> &ArcSwap<Snapshot> {
        &self.shared.published
    }

    pub fn set_write_listener(&self, listener: WriteListener) {
        self.shared.write_listener.get_or_init(|| listener);
    }

    /// Queues the `changes` that led from `before` to `after`, which is published once they are
    /// synced. In a cluster, `base` is `before`, and the commit fails if another node has changed
    /// records since. On a single server it is `None`.
    pub fn submit(
        &self,
        before: Arc<Snapshot>,
        after: Arc<Snapshot>,
        changes: Vec<RecordChange>,
        base: Option<Arc<Snapshot>>,
    ) -> SyncTicket {
        self.shared.queue_urgently(|pending| {
            let first_change = pending.changes.len();
            pending.changes.extend(changes);
            let change_range = first_change..pending.changes.len();
            pending.transactions.push(QueuedWrite { before, after: after.clone(), change_range });
            pending.snapshot = Some(after);
            pending.base = base;
        })
    }

    /// Returns a ticket that is synced once everything that other nodes have committed by now is
    /// published here.
    pub fn request_catch_up(&self) -> SyncTicket {
        self.shared.request_commit()
    }

    /// Queues live state without waking the commit thread.
    pub fn save_deferred<T: PersistentState>(&self, id: u32, state: &SharedState<T>) {
        if state.is_queued() {
            return;
        }
        let mut queue = self.shared.queue.lock();
        if T::KIND == LastLoginPage::KIND {
            queue.login_times.add_state(id, state);
        } else {
            queue.pending.add_state(id, state);
        }
    }

    /// Commits live state at once, but makes no reply wait for it.
    pub fn save_without_ticket<T: PersistentState>(&self, id: u32, state: &SharedState<T>) {
        let _ticket = self.shared.queue_urgently(|pending| pending.add_state(id, state));
    }

    /// Commits live state at once, and notes the ticket in it for [`Self::pending_ticket`].
    pub fn save<T: PersistentState>(&self, id: u32, state: &SharedState<T>) -> SyncTicket {
        let ticket = self.shared.queue_urgently(|pending| pending.add_state(id, state));
        state.set_awaited_batch(ticket.0);
        ticket
    }

    /// Returns the ticket of the last [`Self::save`] of `state`, if that is not yet synced.
    pub fn pending_ticket<T>(&self, state: &SharedState<T>) -> Option<SyncTicket> {
        let batch = state.awaited_batch();
        (batch > self.shared.progress.borrow().last_synced).then_some(SyncTicket(batch))
    }

    pub async fn wait_for_sync(&self, ticket: SyncTicket) -> Result<(), StoreUnavailable> {
        let mut receiver = self.shared.progress.subscribe();
        match receiver.wait_for(|progress| progress.is_decided(ticket.0)).await {
            Ok(progress) => progress.outcome(ticket.0),
            Err(_) => Err(StoreUnavailable::stopping()),
        }
    }

    /// Waits until the store cannot be written, and returns the reason.
    pub async fn wait_for_failure(&self) -> StoreUnavailable {
        let mut receiver = self.shared.progress.subscribe();
        match receiver.wait_for(|progress| progress.failure.is_some()).await {
            Ok(progress) => progress.failure.clone().unwrap_or_else(StoreUnavailable::stopping),
            Err(_) => StoreUnavailable::stopping(),
        }
    }

    pub fn check_health(&self) -> Result<(), StoreUnavailable> {
        match &self.shared.progress.borrow().failure {
            Some(failure) => Err(failure.clone()),
            None => Ok(()),
        }
    }

    /// Makes a last commit, ends the thread, and returns whether that commit succeeded.
    pub fn stop(&self) -> Result<(), StoreUnavailable> {
        self.shared.queue.lock().is_stopping = true;
        self.shared.wake.notify_one();
        if let Some(thread) = self.thread.lock().take() {
            thread.join().map_err(|_| StoreUnavailable::stopping())?;
        }
        let health = self.check_health();
        // Nothing will commit from now on, so later writes must fail and not wait.
        let failure = health.clone().err().unwrap_or_else(StoreUnavailable::stopping);
        self.shared.progress.send_modify(|progress| progress.failure = Some(failure));
        health
    }
}

impl Drop for Committer {
    fn drop(&mut self) {
        // Any failure was reported when it happened.
        self.stop().ok();
    }
}

impl CommitterInner {
    /// Lets `add` put changes in the queue, and wakes the commit thread. The ticket is read under
    /// the same lock, so it names the very batch that will hold those changes.
    fn queue_urgently(&self, add: impl FnOnce(&mut PendingWrites)) -> SyncTicket {
        let mut queue = self.queue.lock();
        add(&mut queue.pending);
        if !queue.pending.is_urgent {
            queue.pending.is_urgent = true;
            self.wake.notify_one();
        }
        SyncTicket(queue.last_batch + 1)
    }

    /// Wakes the commit thread with nothing new to write. It fetches other nodes' commits anyway.
    fn request_commit(&self) -> SyncTicket {
        self.queue_urgently(|_| ())
    }
}
