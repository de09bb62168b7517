//! An LDAP client: finds users in a directory, and checks a password by binding as the user.

mod connection;
mod entry;
mod error;
mod groups;
mod pool;
mod sanitize;
mod search;
mod transport;
mod users;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

pub use entry::LdapUserEntry;
pub use error::LdapError;
use ldap3::exop::PasswordModify;
use ldap3::{Ldap, LdapResult, Mod};
use parking_lot::Mutex;
use pool::LdapPool;
pub use pool::PooledLdapConnection;
pub use sanitize::read_sanitized_message;

use super::DeliveryError;
use super::call_trace::CallTrace;
use crate::model::{Id, LdapPreset, LdapServer};
use crate::store::Snapshot;

/// The time allowed for listing all of a directory's users and groups.
const IMPORT_TIMEOUT: Duration = Duration::from_secs(900);

/// Keeps a pool of connections for each directory.
#[derive(Default)]
pub struct LdapClient {
    pools: Mutex<BTreeMap<Id<LdapServer>, Arc<LdapPool>>>,
}

/// The result of testing one of a directory's URLs.
pub struct LdapUrlTest {
    pub url: String,
    /// A success holds the user's entry, if the test was given a username to look for.
    pub result: Result<Option<LdapUserEntry>, LdapError>,
}

impl LdapClient {
    /// Finds a user by name. Also returns the connection that was used: it has just shown that it
    /// works, so it is the one on which to check the password.
    pub async fn look_up_user(
        &self,
        snapshot: &Snapshot,
        server: &Arc<LdapServer>,
        username: &str,
    ) -> Result<(Option<LdapUserEntry>, PooledLdapConnection), LdapError> {
        let find_user =
            |mut ldap: Ldap| async move { users::find_by_name(&mut ldap, server, username).await };
        self.pool(snapshot, server).check_out(find_user).await
    }

    /// Lists every user that the import filter selects. It fails rather than return only some.
    pub async fn list_all_users(
        &self,
        snapshot: &Snapshot,
        server: &Arc<LdapServer>,
    ) -> Result<Vec<LdapUserEntry>, LdapError> {
        let mut connection = self.pool(snapshot, server).take_working_connection().await?;
        let listing = users::list_all(&mut connection.ldap, server);
        connection::run_guarded(IMPORT_TIMEOUT, listing).await
    }

    /// Tests each of the directory's URLs on a new connection. Unless `username` is empty, the test
    /// also looks for that user.
    pub async fn test_urls(
        &self,
        snapshot: &Snapshot,
        server: &Arc<LdapServer>,
        username: &str,
    ) -> Vec<LdapUrlTest> {
        let pool = self.pool(snapshot, server);
        let mut tests = Vec::new();
        for url in [&server.url, &server.secondary_url] {
            if !url.is_empty() {
                let result = pool.with_timeout(test_url(&pool, server, url, username)).await;
                tests.push(LdapUrlTest { url: url.clone(), result });
            }
        }
        tests
    }

    /// Sets the password of the entry `dn`, with the rights of the service account.
    pub(super) async fn set_password(
        &self,
        snapshot: &Snapshot,
        server: &Arc<LdapServer>,
        dn: &str,
        password: &str,
    ) -> Result<(), DeliveryError> {
        let directory_failed = |error: LdapError| {
            DeliveryError::Failed(format!("The directory \"{}\" failed: {error}", server.name))
        };
        let pool = self.pool(snapshot, server);
        let mut connection = pool.take_working_connection().await.map_err(directory_failed)?;

        let call = CallTrace::start("LDAP password change", &server.name);
        let change = send_password_change(&mut connection.ldap, server.preset, dn, password);
        let response = pool.with_timeout(change).await;
        match &response {
            Ok(response) => call.finish(format_args!("result code {}", response.rc)),
            Err(error) => call.fail(error),
        }

        if let Err(error) = response.map_err(directory_failed)?.success() {
            let description = format!("The directory refused the password: {error}");
            return Err(DeliveryError::Refused(description));
        }
        Ok(())
    }

    /// Returns the pool for `server`. A change to its settings or to its CA starts a new pool.
    fn pool(&self, snapshot: &Snapshot, server: &Arc<LdapServer>) -> Arc<LdapPool> {
        let mut pools = self.pools.lock();
        let trusted_ca = server.trusted_ca.and_then(|id| snapshot.get(id));
        if let Some(pool) = pools.get(&server.id)
            && pool.has_settings(server, trusted_ca)
        {
            return pool.clone();
        }
        // This is also the moment to close the pools of directories that have been deleted.
        pools.retain(|id, _| snapshot.get(*id).is_some());
        let pool = Arc::new(LdapPool::new(server.clone(), trusted_ca.cloned()));
        pools.insert(server.id, pool.clone());
        pool
    }
}

async fn test_url(
    pool: &LdapPool,
    server: &LdapServer,
    url: &str,
    username: &str,
) -> Result<Option<LdapUserEntry>, LdapError> {
    let mut connection = pool.connect(url).await?;
    search::read_base_dn(&mut connection.ldap, server).await?;
    if username.is_empty() {
        return Ok(None);
    }
    match users::find_by_name(&mut connection.ldap, server, username).await? {
        Some(entry) => Ok(Some(entry)),
        None => Err(LdapError::NoSuchUser),
    }
}

async fn send_password_change(
    ldap: &mut Ldap,
    preset: LdapPreset,
    dn: &str,
    password: &str,
) -> Result<LdapResult, LdapError> {
    match preset {
        // This is the Password Modify operation of RFC 3062.
        LdapPreset::OpenLdap => {
            let request =
                PasswordModify { user_id: Some(dn), old_pass: None, new_pass: Some(password) };
            let ldap3::result::ExopResult(_, result) = ldap.extended(request).await?;
            Ok(result)
        }
        // Active Directory takes the password in quotes, encoded as UTF-16LE.
        LdapPreset::ActiveDirectory => {
            let encoded =
                format!("\"{password}\"").encode_utf16().flat_map(u16::to_le_bytes).collect();
            let change = Mod::Replace(b"unicodePwd".to_vec(), HashSet::from([encoded]));
            Ok(ldap.modify(dn, vec![change]).await?)
        }
    }
}
