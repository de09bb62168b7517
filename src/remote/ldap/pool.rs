//! The pool of connections to one directory, with failover between its two URLs.
//!
//! An idle connection is always bound as the service account, and so is ready for a search.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ldap3::Ldap;
use parking_lot::Mutex;
use rustls::ClientConfig;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tracing::{Instrument, debug};

use super::account_state::bind_verdict;
use super::connection::{LdapConnection, run_guarded};
use super::error::{LdapError, LdapUrlError};
use super::search;
use super::service_account::ServiceAccountGuard;
use super::users::DomainCache;
use crate::crypto::{tls, trust};
use crate::model::{LdapServer, TrustedCa};
use crate::remote::RemoteAuthResult;
use crate::remote::call_trace::CallTrace;
use crate::remote::failover::{Failover, FailoverRole};

const MAX_CONNECTIONS: usize = 32;
/// The most requests that may wait for one directory. Further requests fail at once, so that a
/// directory which hangs ties up only a small part of a frontend's queue.
const MAX_WAITING_REQUESTS: usize = 512;
/// A connection that has been idle for longer is not used, because firewalls drop those silently.
const MAX_IDLE_TIME: Duration = Duration::from_secs(120);

pub(super) struct LdapPool {
    server: Arc<LdapServer>,
    trusted_ca: Option<Arc<TrustedCa>>,
    idle: Mutex<Vec<IdleLdapConnection>>,
    connection_permits: Arc<Semaphore>,
    waiting_permits: Semaphore,
    failover: Failover,
    primary_guard: Arc<ServiceAccountGuard>,
    secondary_guard: Arc<ServiceAccountGuard>,
    pub domain_cache: DomainCache,
}

struct IdleLdapConnection {
    connection: LdapConnection,
    role: FailoverRole,
    idle_since: Instant,
}

/// A connection that is checked out of its pool. Dropping it closes the connection.
pub struct PooledLdapConnection {
    pool: Arc<LdapPool>,
    connection: LdapConnection,
    role: FailoverRole,
    _permit: OwnedSemaphorePermit,
}

impl LdapPool {
    /// Makes a pool that takes the place of `previous`, if there is one.
    pub fn new(
        server: Arc<LdapServer>,
        trusted_ca: Option<Arc<TrustedCa>>,
        previous: Option<&Self>,
    ) -> Self {
        // Each import writes the record too, and must not end the pause after a wrong password.
        let unedited = previous.filter(|previous| is_unedited(&previous.server, &server));
        Self {
            primary_guard: unedited.map(|pool| pool.primary_guard.clone()).unwrap_or_default(),
            secondary_guard: unedited.map(|pool| pool.secondary_guard.clone()).unwrap_or_default(),
            domain_cache: DomainCache::default(),
            server,
            trusted_ca,
            idle: Mutex::default(),
            connection_permits: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
            waiting_permits: Semaphore::new(MAX_WAITING_REQUESTS),
            failover: Failover::default(),
        }
    }

    /// Checks that the pool was made from these very records. The store replaces a record that
    /// changes, so comparing pointers is enough.
    pub fn has_settings(
        &self,
        server: &Arc<LdapServer>,
        trusted_ca: Option<&Arc<TrustedCa>>,
    ) -> bool {
        Arc::ptr_eq(&self.server, server)
            && self.trusted_ca.as_ref().map(Arc::as_ptr) == trusted_ca.map(Arc::as_ptr)
    }

    /// Runs `operation` on whichever server answers it, and returns its value with the connection
    /// that worked. The operation may be tried several times, so it must be safe to repeat.
    pub async fn check_out<T, F: Future<Output = Result<T, LdapError>>>(
        self: &Arc<Self>,
        operation: impl Fn(Ldap) -> F,
    ) -> Result<(T, PooledLdapConnection), LdapError> {
        let Ok(_waiting) = self.waiting_permits.try_acquire() else {
            debug!(server = self.server.name, "Too many LDAP requests are waiting");
            return Err(LdapError::Busy);
        };
        let permit = self.wait_for_connection_permit().await?;

        let mut errors = Vec::new();
        for &role in self.failover.order(!self.server.secondary_url.is_empty()) {
            match self.with_timeout(self.run_on_server(role, &operation)).await {
                Ok((value, connection)) => {
                    self.failover.record_success(role);
                    let pool = self.clone();
                    let pooled = PooledLdapConnection { pool, connection, role, _permit: permit };
                    return Ok((value, pooled));
                }
                Err(error) => {
                    self.failover.record_failure(role);
                    errors.push(LdapUrlError { url: self.url(role).into(), error });
                }
            }
        }
        Err(LdapError::AllUrlsFailed(errors))
    }

    /// Takes a connection out of the pool for good, after checking that it can read the base DN.
    pub async fn take_working_connection(self: &Arc<Self>) -> Result<LdapConnection, LdapError> {
        let server = &self.server;
        let probe = |mut ldap: Ldap| async move { search::read_base_dn(&mut ldap, server).await };
        let ((), pooled) = self.check_out(probe).await?;
        Ok(pooled.connection)
    }

    /// Lists the URLs that have refused the service account's password, and not accepted it since.
    pub fn refusing_urls(&self, current: &LdapServer) -> Vec<&str> {
        let mut urls = Vec::new();
        for role in [FailoverRole::Primary, FailoverRole::Secondary] {
            if self.guard(role).is_refused() && is_unedited(&self.server, current) {
                urls.push(self.url(role));
            }
        }
        urls
    }

    pub fn guard(&self, role: FailoverRole) -> &ServiceAccountGuard {
        match role {
            FailoverRole::Primary => &self.primary_guard,
            FailoverRole::Secondary => &self.secondary_guard,
        }
    }

    /// Opens a new connection, which is not yet bound.
    pub async fn open(&self, role: FailoverRole) -> Result<LdapConnection, LdapError> {
        let url = self.url(role);
        let tls = self.tls_config(url)?;
        let call = CallTrace::start("LDAP connect", url);
        let opened = LdapConnection::open(url, tls).await;
        call.finish_with(&opened);
        opened
    }

    /// Runs `calls` within the timeout that the operator has set for this directory.
    pub async fn with_timeout<T>(
        &self,
        calls: impl Future<Output = Result<T, LdapError>>,
    ) -> Result<T, LdapError> {
        run_guarded(Duration::from_secs(self.server.timeout_seconds.into()), calls).await
    }

    async fn wait_for_connection_permit(&self) -> Result<OwnedSemaphorePermit, LdapError> {
        let permits = self.connection_permits.clone();
        let acquire = async { permits.acquire_owned().await.map_err(|_closed| LdapError::Busy) };
        let permit = self.with_timeout(acquire).await;
        if permit.is_err() {
            debug!(server = self.server.name, "No LDAP connection became free in time");
        }
        permit
    }

    /// Runs `operation` on an idle connection to one server. If there is none, or if it fails
    /// because the server has closed it meanwhile, runs `operation` on a new connection.
    async fn run_on_server<T, F: Future<Output = Result<T, LdapError>>>(
        &self,
        role: FailoverRole,
        operation: &impl Fn(Ldap) -> F,
    ) -> Result<(T, LdapConnection), LdapError> {
        if let Some(connection) = self.take_idle(role) {
            debug!(server = self.url(role), "Reusing an LDAP connection");
            if let Ok(value) = operation(connection.ldap.clone()).await {
                return Ok((value, connection));
            }
        }
        self.guard(role).check_not_paused()?;
        let mut connection = self.open(role).await?;
        self.guard(role).bind(&mut connection, &self.server).await?;
        let value = operation(connection.ldap.clone()).await?;
        Ok((value, connection))
    }

    /// Takes the idle connection that was used last. Connections that are too old, or that go to
    /// the other server, are closed.
    fn take_idle(&self, role: FailoverRole) -> Option<LdapConnection> {
        let mut idle = self.idle.lock();
        idle.retain(|entry| entry.role == role && entry.idle_since.elapsed() < MAX_IDLE_TIME);
        idle.pop().map(|entry| entry.connection)
    }

    pub fn url(&self, role: FailoverRole) -> &str {
        match role {
            FailoverRole::Primary => &self.server.url,
            FailoverRole::Secondary => &self.server.secondary_url,
        }
    }

    fn tls_config(&self, url: &str) -> io::Result<Option<ClientConfig>> {
        if !self.server.starttls && !url.starts_with("ldaps:") {
            return Ok(None);
        }
        let ca_certificate = self.trusted_ca.as_ref().map(|ca| ca.certificate.as_str());
        let roots = trust::root_certificates(ca_certificate);
        Ok(Some(tls::client_config(roots).map_err(io::Error::other)?))
    }
}

/// Returns true if no administrator has saved the record between these two versions. The time alone
/// cannot tell, since it is kept in whole seconds.
fn is_unedited(earlier: &LdapServer, later: &LdapServer) -> bool {
    earlier.modified_at == later.modified_at
        && earlier.url == later.url
        && earlier.secondary_url == later.secondary_url
        && earlier.bind_dn == later.bind_dn
        && earlier.bind_password.matches(later.bind_password.expose())
}

impl PooledLdapConnection {
    /// Checks a password by binding as the user. The bind is never retried, on this server or on
    /// the other, because the directory may be counting failed logins too.
    pub async fn verify_password(
        mut self,
        dn: &str,
        password: &str,
    ) -> Result<RemoteAuthResult, LdapError> {
        // A bind with an empty DN or password succeeds without checking anything (RFC 4513 section
        // 5.1.2). A directory that stops reading at a NUL could take such a password for empty.
        if dn.is_empty() || password.is_empty() || password.contains('\0') {
            debug!(dn, "LDAP bind skipped, because the DN or the password is empty or not valid");
            self.return_to_pool();
            return Ok(RemoteAuthResult::Rejected);
        }

        let call = CallTrace::start("LDAP bind as the user", self.pool.url(self.role));
        let bind = self.connection.bind_as_user(dn, password);
        let response = match self.pool.with_timeout(bind).await {
            Ok(response) => response,
            Err(error) => {
                call.fail(&error);
                self.pool.failover.record_failure(self.role);
                return Err(error);
            }
        };
        let verdict = bind_verdict(&response);
        let summary = verdict.as_ref().map_or("failed", RemoteAuthResult::summary);
        call.finish(format_args!("{summary}, with result code {} for {dn}", response.rc));

        // The login does not wait for the connection to be made ready for the next one.
        tokio::spawn(self.rebind_and_return_to_pool().in_current_span());
        verdict.ok_or(LdapError::InconclusiveBind(response))
    }

    /// Keeps the connection for the next request.
    pub fn return_to_pool(self) {
        self.pool.idle.lock().push(IdleLdapConnection {
            connection: self.connection,
            role: self.role,
            idle_since: Instant::now(),
        });
    }

    async fn rebind_and_return_to_pool(mut self) {
        let bind = self.pool.guard(self.role).bind(&mut self.connection, &self.pool.server);
        if self.pool.with_timeout(bind).await.is_ok() {
            self.return_to_pool();
        }
    }
}
