//! One connection to a directory, and the guard under which every call on it runs.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapResult, StdStream};
use rustls::ClientConfig;
use tokio::net::UnixStream;
use tokio::task::AbortHandle;

use super::{LdapError, sanitize, transport};
use crate::model::LdapServer;
use crate::remote::call_trace::CallTrace;

/// A connection that is closed when it is dropped, even if the directory hangs.
pub(super) struct LdapConnection {
    pub ldap: Ldap,
    /// The task that moves the connection's bytes, and owns its sockets.
    driver: AbortHandle,
}

impl LdapConnection {
    pub async fn open(url: &str, tls: Option<ClientConfig>) -> Result<Self, LdapError> {
        let directory = transport::connect(url, tls).await?;
        // ldap3 talks to a local socket, so that `sanitize` can check what the directory sends.
        let (ldap3_end, relay_end) = UnixStream::pair()?;
        let settings =
            LdapConnSettings::new().set_std_stream(StdStream::Unix(ldap3_end.into_std()?));
        // The URL only selects ldap3's Unix-socket transport. The socket itself is in `settings`.
        let (driver, ldap) = LdapConnAsync::with_settings(settings, "ldapi://pair").await?;
        // This task serves many logins, so it does not run in the trace span of the first.
        let task = tokio::spawn(async {
            tokio::join!(driver.drive(), sanitize::relay(directory, relay_end))
        });
        Ok(Self { ldap, driver: task.abort_handle() })
    }

    /// Binds as the service account, under which all searches are made. A refusal shows in the
    /// result's code.
    pub async fn bind_as_service(&mut self, server: &LdapServer) -> Result<LdapResult, LdapError> {
        let password = String::from_utf8_lossy(server.bind_password.expose());
        let call = CallTrace::start("LDAP bind as the service account", &server.name);
        let response = self.ldap.simple_bind(&server.bind_dn, &password).await;
        match &response {
            Ok(response) => call.finish(format_args!("result code {}", response.rc)),
            Err(error) => call.fail(error),
        }
        response.map_err(LdapError::ServiceBind)
    }

    /// Binds as a user. A wrong password is not an error here: it shows in the result's code.
    pub async fn bind_as_user(
        &mut self,
        dn: &str,
        password: &str,
    ) -> Result<LdapResult, LdapError> {
        Ok(self.ldap.simple_bind(dn, password).await?)
    }
}

impl Drop for LdapConnection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// Runs calls to ldap3 with a time limit, and turns a panic into an error. ldap3 panics if a result
/// lacks one of its parts.
pub(super) async fn run_guarded<T>(
    time_limit: Duration,
    calls: impl Future<Output = Result<T, LdapError>>,
) -> Result<T, LdapError> {
    match tokio::time::timeout(time_limit, AssertUnwindSafe(calls).catch_unwind()).await {
        Ok(Ok(result)) => result,
        Ok(Err(_panic)) => Err(LdapError::MalformedResult),
        Err(_elapsed) => Err(LdapError::Timeout(time_limit)),
    }
}
