//! The backend of a cluster. PostgreSQL puts all commits in one order, and each node follows them.
//!
//! The database holds the current entries and a log of recent batches. To commit, a node locks the
//! head of the log, applies the batches that it has missed, and appends its own.
//!
//! | File | Holds |
//! |---|---|
//! | `log` | Reading and appending to the log |
//! | `cluster` | Heartbeats, the choice of a leader, and the cluster-wide write lock |
//! | `schema` | The tables and their migrations |
//! | `url`, `connect` | The connection string, and connections with timeouts |

mod cluster;
mod connect;
mod log;
mod schema;
mod url;

use std::io;
use std::ops::ControlFlow;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

pub use cluster::{Cluster, ClusterSettings};
use connect::PostgresConnection;
use log::CommitLogPosition;

use super::backend::{ClusterUpdate, CommitIntent, EntryVisitor};
use super::{Backend, CommitError, StoreOpenError, WriteBatch, load};
use crate::crypto::MasterKey;

/// The least time between heartbeats. It is a little shorter than the interval at which an idle
/// commit thread wakes, so that each of those rounds sends one.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(600);

/// The function that wakes the commit thread. It is set only after the first connection is made.
type WakeCallback = Arc<OnceLock<Box<dyn Fn() + Send + Sync>>>;

pub struct PostgresBackend {
    cluster: Arc<Cluster>,
    /// The commit thread's connection. Each operation takes it and puts it back only on success, so
    /// any error closes it. That ends its transaction, and the next fetch connects afresh.
    connection: Option<PostgresConnection>,
    /// The last batch in the log that this node has.
    position: CommitLogPosition,
    /// True while `connection` is in a transaction that has locked the head of the log.
    holds_log_lock: bool,
    last_heartbeat: Option<Instant>,
    wake: WakeCallback,
}

impl PostgresBackend {
    /// Connects to the database, without changing anything in it.
    pub fn connect(settings: ClusterSettings) -> Result<Self, StoreOpenError> {
        let mut backend = Self {
            cluster: Arc::new(Cluster::new(settings)?),
            connection: None,
            position: CommitLogPosition::default(),
            holds_log_lock: false,
            last_heartbeat: None,
            wake: WakeCallback::default(),
        };
        let connection = backend.cluster.block_on(backend.open_connection());
        backend.connection = Some(connection.map_err(StoreOpenError::database)?);
        Ok(backend)
    }

    /// Returns whether the database does not have Postern's tables yet.
    pub fn is_empty(&self) -> Result<bool, StoreOpenError> {
        self.cluster.block_on(schema::is_empty(&self.current_connection()?.client))
    }

    /// Returns the database's format version, or `None` if it is empty. A database with another
    /// master key, or from a newer release, is an error.
    pub fn check_format(&self, master_key: &MasterKey) -> Result<Option<u32>, StoreOpenError> {
        let check = schema::check_versions(&self.current_connection()?.client, master_key);
        Ok(self.cluster.block_on(check)?.map(|versions| versions.format))
    }

    /// Checks that every entry can be decrypted and decoded, without changing the database.
    pub fn check_readable(&mut self, master_key: &MasterKey) -> Result<(), StoreOpenError> {
        load::load_snapshot(self, master_key)?;
        Ok(())
    }

    /// Lists the other nodes that are not connected, but were so lately that they could still be
    /// serving logins from memory. The database cannot tell them from nodes that have stopped.
    pub fn recently_disconnected_peers(&self) -> Result<Vec<String>, StoreOpenError> {
        let list =
            self.cluster.list_recently_disconnected_peers(&self.current_connection()?.client);
        self.cluster.block_on(list).map_err(StoreOpenError::database)
    }

    /// Creates or migrates the tables, and raises the format version. Running nodes of an older
    /// format then exit.
    pub fn migrate_schema(&self, master_key: &MasterKey) -> Result<(), StoreOpenError> {
        self.cluster.block_on(schema::migrate(&self.current_connection()?.client, master_key))
    }

    pub(super) fn cluster(&self) -> Arc<Cluster> {
        self.cluster.clone()
    }

    fn current_connection(&self) -> Result<&PostgresConnection, StoreOpenError> {
        self.connection.as_ref().ok_or_else(|| StoreOpenError::database("the connection was lost"))
    }

    /// Opens a connection that wakes the commit thread whenever another node commits.
    async fn open_connection(&self) -> io::Result<PostgresConnection> {
        let wake = self.wake.clone();
        let this_process = self.cluster.process_id.to_string();
        let on_notification = move |committing_process: &str| {
            if committing_process != this_process
                && let Some(wake) = wake.get()
            {
                wake();
            }
        };
        let connection = self.cluster.connector.connect(on_notification).await?;
        connect::execute(&connection.client, "LISTEN postern").await?;
        Ok(connection)
    }

    /// Takes the connection if it can be used again, and otherwise closes it.
    fn take_idle_connection(&mut self) -> Option<PostgresConnection> {
        let connection = self.connection.take()?;
        // The lock is still held if the commit after the last fetch was given up.
        let is_in_transaction = std::mem::take(&mut self.holds_log_lock);
        if is_in_transaction || connection.client.is_closed() {
            return None;
        }
        Some(connection)
    }

    /// Takes the connection if it has locked the head of the log, and otherwise closes it.
    fn take_locked_connection(&mut self) -> Option<PostgresConnection> {
        let connection = self.connection.take()?;
        let holds_log_lock = std::mem::take(&mut self.holds_log_lock);
        holds_log_lock.then_some(connection)
    }

    async fn fetch_updates(&mut self, intent: CommitIntent) -> io::Result<Vec<ClusterUpdate>> {
        let connection = match self.take_idle_connection() {
            Some(connection) => connection,
            None => self.open_connection().await?,
        };
        let client = &connection.client;
        if self.last_heartbeat.is_none_or(|last| last.elapsed() >= HEARTBEAT_INTERVAL) {
            self.cluster.send_heartbeat(client).await?;
            self.last_heartbeat = Some(Instant::now());
        }
        // The lock comes before the read, so that nothing can be appended after what is read.
        let will_write = intent == CommitIntent::Write;
        if will_write {
            log::lock_head(client).await?;
        }
        if let Some(missed) = log::read_after(client, self.position).await? {
            self.position = missed.end;
            self.holds_log_lock = will_write;
            self.connection = Some(connection);
            return Ok(missed.updates);
        }

        // The log does not lead on from this node's position, so every entry must be read. That
        // takes a transaction of its own, and the lock is given up for it. Without the lock there
        // is nothing to roll back, and the empty statement does nothing.
        connect::execute(client, if will_write { "ROLLBACK" } else { "" }).await?;
        let mut entries = WriteBatch::new();
        let collect_entry = |key, value: &[u8]| {
            entries.push((key, Some(value.to_vec())));
            ControlFlow::Continue(())
        };
        self.position = log::read_all_entries(client, collect_entry).await?;
        self.connection = Some(connection);
        Ok(vec![ClusterUpdate::FullResync(entries)])
    }
}

impl Backend for PostgresBackend {
    fn load(&mut self, visit: &mut EntryVisitor<'_>) -> Result<(), StoreOpenError> {
        let mut visit_result = Ok(());
        let read = log::read_all_entries(&self.current_connection()?.client, |key, value| {
            visit_result = visit(key, value);
            if visit_result.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        self.position = self.cluster.block_on(read).map_err(StoreOpenError::database)?;
        visit_result
    }

    /// Appends `batch` to the log, whose head the last fetch must have locked.
    ///
    /// This never returns [`CommitError::Uncertain`], because a batch that other nodes may have
    /// seen must not be undone. If a failed batch did reach the database, it comes back to this
    /// node as a cluster update.
    fn commit(&mut self, batch: WriteBatch) -> Result<(), CommitError> {
        if batch.is_empty() {
            return Ok(());
        }
        let Some(connection) = self.take_locked_connection() else {
            return Err(CommitError::Refused(io::Error::other("the lock was lost")));
        };
        let cluster = &self.cluster;
        let append = log::append(&connection.client, self.position, &batch, cluster.process_id);
        let result = cluster.block_on(append);
        cluster.record_database_contact(&result);
        self.position = result.map_err(CommitError::Refused)?;
        self.connection = Some(connection);
        Ok(())
    }

    fn fetch_cluster_updates(&mut self, intent: CommitIntent) -> io::Result<Vec<ClusterUpdate>> {
        let cluster = self.cluster.clone();
        let result = cluster.block_on(self.fetch_updates(intent));
        cluster.record_database_contact(&result);
        result
    }

    fn on_cluster_update(&mut self, wake: Box<dyn Fn() + Send + Sync>) {
        self.wake.get_or_init(|| wake);
    }
}

impl Drop for PostgresBackend {
    fn drop(&mut self) {
        let has_joined = self.last_heartbeat.is_some();
        if let Some(connection) = self.connection.take()
            && has_joined
            && !self.holds_log_lock
        {
            self.cluster.block_on(self.cluster.leave(&connection.client)).ok();
        }
    }
}
