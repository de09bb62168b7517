//! What a node knows of the others, and its turn to change records.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use tokio::runtime::Runtime;
use tokio::task::AbortHandle;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::connect::{Connection, Database, within};
use super::log;
use crate::crypto::random;
use crate::store::Unavailable;

/// The database grants twice this, so a leader stops before another can start.
const LEADS_FOR: Duration = Duration::from_secs(5);
/// Behind other nodes' imports and restores.
const TURN_PATIENCE: Duration = Duration::from_secs(120);

pub struct Settings {
    pub url: String,
    pub name: String,
    /// How long logins go on without the database.
    pub offline: Duration,
}

pub struct Cluster {
    pub name: String,
    pub(super) database: Database,
    pub(super) process: i64,
    offline: Duration,
    stale: AtomicBool,
    membership: Mutex<Membership>,
    /// The connection that holds the turn.
    turn: Mutex<Option<Connection>>,
    /// Drives the connections, whoever waits on them.
    runtime: Option<Runtime>,
}

#[derive(Clone)]
pub struct Membership {
    /// This one too, in order of name.
    pub nodes: Vec<Node>,
    /// When the database last answered.
    pub contact: Instant,
    pub connected: bool,
    leader_until: Option<Instant>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Node {
    pub name: String,
    pub version: String,
    pub up: bool,
    pub leader: bool,
}

/// While this lives, no other node changes records.
pub struct Turn<'a> {
    cluster: &'a Cluster,
    connection: MutexGuard<'a, Option<Connection>>,
    keeping_alive: AbortHandle,
}

impl Cluster {
    pub(super) fn new(settings: Settings) -> Result<Self, String> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).thread_name("postgres").enable_all().build();
        Ok(Self {
            name: settings.name,
            database: Database::parse(&settings.url)?,
            process: i64::from_le_bytes(random::bytes()),
            offline: settings.offline,
            stale: false.into(),
            membership: Mutex::new(Membership {
                nodes: Vec::new(),
                contact: Instant::now(),
                connected: true,
                leader_until: None,
            }),
            turn: Mutex::default(),
            runtime: Some(runtime.map_err(|error| error.to_string())?),
        })
    }

    pub fn check_url(url: &str) -> Result<(), String> {
        Database::parse(url).map(drop)
    }

    pub fn membership(&self) -> Membership {
        self.membership.lock().clone()
    }

    /// The names of the other nodes that are up.
    pub fn peers(&self) -> Vec<String> {
        let Membership { nodes, connected, .. } = self.membership();
        let others =
            nodes.into_iter().filter(|node| connected && node.up && node.name != self.name);
        others.map(|node| node.name).collect()
    }

    pub fn leads(&self) -> bool {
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
        membership.connected = connected;
        membership.contact = if connected { Instant::now() } else { membership.contact };
        self.stale
            .store(!connected && membership.contact.elapsed() >= self.offline, Ordering::Relaxed);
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
            &[(&self.name, Type::TEXT), (&version, Type::TEXT), (&self.process, Type::INT8)],
        )
        .await?;
        let node = |row: &tokio_postgres::Row| {
            Ok(Node {
                name: row.try_get(0)?,
                version: row.try_get(1)?,
                up: row.try_get(2)?,
                leader: row.try_get(3)?,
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
        log::query(client, LEAVE, &[(&self.name, Type::TEXT), (&self.process, Type::INT8)])
            .await
            .map(drop)
    }

    /// It gives up when `failed` ends.
    pub(in crate::store) fn take_turn(
        &self,
        failed: impl Future<Output = Unavailable>,
    ) -> Result<Turn<'_>, Unavailable> {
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
                taken = take => taken.map_err(|error| Unavailable(error.to_string().into())),
            }
        })?;
        *slot = Some(connection);
        Ok(Turn { cluster: self, connection: slot, keeping_alive })
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.keeping_alive.abort();
        let (cluster, is_connected) = (self.cluster, self.cluster.membership.lock().connected);
        let is_ended = |held: &Connection| {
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
