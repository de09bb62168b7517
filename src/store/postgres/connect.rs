//! Reads a connection string as libpq does, and connects to the first host that takes writes.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::AbortHandle;
use tokio_postgres::config::{Host, TargetSessionAttrs};
use tokio_postgres::{AsyncMessage, Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::crypto::{tls, trust};

/// For each host.
const PATIENCE: Duration = Duration::from_secs(3);

/// A node that hangs inside a transaction must not hold its locks for long. An acknowledged commit
/// is on disk whatever the server's default.
const SESSION: &str = "SET idle_in_transaction_session_timeout = '4s'; SET statement_timeout = 0; \
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3; \
    SET default_transaction_isolation = 'read committed'; \
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

pub(super) struct PostgresConnector {
    hosts: Vec<Config>,
    tls: MakeRustlsConnect,
}

/// It is closed when dropped, which ends any transaction.
pub(super) struct PostgresConnection {
    pub client: Arc<Client>,
    driver: AbortHandle,
}

impl PostgresConnector {
    pub fn parse(url: &str) -> Result<Self, String> {
        if !["postgres://", "postgresql://"].iter().any(|scheme| url.starts_with(scheme)) {
            return Err("postgres must be a URL like postgres://user:password@host/database".into());
        }
        let (start, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut kept, mut authority, mut verified) = (Vec::new(), None, false);
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("sslrootcert", path)) => {
                    authority = Some(percent_encoding::percent_decode_str(path).decode_utf8_lossy())
                }
                Some(("sslmode", "verify-full" | "verify-ca")) => verified = true,
                _ => kept.push(pair),
            }
        }
        verified |= authority.is_some();
        kept.extend(verified.then_some("sslmode=require"));
        let whole: Config =
            format!("{start}?{}", kept.join("&")).parse().map_err(|error| describe(&error))?;
        let pem = authority.filter(|path| path != "system").map(|path| {
            let bytes =
                std::fs::read(&*path).map_err(|error| format!("cannot read {path}: {error}"))?;
            crate::wire::text::decode_file(&bytes, None)
                .map(String::from)
                .map_err(|error| format!("{path}: {error}"))
        });
        let tls = if verified {
            tls::client_config(trust::root_certificates(pem.transpose()?.as_deref()))
        } else {
            tls::unverified_client_config()
        };
        let hosts: Vec<_> =
            (0..whole.get_hosts().len()).filter_map(|index| one_host(&whole, index)).collect();
        if hosts.is_empty() {
            return Err("postgres names no host".into());
        }
        Ok(Self { hosts, tls: MakeRustlsConnect::new(tls.map_err(|error| error.to_string())?) })
    }

    /// `notified` is given the payload of each notification.
    pub async fn connect(
        &self,
        notified: impl Fn(&str) + Send + 'static,
    ) -> io::Result<PostgresConnection> {
        let mut faults = Vec::new();
        for host in &self.hosts {
            match within(PATIENCE, host.connect(self.tls.clone())).await {
                Err(fault) => faults.push(fault.to_string()),
                Ok((client, mut driver)) => {
                    let driver = tokio::spawn(async move {
                        while let Some(Ok(message)) =
                            std::future::poll_fn(|cx| driver.poll_message(cx)).await
                        {
                            if let AsyncMessage::Notification(note) = message {
                                notified(note.payload());
                            }
                        }
                    });
                    let connection =
                        PostgresConnection { client: client.into(), driver: driver.abort_handle() };
                    return within(PATIENCE, connection.client.batch_execute(SESSION))
                        .await
                        .map(|()| connection);
                }
            }
        }
        Err(io::Error::other(faults.join("; ")))
    }
}

/// Tried apart, a host that accepts and then hangs does not hide the next.
fn one_host(whole: &Config, index: usize) -> Option<Config> {
    let mut one = Config::new();
    match whole.get_hosts().get(index)? {
        Host::Tcp(name) => one.host(name),
        Host::Unix(path) => one.host_path(path),
    };
    one.port(*whole.get_ports().get(index).or(whole.get_ports().first()).unwrap_or(&5432));
    whole.get_user().map(|user| one.user(user));
    whole.get_password().map(|password| one.password(password));
    whole.get_dbname().map(|name| one.dbname(name));
    whole.get_options().map(|options| one.options(options));
    one.ssl_mode(whole.get_ssl_mode()).channel_binding(whole.get_channel_binding());
    one.application_name(whole.get_application_name().unwrap_or("postern"));
    one.target_session_attrs(TargetSessionAttrs::ReadWrite);
    Some(one)
}

impl Drop for PostgresConnection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

pub(super) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> io::Result<T> {
    match tokio::time::timeout(limit, work).await {
        Ok(ended) => {
            ended.map_err(|error| io::Error::other(format!("PostgreSQL: {}", describe(&error))))
        }
        Err(_) => {
            Err(io::Error::other(format!("PostgreSQL did not answer within {} s", limit.as_secs())))
        }
    }
}

fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(refusal), _) => refusal.message().into(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}
