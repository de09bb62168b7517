//! Holds every record in memory, indexed, and makes changes durable through a [`Backend`].
//!
//! The store keeps two kinds of data.
//!
//! - **Records**, such as users, clients and policies, are immutable. A reader takes a [`Snapshot`]
//!   and never waits. A writer edits a copy in a [`Transaction`], which shares everything that it
//!   does not change. The copy is *published* to readers once it has been synced to disk.
//! - **Live state** is what logins change: failure counts, locks, used codes and login times. Each
//!   value is a [`SharedState`] that is changed in place under its own lock, and then queued to be
//!   saved. All versions of a record share the same value.
//!
//! One thread commits both kinds (see `commit`). A change yields a [`SyncTicket`], and nobody may
//! be told that the change succeeded until [`Store::wait_for_sync`] has accepted that ticket.

mod backend;
mod clients;
mod cluster_updates;
mod commit;
mod committed_write;
mod dump;
mod encoding;
mod error;
pub mod files;
pub mod format_file;
mod group_commit;
mod live_state;
mod load;
mod partitions;
mod policy_index;
mod postgres;
mod prefetch;
mod prepared_write;
mod sessions;
mod shards;
mod sled;
mod snapshot;
mod table;
pub mod token_log;
mod transaction;
mod views;

use std::sync::Arc;

use arc_swap::Guard;
use tokio::sync::Semaphore;

pub use self::sled::SledBackend;
pub use backend::{Backend, CommitError, FORMAT_VERSION, WriteBatch};
pub use clients::{ResolvedRadiusClient, ResolvedTacacsClient};
use commit::Committer;
pub use commit::SyncTicket;
pub use committed_write::{CommittedWrite, WriteListener};
pub use encoding::{PersistentState, SMS_SENT_COUNT_ID};
pub use error::{StoreOpenError, StoreUnavailable, ValidationError};
pub use group_commit::pause_for_group_commit;
pub use postgres::{Cluster, ClusterSettings, PostgresBackend};
pub use prepared_write::{PreparedWrite, WritePass};
pub use snapshot::{Snapshot, SnapshotId};
pub use transaction::{RecordChange, Transaction};

use crate::crypto::MasterKey;
use crate::model::{LoginState, SharedState};

/// How many calls of [`Store::write_async`] may occupy a blocking thread at once. Each one blocks
/// its thread during another's long write, and Argon2 and EAP need those threads too.
const MAX_ASYNC_WRITES: usize = 8;

/// The server's records and live state.
pub struct Store {
    master_key: Arc<MasterKey>,
    committer: Committer,
    cluster: Option<Arc<Cluster>>,
    async_write_permits: Arc<Semaphore>,
}

impl Store {
    /// Loads everything from `backend`, and starts the commit thread.
    pub fn open(
        mut backend: Box<dyn Backend>,
        master_key: MasterKey,
    ) -> Result<Self, StoreOpenError> {
        let snapshot = Arc::new(load::load_snapshot(backend.as_mut(), &master_key)?);
        let master_key = Arc::new(master_key);
        Ok(Self {
            committer: Committer::start(backend, master_key.clone(), snapshot)?,
            master_key,
            cluster: None,
            async_write_permits: Arc::new(Semaphore::new(MAX_ASYNC_WRITES)),
        })
    }

    /// Opens the store as one node of a cluster that shares a PostgreSQL database.
    pub fn join_cluster(
        backend: PostgresBackend,
        master_key: MasterKey,
    ) -> Result<Self, StoreOpenError> {
        let cluster = backend.cluster();
        let mut store = Self::open(Box::new(backend), master_key)?;
        store.cluster = Some(cluster);
        Ok(store)
    }

    /// Returns the cluster that this node belongs to, or `None` on a single server.
    pub fn cluster(&self) -> Option<&Cluster> {
        self.cluster.as_deref()
    }

    /// Returns whether this is the node that runs the periodic jobs. A single server always is.
    pub fn is_leader(&self) -> bool {
        self.cluster().is_none_or(Cluster::is_leader)
    }

    /// Returns whether the cluster's database has been unreachable for so long that every login
    /// must be refused.
    pub fn is_stale(&self) -> bool {
        self.cluster().is_some_and(Cluster::is_stale)
    }

    pub fn master_key(&self) -> &MasterKey {
        &self.master_key
    }

    /// Borrows the published snapshot. This is the cheapest way to read, but the guard must be held
    /// only briefly. Use [`Self::snapshot`] across a wait.
    pub fn view(&self) -> Guard<Arc<Snapshot>> {
        self.committer.published().load()
    }

    /// Returns the published snapshot, which may be kept for any length of time.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.committer.published().load_full()
    }

    /// Applies all of `edit`, or none of it if it returns an error.
    ///
    /// This blocks while another writer is at work, so do not call it on the async runtime's
    /// threads. Wait for the ticket before acknowledging the change. For an edit that is slow, or
    /// that sends messages, use [`Self::prepare_write`].
    pub fn write<T, E: From<StoreUnavailable>>(
        &self,
        edit: impl FnOnce(&mut Transaction) -> Result<T, E>,
    ) -> Result<(T, SyncTicket), E> {
        if let Some(cluster) = self.cluster() {
            return self.write_in_cluster(cluster, edit);
        }
        // The lock is held until the changes are queued, so that they are committed in the order
        // in which they were made.
        let mut head = self.committer.lock_head();
        self.check_health()?;
        let mut transaction = Transaction::new(&head);
        let output = edit(&mut transaction)?;
        let (snapshot, changes) = transaction.finish();
        let before = std::mem::replace(&mut *head, Arc::new(snapshot));
        let ticket = self.committer.submit(before, head.clone(), changes, None);
        Ok((output, ticket))
    }

    /// Writes while holding the cluster-wide write lock, after catching up with the other nodes. So
    /// `edit` sees the very latest records, and every rule that it checks holds across the cluster.
    fn write_in_cluster<T, E: From<StoreUnavailable>>(
        &self,
        cluster: &Cluster,
        edit: impl FnOnce(&mut Transaction) -> Result<T, E>,
    ) -> Result<(T, SyncTicket), E> {
        let _write_guard = cluster.lock_for_writing(self.committer.wait_for_failure())?;
        cluster.block_on(self.wait_for_sync(self.committer.request_catch_up()))?;
        let base = self.snapshot();
        let mut transaction = Transaction::new(&base);
        let output = edit(&mut transaction)?;
        let (snapshot, changes) = transaction.finish();
        let ticket = self.committer.submit(base.clone(), Arc::new(snapshot), changes, Some(base));
        // The next holder of the lock must find these changes in the database.
        cluster.block_on(self.wait_for_sync(ticket))?;
        Ok((output, ticket))
    }

    /// Runs [`Self::write`] on a blocking thread, and returns once the change is synced.
    pub async fn write_async<T: Send + 'static, E: From<StoreUnavailable> + Send + 'static>(
        self: &Arc<Self>,
        edit: impl FnOnce(&mut Transaction) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        let store = self.clone();
        let permit = self.async_write_permits.clone().acquire_owned().await;
        let task = tokio::task::spawn_blocking(move || {
            // The thread keeps the permit even if the caller stops waiting.
            let _permit = permit;
            store.write(edit)
        });
        let (output, ticket) = task.await.map_err(StoreUnavailable::new)??;
        self.wait_for_sync(ticket).await?;
        Ok(output)
    }

    /// Has `listener` called with each write that this node commits from now on. A store has one
    /// listener, so only the first call counts.
    pub fn set_write_listener(&self, listener: WriteListener) {
        self.committer.set_write_listener(listener);
    }

    /// Waits until this node has what the other nodes have committed. Returns at once on a single
    /// server, or if the database is unreachable.
    pub async fn catch_up_with_cluster(&self) {
        if self.cluster.is_some() && self.check_health().is_ok() {
            self.wait_for_sync(self.committer.request_catch_up()).await.ok();
        }
    }

    /// Saves live state within a second. Use this when no reply has to wait for the change.
    pub fn save_state_deferred<T: PersistentState>(&self, id: u32, state: &SharedState<T>) {
        if self.cluster.is_some() && T::KIND == LoginState::KIND {
            // The other nodes must learn of a failed login before the next guess reaches them.
            self.committer.save_without_ticket(id, state);
        } else {
            self.committer.save_deferred(id, state);
        }
    }

    /// Saves live state at once. Call this before releasing the state's lock, so that whoever sees
    /// the change can also find its ticket with [`Self::pending_sync_ticket`].
    pub fn save_state<T: PersistentState>(&self, id: u32, state: &SharedState<T>) -> SyncTicket {
        self.committer.save(id, state)
    }

    /// Returns the ticket of the last [`Self::save_state`] of `state`, if that is not yet synced.
    pub fn pending_sync_ticket<T>(&self, state: &SharedState<T>) -> Option<SyncTicket> {
        self.committer.pending_ticket(state)
    }

    /// Waits until the change with this ticket is durable. Fails if the store cannot be written.
    pub async fn wait_for_sync(&self, ticket: SyncTicket) -> Result<(), StoreUnavailable> {
        self.committer.wait_for_sync(ticket).await
    }

    /// Returns an error from the time that a commit fails until one succeeds again.
    pub fn check_health(&self) -> Result<(), StoreUnavailable> {
        self.committer.check_health()
    }

    /// Commits what is waiting, and refuses later writes.
    pub fn close(&self) -> Result<(), StoreUnavailable> {
        self.committer.stop()
    }
}

#[cfg(test)]
pub(crate) mod tests;
