//! One directory's connections, each bound as its service account while it is idle.

use std::ops::{Deref, DerefMut};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, StdStream};
use parking_lot::Mutex;
use tokio::net::UnixStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::AbortHandle;

use super::link;
use crate::crypto::{tls, trust};
use crate::model::{LdapServer, TrustedCa};
use crate::remote::{Failover, RemoteAuthResult};

const MAX_CONNECTIONS: usize = 32;
/// Beyond this, requests fail at once, so a hung directory holds few of a front door's places.
const MAX_WAITING: usize = 512;
/// Firewalls forget idle connections without a word.
const MAX_IDLE: Duration = Duration::from_secs(120);

pub(super) struct LdapPool {
    server: Arc<LdapServer>,
    authority: Option<Arc<TrustedCa>>,
    /// With whether it goes to the second server, and since when it has been idle.
    idle: Mutex<Vec<(LdapConnection, bool, Instant)>>,
    connections: Arc<Semaphore>,
    waiting: Semaphore,
    failover: Failover,
}

/// It is closed when dropped, even if the server hangs.
pub(super) struct LdapConnection(
    Ldap,
    #[expect(dead_code, reason = "held for its drop")] LdapDriverTask,
);

struct LdapDriverTask(AbortHandle);

pub struct PooledLdapConnection {
    pool: Arc<LdapPool>,
    connection: LdapConnection,
    second: bool,
    _place: OwnedSemaphorePermit,
}

impl LdapPool {
    pub fn new(server: Arc<LdapServer>, authority: Option<Arc<TrustedCa>>) -> Self {
        let (connections, waiting) =
            (Semaphore::new(MAX_CONNECTIONS).into(), Semaphore::new(MAX_WAITING));
        Self {
            server,
            authority,
            idle: Mutex::default(),
            connections,
            waiting,
            failover: Failover::default(),
        }
    }

    pub fn is_for(&self, server: &Arc<LdapServer>, authority: Option<&Arc<TrustedCa>>) -> bool {
        Arc::ptr_eq(&self.server, server)
            && self.authority.as_ref().map(Arc::as_ptr) == authority.map(Arc::as_ptr)
    }

    /// Runs `first` on a connection to whichever server answers it.
    pub async fn lease<T, F: Future<Output = Result<T, String>>>(
        self: &Arc<Self>,
        first: impl Fn(Ldap) -> F,
    ) -> Result<(T, PooledLdapConnection), String> {
        let busy = || "too many requests are waiting for it".to_owned();
        let _waiting = self.waiting.try_acquire().map_err(|_| busy())?;
        let place = self
            .in_time(async { self.connections.clone().acquire_owned().await.map_err(|_| busy()) })
            .await?;
        let mut faults = Vec::new();
        for &second in self.failover.order(!self.server.secondary_url.is_empty()) {
            let url = if second { &self.server.secondary_url } else { &self.server.url };
            let attempt = async {
                // The server may have closed an idle one.
                if let Some(connection) = self.take_idle(second)
                    && let Ok(value) = first(connection.clone()).await
                {
                    return Ok((value, connection));
                }
                let connection = self.connect(url).await?;
                Ok((first(connection.clone()).await?, connection))
            };
            let ended = self.in_time(attempt).await;
            self.failover.note(second, ended.is_ok());
            match ended {
                Ok((value, connection)) => {
                    return Ok((
                        value,
                        PooledLdapConnection {
                            pool: self.clone(),
                            connection,
                            second,
                            _place: place,
                        },
                    ));
                }
                Err(fault) => faults.push(format!("{url}: {fault}")),
            }
        }
        Err(faults.join("; "))
    }

    fn take_idle(&self, second: bool) -> Option<LdapConnection> {
        let mut idle = self.idle.lock();
        idle.retain(|(_, to_second, since)| *to_second == second && since.elapsed() < MAX_IDLE);
        idle.pop().map(|(connection, ..)| connection)
    }

    pub async fn connect(&self, url: &str) -> Result<LdapConnection, String> {
        let roots = || {
            trust::root_certificates(self.authority.as_ref().map(|own| own.certificate.as_str()))
        };
        let tls = (self.server.starttls || url.starts_with("ldaps:"))
            .then(|| tls::client_config(roots()));
        let open = async {
            let directory = link::open(url, tls.transpose()?).await?;
            let (near, far) = UnixStream::pair()?;
            let settings =
                LdapConnSettings::new().set_std_stream(StdStream::Unix(near.into_std()?));
            let (driver, ldap) = LdapConnAsync::with_settings(settings, "ldapi://pair").await?;
            let both =
                tokio::spawn(async { tokio::join!(driver.drive(), link::relay(directory, far)) });
            anyhow::Ok(LdapConnection(ldap, LdapDriverTask(both.abort_handle())))
        };
        let mut connection = open.await.map_err(|error| error.to_string())?;
        self.bind_as_service(&mut connection).await.map(|()| connection)
    }

    async fn bind_as_service(&self, ldap: &mut Ldap) -> Result<(), String> {
        let password = String::from_utf8_lossy(self.server.bind_password.expose());
        let bound = ldap.simple_bind(&self.server.bind_dn, &password).await;
        bound
            .and_then(|result| result.success())
            .map(drop)
            .map_err(|error| format!("cannot bind as bind_dn: {error}"))
    }

    pub async fn in_time<T>(
        &self,
        work: impl Future<Output = Result<T, String>>,
    ) -> Result<T, String> {
        guarded(Duration::from_secs(self.server.timeout_seconds.into()), work).await
    }
}

/// ldap3 panics on a result that lacks a part.
pub(super) async fn guarded<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, String>>,
) -> Result<T, String> {
    match tokio::time::timeout(limit, AssertUnwindSafe(work).catch_unwind()).await {
        Ok(ended) => ended.unwrap_or_else(|_| Err("it sent a malformed answer".into())),
        Err(_) => Err(format!("no answer within {} s", limit.as_secs())),
    }
}

impl PooledLdapConnection {
    /// One bind, which is never repeated: the directory may be counting failures too.
    pub async fn check_password(
        mut self,
        dn: &str,
        password: &str,
    ) -> Result<RemoteAuthResult, String> {
        // RFC 4513 section 5.1.2: with either empty, a bind succeeds without checking anything.
        if dn.is_empty() || password.is_empty() || password.contains('\0') {
            self.return_to_pool();
            return Ok(RemoteAuthResult::Rejected);
        }
        let bind = async {
            self.connection.simple_bind(dn, password).await.map_err(|error| error.to_string())
        };
        let result = self
            .pool
            .in_time(bind)
            .await
            .inspect_err(|_| self.pool.failover.note(self.second, false))?;
        tokio::spawn(async move {
            if self.pool.in_time(self.pool.bind_as_service(&mut self.connection)).await.is_ok() {
                self.return_to_pool();
            }
        });
        match result.rc {
            0 => Ok(RemoteAuthResult::Accepted),
            // Active Directory gives these two only for a right password.
            49 if ["data 532,", "data 773,"].iter().any(|code| result.text.contains(code)) => {
                Ok(RemoteAuthResult::PasswordExpired)
            }
            19 | 32 | 48..=50 | 53 => Ok(RemoteAuthResult::Rejected),
            _ => Err(result.to_string()),
        }
    }

    /// Keeps the connection for the next request.
    pub fn return_to_pool(self) {
        self.pool.idle.lock().push((self.connection, self.second, Instant::now()));
    }

    pub(super) fn into_connection(self) -> LdapConnection {
        self.connection
    }
}

impl Deref for LdapConnection {
    type Target = Ldap;

    fn deref(&self) -> &Ldap {
        &self.0
    }
}

impl DerefMut for LdapConnection {
    fn deref_mut(&mut self) -> &mut Ldap {
        &mut self.0
    }
}

impl Drop for LdapDriverTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}
