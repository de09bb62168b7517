//! An LDAP client: finds users in a directory, and checks a password by binding as the user.

mod account_state;
mod connection;
mod entry;
mod error;
mod groups;
mod mobile;
mod names;
mod pool;
mod sanitize;
mod search;
mod service_account;
mod token_groups;
mod transport;
mod users;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

pub use account_state::DirectoryAccountState;
pub use entry::LdapUserEntry;
pub use error::LdapError;
use ldap3::exop::PasswordModify;
use ldap3::{Ldap, LdapResult, Mod};
pub use names::DirectoryName;
use parking_lot::Mutex;
use pool::LdapPool;
pub use pool::PooledLdapConnection;
pub use sanitize::read_sanitized_message;
use token_groups::MappedGroups;

use super::DeliveryError;
use super::call_trace::CallTrace;
use super::failover::FailoverRole;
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
    pub result: Result<LdapTestFindings, LdapError>,
}

pub struct LdapTestFindings {
    /// The user's entry, if the test was given a username to look for.
    pub user: Option<LdapUserEntry>,
    /// The DNs in `group_map` that are no group in Active Directory. Others are not checked.
    pub unknown_groups: Vec<String>,
}

impl LdapClient {
    /// Finds a user by name. Also returns the connection that was used: it has just shown that it
    /// works, so it is the one on which to check the password.
    pub async fn look_up_user(
        &self,
        snapshot: &Snapshot,
        server: &Arc<LdapServer>,
        name: DirectoryName<'_>,
    ) -> Result<(Option<LdapUserEntry>, PooledLdapConnection), LdapError> {
        let pool = self.pool(snapshot, server);
        let cache = &pool.domain_cache;
        let find_user = |mut ldap: Ldap| async move {
            users::find_by_name(&mut ldap, server, cache, name).await
        };
        pool.check_out(find_user).await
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
        for role in [FailoverRole::Primary, FailoverRole::Secondary] {
            let url = pool.url(role);
            if !url.is_empty() {
                let result = pool.with_timeout(test_url(&pool, server, role, username)).await;
                tests.push(LdapUrlTest { url: url.into(), result });
            }
        }
        tests
    }

    /// Warns of each directory that refuses its service account's password.
    pub fn warnings(&self, snapshot: &Snapshot) -> Vec<String> {
        let mut warnings = Vec::new();
        for (id, pool) in self.pools.lock().iter() {
            let Some(server) = snapshot.get(*id) else { continue };
            for url in pool.refusing_urls(server) {
                warnings.push(format!(
                    "The directory \"{}\" refuses bind_password at {url}. Postern now tries it only \
                    rarely, so as not to lock the account. Correct the password, or run the \
                    server's test.",
                    server.name
                ));
            }
        }
        warnings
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
        let previous = pools.get(&server.id).map(Arc::as_ref);
        let pool = Arc::new(LdapPool::new(server.clone(), trusted_ca.cloned(), previous));
        pools.insert(server.id, pool.clone());
        pool
    }
}

async fn test_url(
    pool: &LdapPool,
    server: &LdapServer,
    role: FailoverRole,
    username: &str,
) -> Result<LdapTestFindings, LdapError> {
    let mut connection = pool.open(role).await?;
    pool.guard(role).bind_now(&mut connection, server).await?;
    let ldap = &mut connection.ldap;
    search::read_base_dn(ldap, server).await?;

    let mut findings = LdapTestFindings { user: None, unknown_groups: Vec::new() };
    if server.preset == LdapPreset::ActiveDirectory {
        findings.unknown_groups = MappedGroups::fetch(ldap, server).await?.unknown_dns(server);
    }
    if !username.is_empty() {
        let name = DirectoryName::Account(username);
        let user = users::find_by_name(ldap, server, &pool.domain_cache, name).await?;
        findings.user = Some(user.ok_or(LdapError::NoSuchUser)?);
    }
    Ok(findings)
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
