//! The back end of a cluster. PostgreSQL orders the commits, and each node follows them.

mod cluster;
mod connect;
mod log;
mod schema;

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

pub use cluster::{Cluster, ClusterSettings};
use connect::PostgresConnection;
use log::CommitLogPosition;

use super::backend::{ClusterUpdate, EntryVisitor};
use super::{Backend, CommitError, StoreOpenError, WriteBatch};
use crate::crypto::MasterKey;

const BEAT_EVERY: Duration = Duration::from_millis(600);

type WakeCallback = Arc<OnceLock<Box<dyn Fn() + Send + Sync>>>;

pub struct PostgresBackend {
    cluster: Arc<Cluster>,
    /// After any fault it is dropped, and made afresh.
    connection: Option<PostgresConnection>,
    position: CommitLogPosition,
    is_holding: bool,
    beaten: Option<Instant>,
    wake: WakeCallback,
}

impl PostgresBackend {
    /// It changes nothing.
    pub fn connect(settings: ClusterSettings) -> Result<Self, StoreOpenError> {
        let cluster = Arc::new(Cluster::new(settings).map_err(StoreOpenError::Database)?);
        let (connection, position, is_holding, beaten, wake) = Default::default();
        let mut new = Self { cluster, connection, position, is_holding, beaten, wake };
        new.connection = Some(
            new.cluster
                .wait(new.open())
                .map_err(|error| StoreOpenError::Database(error.to_string()))?,
        );
        Ok(new)
    }

    pub fn is_empty(&self) -> Result<bool, StoreOpenError> {
        self.cluster.wait(schema::is_empty(&self.held()?.client))
    }

    /// Creates or migrates the tables.
    pub fn migrate_schema(&self, key: &MasterKey) -> Result<(), StoreOpenError> {
        self.cluster.wait(schema::prepare(&self.held()?.client, key))
    }

    pub(super) fn cluster(&self) -> Arc<Cluster> {
        self.cluster.clone()
    }

    fn held(&self) -> Result<&PostgresConnection, StoreOpenError> {
        self.connection
            .as_ref()
            .ok_or_else(|| StoreOpenError::Database("the connection was lost".into()))
    }

    async fn open(&self) -> io::Result<PostgresConnection> {
        let (wake, own) = (self.wake.clone(), self.cluster.process.to_string());
        let notified = move |from: &str| {
            wake.get().into_iter().filter(|_| from != own).for_each(|wake| wake())
        };
        let connection = self.cluster.database.connect(notified).await?;
        log::run(&connection.client, "LISTEN postern").await.map(|()| connection)
    }

    async fn read(&mut self, hold: bool) -> io::Result<Vec<ClusterUpdate>> {
        // A transaction is still open if the last commit was given up.
        let kept = self
            .connection
            .take()
            .filter(|old| !std::mem::take(&mut self.is_holding) && !old.client.is_closed());
        let connection = match kept {
            Some(connection) => connection,
            None => self.open().await?,
        };
        let (client, mut position) = (&connection.client, self.position);
        if self.beaten.is_none_or(|last| last.elapsed() >= BEAT_EVERY) {
            self.cluster.beat(client).await?;
            self.beaten = Some(Instant::now());
        }
        if hold {
            log::hold(client).await?;
        }
        let news = match log::read(client, &mut position).await? {
            Some(news) => news,
            None => {
                let mut entries = WriteBatch::new();
                log::run(client, if hold { "ROLLBACK" } else { "" }).await?;
                position = log::read_all(client, |key, value| {
                    entries.push((key, Some(value.into())));
                    true
                })
                .await?;
                (self.position, self.connection) = (position, Some(connection));
                return Ok(vec![ClusterUpdate::FullResync(entries)]);
            }
        };
        (self.position, self.is_holding, self.connection) = (position, hold, Some(connection));
        Ok(news)
    }
}

impl Backend for PostgresBackend {
    fn load(&mut self, visit: &mut EntryVisitor<'_>) -> Result<(), StoreOpenError> {
        let mut visited = Ok(());
        let read = log::read_all(&self.held()?.client, |key, value| {
            visited = visit(key, value);
            visited.is_ok()
        });
        self.position =
            self.cluster.wait(read).map_err(|error| StoreOpenError::Database(error.to_string()))?;
        visited
    }

    /// A batch whose fate is unknown is never undone. If it is there, it comes back as news.
    fn commit(&mut self, batch: WriteBatch) -> Result<(), CommitError> {
        if batch.is_empty() {
            return Ok(());
        }
        let connection = self.connection.take().filter(|_| std::mem::take(&mut self.is_holding));
        let connection = connection
            .ok_or_else(|| CommitError::Refused(io::Error::other("the lock was lost")))?;
        let appended = self.cluster.wait(log::append(
            &connection.client,
            self.position,
            &batch,
            self.cluster.process,
        ));
        self.cluster.note_contact(appended.is_ok());
        (self.position, self.connection) =
            (appended.map_err(CommitError::Refused)?, Some(connection));
        Ok(())
    }

    fn fetch_cluster_updates(&mut self, hold: bool) -> io::Result<Vec<ClusterUpdate>> {
        let cluster = self.cluster.clone();
        let news = cluster.wait(self.read(hold));
        cluster.note_contact(news.is_ok());
        news
    }

    fn on_cluster_update(&mut self, wake: Box<dyn Fn() + Send + Sync>) {
        self.wake.get_or_init(|| wake);
    }
}

impl Drop for PostgresBackend {
    fn drop(&mut self) {
        if let Some(connection) =
            self.connection.take().filter(|_| self.beaten.is_some() && !self.is_holding)
        {
            self.cluster.wait(self.cluster.leave(&connection.client)).ok();
        }
    }
}
