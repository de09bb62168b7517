//! Connects to the first PostgreSQL host that takes writes, and runs statements with a timeout.

use std::error::Error;
use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::AbortHandle;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Config, Row};
use tokio_postgres_rustls::MakeRustlsConnect;

/// How long each host has to accept a connection.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// How long one statement may take. None moves more than a few megabytes.
pub(super) const STATEMENT_TIMEOUT: Duration = Duration::from_secs(5);

/// Sets up each connection. The timeout and the keepalives stop a node that hangs inside a
/// transaction from holding its locks for long. The last statement makes sure that an acknowledged
/// commit is on disk, whatever the server's default is.
const SESSION_SETTINGS_SQL: &str = "\
    SET idle_in_transaction_session_timeout = '4s'; \
    SET statement_timeout = 0; \
    SET tcp_keepalives_idle = 10; \
    SET tcp_keepalives_interval = 2; \
    SET tcp_keepalives_count = 3; \
    SET default_transaction_isolation = 'read committed'; \
    SELECT set_config('synchronous_commit', 'on', false) \
        WHERE current_setting('synchronous_commit') = 'off'";

/// Everything that is needed to connect to the database.
pub(super) struct PostgresConnector {
    /// The settings for each host, in the order in which they are tried.
    pub hosts: Vec<Config>,
    pub tls: MakeRustlsConnect,
}

/// An open connection. Dropping it closes it, which ends any transaction and releases its locks.
pub(super) struct PostgresConnection {
    pub client: Arc<Client>,
    /// The task that owns the socket.
    driver_task: AbortHandle,
}

impl PostgresConnector {
    /// Connects to the first host that answers and takes writes. `on_notification` is called with
    /// the payload of each notification that the connection receives.
    pub async fn connect(
        &self,
        on_notification: impl Fn(&str) + Send + 'static,
    ) -> io::Result<PostgresConnection> {
        let mut errors = Vec::new();
        for host in &self.hosts {
            let attempt = with_timeout(CONNECT_TIMEOUT, host.connect(self.tls.clone())).await;
            let (client, mut driver) = match attempt {
                Ok(connected) => connected,
                Err(error) => {
                    errors.push(error.to_string());
                    continue;
                }
            };
            let driver_task = tokio::spawn(async move {
                while let Some(Ok(message)) = poll_fn(|cx| driver.poll_message(cx)).await {
                    if let AsyncMessage::Notification(notification) = message {
                        on_notification(notification.payload());
                    }
                }
            });
            let connection = PostgresConnection {
                client: Arc::new(client),
                driver_task: driver_task.abort_handle(),
            };
            let set_up = connection.client.batch_execute(SESSION_SETTINGS_SQL);
            with_timeout(CONNECT_TIMEOUT, set_up).await?;
            return Ok(connection);
        }
        Err(io::Error::other(errors.join("; ")))
    }
}

impl Drop for PostgresConnection {
    fn drop(&mut self) {
        self.driver_task.abort();
    }
}

/// Runs one statement and returns its rows. The parameters come with their types, so that this
/// takes a single round trip.
pub(super) async fn query(
    client: &Client,
    sql: &str,
    parameters: &[(&(dyn ToSql + Sync), Type)],
) -> io::Result<Vec<Row>> {
    with_timeout(STATEMENT_TIMEOUT, client.query_typed(sql, parameters)).await
}

/// Runs any number of statements that have no parameters, and ignores their rows.
pub(super) async fn execute(client: &Client, sql: &str) -> io::Result<()> {
    with_timeout(STATEMENT_TIMEOUT, client.batch_execute(sql)).await
}

/// Waits at most `timeout` for a database operation, and words any error for the operator.
pub(super) async fn with_timeout<T>(
    timeout: Duration,
    operation: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> io::Result<T> {
    let message = match tokio::time::timeout(timeout, operation).await {
        Ok(Ok(output)) => return Ok(output),
        Ok(Err(error)) => format!("PostgreSQL: {}", describe_error(&error)),
        Err(_) => format!("PostgreSQL did not answer within {} s", timeout.as_secs()),
    };
    Err(io::Error::other(message))
}

/// Returns the server's own message, or else the error together with its cause.
pub(super) fn describe_error(error: &tokio_postgres::Error) -> String {
    if let Some(server_error) = error.as_db_error() {
        return server_error.message().into();
    }
    match error.source() {
        Some(cause) => format!("{error}: {cause}"),
        None => error.to_string(),
    }
}
