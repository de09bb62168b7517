//! This node's membership of a cluster: its heartbeat, what it knows of the other nodes, which of
//! them leads, and the lock that lets one node at a time change records.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use tokio::runtime::Runtime;
use tokio::task::AbortHandle;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, Row};

use super::connect::{PostgresConnection, PostgresConnector, execute, query, with_timeout};
use super::log;
use super::url::{self, PostgresUrlError};
use crate::crypto::random;
use crate::store::{StoreOpenError, StoreUnavailable};

/// How long a node acts as leader after a heartbeat that won it the lease. The database grants the
/// lease for twice as long, so one leader stops before another can start.
const LEADER_LEASE: Duration = Duration::from_secs(5);
/// How long to wait for the write lock. Another node may hold it for a whole import or restore.
const WRITE_LOCK_TIMEOUT: Duration = Duration::from_secs(120);
/// How often the holder of the write lock shows the database that it is still there.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(1);

/// Marks this node as up, and takes or renews the leader's lease. Returns a row if this node leads.
/// The parameters are the node's name, its version and its `process_id`.
const HEARTBEAT_SQL: &str = "\
    WITH node AS (INSERT INTO postern_nodes VALUES ($1, $2, now()) \
        ON CONFLICT (name) DO UPDATE SET version = $2, seen = now()) \
    UPDATE postern_leader SET process = $3, name = $1, until = now() + interval '10 s' \
    WHERE process = $3 OR until < now() RETURNING process";

/// Lists each node's name and version, whether it is up, and whether it leads.
const LIST_NODES_SQL: &str = "\
    SELECT n.name, version, seen > now() - interval '5 s', n.name = l.name AND until > now() \
    FROM postern_nodes n, postern_leader l ORDER BY n.name";

/// Lists the nodes, other than the one named `$1`, that went down within the last `$2` seconds.
const LIST_DISCONNECTED_SQL: &str = "\
    SELECT name FROM postern_nodes WHERE name <> $1 \
    AND seen BETWEEN now() - make_interval(secs => $2) AND now() - interval '5 s' ORDER BY name";

/// Deletes old batches from the log, and nodes that have long been down.
const CLEAN_UP_SQL: &str = "\
    DELETE FROM postern_log WHERE sequence IN \
        (SELECT sequence FROM postern_log WHERE time < now() - interval '5 min' \
        ORDER BY time LIMIT 5000); \
    DELETE FROM postern_nodes WHERE seen < now() - interval '7 days'";

/// Marks the node named `$1` as down, and ends the lease if the process `$2` holds it. The last
/// heartbeat is backdated by the five seconds after which [`LIST_NODES_SQL`] counts a node as down.
const LEAVE_SQL: &str = "\
    WITH node AS (UPDATE postern_nodes SET seen = now() - interval '5 s' WHERE name = $1) \
    UPDATE postern_leader SET until = '-infinity' WHERE process = $2";

/// Takes the write lock, which lasts until the transaction ends. The table exists only to be locked.
const WRITE_LOCK_SQL: &str = "BEGIN; LOCK TABLE postern_turn IN EXCLUSIVE MODE";

pub struct ClusterSettings {
    /// The PostgreSQL connection URL.
    pub url: String,
    pub node_name: String,
    /// How long logins go on while the database is unreachable.
    pub max_offline: Duration,
}

/// This node's handle on the cluster.
pub struct Cluster {
    pub node_name: String,
    pub(super) connector: PostgresConnector,
    /// A random number that identifies this run of the server, even among nodes with the same name.
    pub(super) process_id: i64,
    max_offline: Duration,
    /// Every login reads this, so it is kept outside the lock on `status`.
    is_stale: AtomicBool,
    status: Mutex<ClusterStatus>,
    /// The connection on which the write lock is taken. Its mutex makes this node's own writers
    /// take turns.
    write_lock_connection: Mutex<Option<PostgresConnection>>,
    /// Drives the connections, whichever thread waits on them. It is `None` only during `drop`.
    runtime: Option<Runtime>,
}

/// What this node last learned from the database.
#[derive(Clone)]
pub struct ClusterStatus {
    /// Every node, including this one, in order of name.
    pub nodes: Vec<ClusterNode>,
    /// When the database last answered.
    pub last_contact: Instant,
    pub is_connected: bool,
    /// When this node must stop acting as leader, if it leads.
    leader_until: Option<Instant>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct ClusterNode {
    pub name: String,
    pub version: String,
    pub is_up: bool,
    pub is_leader: bool,
}

impl ClusterNode {
    /// Reads a row of [`LIST_NODES_SQL`].
    fn from_row(row: &Row) -> Result<Self, tokio_postgres::Error> {
        Ok(Self {
            name: row.try_get(0)?,
            version: row.try_get(1)?,
            is_up: row.try_get(2)?,
            is_leader: row.try_get(3)?,
        })
    }
}

impl Cluster {
    pub(super) fn new(settings: ClusterSettings) -> Result<Self, StoreOpenError> {
        let connector = url::parse(&settings.url).map_err(StoreOpenError::database)?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("postgres")
            .enable_all()
            .build()
            .map_err(StoreOpenError::database)?;
        Ok(Self {
            node_name: settings.node_name,
            connector,
            process_id: i64::from_le_bytes(random::bytes()),
            max_offline: settings.max_offline,
            is_stale: AtomicBool::new(false),
            status: Mutex::new(ClusterStatus {
                nodes: Vec::new(),
                last_contact: Instant::now(),
                is_connected: true,
                leader_until: None,
            }),
            write_lock_connection: Mutex::default(),
            runtime: Some(runtime),
        })
    }

    /// Checks a connection URL, without connecting.
    pub fn check_url(url: &str) -> Result<(), PostgresUrlError> {
        url::parse(url)?;
        Ok(())
    }

    pub fn status(&self) -> ClusterStatus {
        self.status.lock().clone()
    }

    /// Returns the names of the other nodes that are up, or none if the database is unreachable.
    pub fn online_peer_names(&self) -> Vec<String> {
        let status = self.status();
        if !status.is_connected {
            return Vec::new();
        }
        let peers = status.nodes.into_iter().filter(|node| node.name != self.node_name);
        peers.filter(|node| node.is_up).map(|node| node.name).collect()
    }

    pub fn is_leader(&self) -> bool {
        self.status.lock().leader_until.is_some_and(|until| Instant::now() < until)
    }

    /// Returns whether the database has been unreachable for [`ClusterSettings::max_offline`].
    pub fn is_stale(&self) -> bool {
        self.is_stale.load(Ordering::Relaxed)
    }

    /// Blocks the calling thread until `future` is done. Unlike Tokio's own `block_on`, this also
    /// works on a thread that belongs to another runtime.
    pub(in crate::store) fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        // Timers, sockets and tasks that `future` creates belong to the cluster's runtime.
        let _runtime_context = self.runtime.as_ref().map(Runtime::enter);
        // The caller's task cannot yield here, so Tokio must not make the future wait for it to.
        futures_executor::block_on(tokio::task::unconstrained(future))
    }

    /// Notes whether the database is reachable, from the result of an operation on it.
    pub(super) fn record_database_contact<T>(&self, result: &io::Result<T>) {
        let mut status = self.status.lock();
        status.is_connected = result.is_ok();
        if status.is_connected {
            status.last_contact = Instant::now();
        }
        let is_stale = !status.is_connected && status.last_contact.elapsed() >= self.max_offline;
        self.is_stale.store(is_stale, Ordering::Relaxed);
    }

    /// Reports that this node is up, bids for the leader's lease, and reads the list of nodes. The
    /// leader also cleans up the database.
    pub(super) async fn send_heartbeat(&self, client: &Client) -> io::Result<()> {
        // The lease is counted from before the request, so that a slow reply cannot extend it.
        let sent_at = Instant::now();
        let version = env!("CARGO_PKG_VERSION");
        let lease_rows = query(
            client,
            HEARTBEAT_SQL,
            &[
                (&self.node_name, Type::TEXT),
                (&version, Type::TEXT),
                (&self.process_id, Type::INT8),
            ],
        )
        .await?;
        let is_leader = !lease_rows.is_empty();

        let node_rows = query(client, LIST_NODES_SQL, &[]).await?;
        let nodes: Result<_, _> = node_rows.iter().map(ClusterNode::from_row).collect();
        let nodes = nodes.map_err(io::Error::other)?;
        {
            let mut status = self.status.lock();
            status.nodes = nodes;
            status.leader_until = is_leader.then(|| sent_at + LEADER_LEASE);
        }
        if is_leader {
            let sql = format!("{CLEAN_UP_SQL}; {}", log::END_ABANDONED_SESSIONS_SQL);
            execute(client, &sql).await?;
        }
        Ok(())
    }

    pub(super) async fn list_recently_disconnected_peers(
        &self,
        client: &Client,
    ) -> io::Result<Vec<String>> {
        let seconds = self.max_offline.as_secs_f64();
        let rows = query(
            client,
            LIST_DISCONNECTED_SQL,
            &[(&self.node_name, Type::TEXT), (&seconds, Type::FLOAT8)],
        )
        .await?;
        rows.iter().map(|row| row.try_get(0).map_err(io::Error::other)).collect()
    }

    /// Reports that this node is stopping, so that another can lead at once.
    pub(super) async fn leave(&self, client: &Client) -> io::Result<()> {
        self.status.lock().leader_until = None;
        query(client, LEAVE_SQL, &[(&self.node_name, Type::TEXT), (&self.process_id, Type::INT8)])
            .await?;
        Ok(())
    }

    /// Blocks until this node holds the cluster-wide write lock. Gives up if `store_failure`
    /// completes first, since the write could not be committed anyway.
    pub(in crate::store) fn lock_for_writing(
        &self,
        store_failure: impl Future<Output = StoreUnavailable>,
    ) -> Result<ClusterWriteGuard<'_>, StoreUnavailable> {
        let mut connection_slot = self.write_lock_connection.lock();
        // The connection leaves its slot only once this is first polled. So it stays open if the
        // store has failed already.
        let acquire = async { self.acquire_write_lock(connection_slot.take()).await };
        let (connection, keepalive_task) = self.block_on(async {
            tokio::select! {
                biased;
                failure = store_failure => Err(failure),
                result = acquire => result.map_err(StoreUnavailable::new),
            }
        })?;
        *connection_slot = Some(connection);
        Ok(ClusterWriteGuard { cluster: self, connection_slot, keepalive_task })
    }

    /// Returns the connection that now holds the write lock, and the task that keeps it alive.
    async fn acquire_write_lock(
        &self,
        idle_connection: Option<PostgresConnection>,
    ) -> io::Result<(PostgresConnection, AbortHandle)> {
        let connection = self.reuse_or_connect(idle_connection).await?;
        with_timeout(WRITE_LOCK_TIMEOUT, connection.client.batch_execute(WRITE_LOCK_SQL)).await?;
        let keepalive_task = tokio::spawn(keep_transaction_alive(connection.client.clone()));
        Ok((connection, keepalive_task.abort_handle()))
    }

    async fn reuse_or_connect(
        &self,
        idle_connection: Option<PostgresConnection>,
    ) -> io::Result<PostgresConnection> {
        // An idle connection may have died unnoticed, so it is tested with an empty statement.
        if let Some(connection) = idle_connection
            && execute(&connection.client, "").await.is_ok()
        {
            return Ok(connection);
        }
        self.connector.connect(|_notification| ()).await
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // Simply dropping a runtime blocks, which panics inside another runtime.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// Sends empty queries until it is aborted. The database ends a transaction that goes quiet, and an
/// import may hold the write lock for a long time.
async fn keep_transaction_alive(client: Arc<Client>) {
    while execute(&client, "SELECT").await.is_ok() {
        tokio::time::sleep(KEEPALIVE_INTERVAL).await;
    }
}

/// The cluster-wide write lock. No other node changes records until this is dropped.
pub struct ClusterWriteGuard<'a> {
    cluster: &'a Cluster,
    connection_slot: MutexGuard<'a, Option<PostgresConnection>>,
    keepalive_task: AbortHandle,
}

impl Drop for ClusterWriteGuard<'_> {
    fn drop(&mut self) {
        self.keepalive_task.abort();
        let is_connected = self.cluster.status.lock().is_connected;
        // Ending the transaction releases the lock, and leaves the connection fit for the next
        // write. If that cannot be done, closing the connection releases the lock too.
        if let Some(connection) = self.connection_slot.take()
            && is_connected
            && self.cluster.block_on(execute(&connection.client, "ROLLBACK")).is_ok()
        {
            *self.connection_slot = Some(connection);
        }
    }
}
