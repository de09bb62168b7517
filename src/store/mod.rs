//! All records, in memory and indexed, made durable by a [`Backend`].
//!
//! Readers take a [`Snapshot`] and never wait. A write edits a copy that shares all it does not
//! change, and readers see it once it is synced.

mod backend;
mod commit;
mod devices;
mod dump;
mod encoding;
mod error;
pub mod files;
mod follow;
mod load;
mod owners;
mod pace;
mod postgres;
mod preload;
mod prepared_write;
mod sessions;
mod shards;
mod sled;
mod snapshot;
mod table;
pub mod token_log;
mod transaction;
mod views;
mod work;

use std::sync::Arc;

use arc_swap::Guard;
use tokio::sync::Semaphore;

pub use self::sled::SledBackend;
pub use backend::{Backend, CommitError, FORMAT_VERSION, WriteBatch};
use commit::Committer;
pub use commit::SyncTicket;
pub use devices::ResolvedClient;
pub use encoding::{PersistentState, SMS_SENT_COUNT_ID};
pub use error::{StoreOpenError, StoreUnavailable, ValidationError};
pub use pace::pause_for_group_commit;
pub use postgres::{Cluster, ClusterSettings, PostgresBackend};
pub use prepared_write::{PreparedWrite, WritePass};
pub use snapshot::Snapshot;
pub use transaction::{RecordChange, Transaction};
pub use views::{ResolvedRadiusClient, ResolvedTacacsClient};

use crate::crypto::MasterKey;
use crate::model::SharedState;

/// Each blocks a thread during another's long write, and Argon2 and EAP need those threads too.
const WRITING_TASKS: usize = 8;

pub struct Store {
    key: Arc<MasterKey>,
    committer: Committer,
    cluster: Option<Arc<Cluster>>,
    writing: Arc<Semaphore>,
}

impl Store {
    pub fn open(mut backend: Box<dyn Backend>, key: MasterKey) -> Result<Self, StoreOpenError> {
        let snapshot = Arc::new(load::snapshot(backend.as_mut(), &key)?);
        let key = Arc::new(key);
        Ok(Self {
            committer: Committer::start(backend, key.clone(), snapshot)?,
            key,
            cluster: None,
            writing: Semaphore::new(WRITING_TASKS).into(),
        })
    }

    pub fn join_cluster(backend: PostgresBackend, key: MasterKey) -> Result<Self, StoreOpenError> {
        let cluster = Some(backend.cluster());
        Ok(Self { cluster, ..Self::open(Box::new(backend), key)? })
    }

    pub fn cluster(&self) -> Option<&Cluster> {
        self.cluster.as_deref()
    }

    /// Whether this is the one node that runs the periodic jobs.
    pub fn is_leader(&self) -> bool {
        self.cluster().is_none_or(Cluster::is_leader)
    }

    /// Whether the database has been away for so long that nobody may be let in.
    pub fn is_stale(&self) -> bool {
        self.cluster().is_some_and(Cluster::is_stale)
    }

    pub fn master_key(&self) -> &MasterKey {
        &self.key
    }

    /// What has been synced. Hold it briefly, and use [`Self::snapshot`] across a wait.
    pub fn view(&self) -> Guard<Arc<Snapshot>> {
        self.committer.published().load()
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.committer.published().load_full()
    }

    /// Applies all of `edit` or none of it. It waits for other writers, so call it off the
    /// runtime's threads, and await the ticket before acknowledging.
    pub fn write<T, E: From<StoreUnavailable>>(
        &self,
        edit: impl FnOnce(&mut Transaction) -> Result<T, E>,
    ) -> Result<(T, SyncTicket), E> {
        if let Some(cluster) = self.cluster() {
            return self.write_in_turn(cluster, edit);
        }
        let mut head = self.committer.head().lock();
        self.check_health()?;
        let mut transaction = Transaction::new(&head);
        let value = edit(&mut transaction)?;
        let (snapshot, changes) = transaction.finish();
        *head = Arc::new(snapshot);
        Ok((value, self.committer.submit(head.clone(), changes, None)))
    }

    /// Nodes take turns, and each edits the very latest records. So every rule holds across them.
    fn write_in_turn<T, E: From<StoreUnavailable>>(
        &self,
        cluster: &Cluster,
        edit: impl FnOnce(&mut Transaction) -> Result<T, E>,
    ) -> Result<(T, SyncTicket), E> {
        let _turn = cluster.take_turn(self.committer.failed())?;
        cluster.wait(self.wait_for_sync(self.committer.catch_up()))?;
        let base = self.snapshot();
        let mut transaction = Transaction::new(&base);
        let value = edit(&mut transaction)?;
        let (snapshot, changes) = transaction.finish();
        let ticket = self.committer.submit(snapshot.into(), changes, Some(base));
        cluster.wait(self.wait_for_sync(ticket))?;
        Ok((value, ticket))
    }

    /// The same from a task. It returns once the change is synced.
    pub async fn write_async<T: Send + 'static, E: From<StoreUnavailable> + Send + 'static>(
        self: &Arc<Self>,
        edit: impl FnOnce(&mut Transaction) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        let (this, place) = (self.clone(), self.writing.clone().acquire_owned().await);
        let write = move || {
            let _place = place;
            this.write(edit)
        };
        let written = tokio::task::spawn_blocking(write).await;
        let (value, ticket) =
            written.map_err(|error| StoreUnavailable(error.to_string().into()))??;
        self.wait_for_sync(ticket).await?;
        Ok(value)
    }

    /// Waits until this node has what the others have committed, unless the database is away.
    pub async fn catch_up_with_cluster(&self) {
        if self.cluster.is_some() && self.check_health().is_ok() {
            self.wait_for_sync(self.committer.catch_up()).await.ok();
        }
    }

    /// Runs `edit` on a copy that is thrown away, without holding up other writers.
    #[deprecated = "use prepare_write and PreparedWrite::commit (store/prepared_write.rs), or preview if no write follows"]
    pub fn dry_run<T>(&self, edit: impl FnOnce(&mut Transaction) -> T) -> T {
        self.preview(edit)
    }

    /// Writes a live value within a second.
    pub fn save_state_deferred<T: PersistentState>(&self, id: u32, value: &SharedState<T>) {
        // Other nodes must hear of a failure before the next guess.
        match self.cluster.is_some() && T::KIND == crate::model::LoginState::KIND {
            true => self.committer.save_now(id, value),
            false => self.committer.save_soon(id, value),
        }
    }

    /// Writes a live value at once. Call it before releasing the value's lock, so that whoever
    /// sees the change can also see its [`Ticket`].
    pub fn save_state<T: PersistentState>(&self, id: u32, value: &SharedState<T>) -> SyncTicket {
        self.committer.save(id, value)
    }

    /// The ticket of the last [`Self::save`] of `value`, if that is not yet synced.
    pub fn pending_sync_ticket<T>(&self, value: &SharedState<T>) -> Option<SyncTicket> {
        self.committer.unsynced(value)
    }

    pub async fn wait_for_sync(&self, ticket: SyncTicket) -> Result<(), StoreUnavailable> {
        self.committer.synced(ticket).await
    }

    /// An error from when a commit fails until one succeeds again.
    pub fn check_health(&self) -> Result<(), StoreUnavailable> {
        self.committer.health()
    }

    /// Commits what is waiting, and refuses later writes.
    pub fn close(&self) -> Result<(), StoreUnavailable> {
        self.committer.stop()
    }
}

#[cfg(test)]
pub(crate) mod tests;
