//! What a node knows of the others, and its turn to change records.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use tokio::runtime::Runtime;
use tokio::task::AbortHandle;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::connect::{PostgresConnection, PostgresConnector, within};
use super::log;
use crate::crypto::random;
use crate::store::StoreUnavailable;

/// The database grants twice this, so a leader stops before another can start.
const LEADS_FOR: Duration = Duration::from_secs(5);
/// Behind other nodes' imports and restores.
const TURN_PATIENCE: Duration = Duration::from_secs(120);

pub struct ClusterSettings {
    pub url: String,
    pub node_name: String,
    /// How long logins go on without the database.
    pub max_offline: Duration,
}

pub struct Cluster {
    pub node_name: String,
    pub(super) database: PostgresConnector,
    pub(super) process: i64,
    offline: Duration,
    stale: AtomicBool,
    membership: Mutex<ClusterStatus>,
    /// The connection that holds the turn.
    turn: Mutex<Option<PostgresConnection>>,
    /// Drives the connections, whoever waits on them.
    runtime: Option<Runtime>,
}

#[derive(Clone)]
pub struct ClusterStatus {
    /// This one too, in order of name.
    pub nodes: Vec<ClusterNode>,
    /// When the database last answered.
    pub last_contact: Instant,
    pub is_connected: bool,
    leader_until: Option<Instant>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct ClusterNode {
    pub name: String,
    pub version: String,
    pub is_up: bool,
    pub is_leader: bool,
}

/// While this lives, no other node changes records.
pub struct ClusterWriteGuard<'a> {
    cluster: &'a Cluster,
    connection: MutexGuard<'a, Option<PostgresConnection>>,
    keeping_alive: AbortHandle,
}

impl Cluster {
    pub(super) fn new(settings: ClusterSettings) -> Result<Self, String> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).thread_name("postgres").enable_all().build();
        Ok(Self {
            node_name: settings.node_name,
            database: PostgresConnector::parse(&settings.url)?,
            process: i64::from_le_bytes(random::bytes()),
            offline: settings.max_offline,
            stale: false.into(),
            membership: Mutex::new(ClusterStatus {
                nodes: Vec::new(),
                last_contact: Instant::now(),
                is_connected: true,
                leader_until: None,
            }),
            turn: Mutex::default(),
            runtime: Some(runtime.map_err(|error| error.to_string())?),
        })
    }

    pub fn check_url(url: &str) -> Result<(), String> {
        PostgresConnector::parse(url).map(drop)
    }

    pub fn status(&self) -> ClusterStatus {
        self.membership.lock().clone()
    }

    /// The names of the other nodes that are up.
    pub fn online_peer_names(&self) -> Vec<String> {
        let ClusterStatus { nodes, is_connected: connected, .. } = self.status();
        let others =
            nodes.into_iter().filter(|node| connected && node.is_up && node.name != self.node_name);
        others.map(|node| node.name).collect()
    }

    pub fn is_leader(&self) -> bool {
        self.membership.lock().leader_until.is_some_and(|until| Instant::now() < until)
    }

    pub fn is_stale(&self) -> bool {
        self.stale.load(Ordering::Relaxed)
    }

    /// Blocks this thread, even if it is another runtime's.
    pub(in crate::store) fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        let _timers = self.runtime.as_ref().map(Runtime::enter);
        futures_executor::block_on(tokio::task::unconstrained(work))
    }

    pub(super) fn note_contact(&self, connected: bool) {
        let mut membership = self.membership.lock();
        membership.is_connected = connected;
        membership.last_contact = if connected { Instant::now() } else { membership.last_contact };
        self.stale.store(
            !connected && membership.last_contact.elapsed() >= self.offline,
            Ordering::Relaxed,
        );
    }

    /// Says that this node is up, bids to lead, and learns of the rest.
    pub(super) async fn beat(&self, client: &Client) -> io::Result<()> {
        const BEAT: &str = "WITH node AS (INSERT INTO postern_nodes VALUES ($1, $2, now()) \
            ON CONFLICT (name) DO UPDATE SET version = $2, seen = now()) \
            UPDATE postern_leader SET process = $3, name = $1, until = now() + interval '10 s' \
            WHERE process = $3 OR until < now() RETURNING process";
        const NODES: &str = "SELECT n.name, version, seen > now() - interval '5 s', n.name = l.name AND until > now() \
            FROM postern_nodes n, postern_leader l ORDER BY n.name";
        const TRIM: &str = "DELETE FROM postern_log WHERE sequence IN \
            (SELECT sequence FROM postern_log WHERE time < now() - interval '5 min' ORDER BY time LIMIT 5000); \
            DELETE FROM postern_nodes WHERE seen < now() - interval '7 days'";
        let (start, version) = (Instant::now(), env!("CARGO_PKG_VERSION"));
        let bid = log::query(
            client,
            BEAT,
            &[(&self.node_name, Type::TEXT), (&version, Type::TEXT), (&self.process, Type::INT8)],
        )
        .await?;
        let node = |row: &tokio_postgres::Row| {
            Ok(ClusterNode {
                name: row.try_get(0)?,
                version: row.try_get(1)?,
                is_up: row.try_get(2)?,
                is_leader: row.try_get(3)?,
            })
        };
        let nodes: Result<_, tokio_postgres::Error> =
            log::query(client, NODES, &[]).await?.iter().map(node).collect();
        {
            let mut membership = self.membership.lock();
            membership.nodes = nodes.map_err(io::Error::other)?;
            membership.leader_until = (!bid.is_empty()).then(|| start + LEADS_FOR);
        }
        match bid.is_empty() {
            true => Ok(()),
            false => log::run(client, &format!("{TRIM}; {}", log::END_ABANDONED)).await,
        }
    }

    /// So that another node can lead at once.
    pub(super) async fn leave(&self, client: &Client) -> io::Result<()> {
        const LEAVE: &str = "WITH node AS (UPDATE postern_nodes SET seen = now() - interval '5 s' WHERE name = $1) \
            UPDATE postern_leader SET until = '-infinity' WHERE process = $2";
        self.membership.lock().leader_until = None;
        log::query(client, LEAVE, &[(&self.node_name, Type::TEXT), (&self.process, Type::INT8)])
            .await
            .map(drop)
    }

    /// It gives up when `failed` ends.
    pub(in crate::store) fn take_turn(
        &self,
        failed: impl Future<Output = StoreUnavailable>,
    ) -> Result<ClusterWriteGuard<'_>, StoreUnavailable> {
        const LOCK: &str = "BEGIN; LOCK TABLE postern_turn IN EXCLUSIVE MODE";
        let mut slot = self.turn.lock();
        let take = async {
            // One that was idle may have died unnoticed.
            let idle = match slot.take() {
                Some(old) => log::run(&old.client, "").await.ok().map(|()| old),
                None => None,
            };
            let connection = match idle {
                Some(connection) => connection,
                None => self.database.connect(|_| ()).await?,
            };
            within(TURN_PATIENCE, connection.client.batch_execute(LOCK)).await?;
            let client = connection.client.clone();
            // The server ends a transaction that goes quiet, and an import may take a while.
            let keeping_alive = tokio::spawn(async move {
                while log::run(&client, "SELECT").await.is_ok() {
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            });
            io::Result::Ok((connection, keeping_alive.abort_handle()))
        };
        let (connection, keeping_alive) = self.wait(async {
            tokio::select! {
                biased;
                fault = failed => Err(fault),
                taken = take => taken.map_err(|error| StoreUnavailable(error.to_string().into())),
            }
        })?;
        *slot = Some(connection);
        Ok(ClusterWriteGuard { cluster: self, connection: slot, keeping_alive })
    }
}

impl Drop for ClusterWriteGuard<'_> {
    fn drop(&mut self) {
        self.keeping_alive.abort();
        let (cluster, is_connected) = (self.cluster, self.cluster.membership.lock().is_connected);
        let is_ended = |held: &PostgresConnection| {
            is_connected && cluster.wait(log::run(&held.client, "ROLLBACK")).is_ok()
        };
        *self.connection = self.connection.take().filter(is_ended);
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
