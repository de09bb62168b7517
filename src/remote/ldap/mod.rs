//! Finds users in a directory, and checks their passwords by binding as them.

mod link;
mod pool;
mod search;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use ldap3::Mod;
use ldap3::exop::PasswordModify;
pub use link::read_sanitized_message;
use parking_lot::Mutex;
use pool::LdapPool;
pub use pool::PooledLdapConnection;
pub use search::LdapUserEntry;

use super::DeliveryError;
use crate::model::{Id, LdapPreset, LdapServer};
use crate::store::Snapshot;

const IMPORT_TIME: std::time::Duration = std::time::Duration::from_secs(900);

#[derive(Default)]
pub struct LdapClient(Mutex<BTreeMap<Id<LdapServer>, Arc<LdapPool>>>);

impl LdapClient {
    /// With the connection that found it, which has just shown that it works.
    pub async fn find_user(
        &self,
        view: &Snapshot,
        server: &Arc<LdapServer>,
        name: &str,
    ) -> Result<(Option<LdapUserEntry>, PooledLdapConnection), String> {
        let (own, name) = (server.clone(), name.to_owned());
        let search = move |mut ldap| {
            let (server, name) = (own.clone(), name.clone());
            async move { search::one(&mut ldap, &server, &name).await }
        };
        self.pool(view, server).lease(search).await
    }

    /// Every user that the import filter selects, or an error: never a part of them.
    pub async fn list_users(
        &self,
        view: &Snapshot,
        server: &Arc<LdapServer>,
    ) -> Result<Vec<LdapUserEntry>, String> {
        let (_, lease) =
            self.pool(view, server).lease(|ldap| search::base(ldap, server.clone())).await?;
        pool::guarded(IMPORT_TIME, search::all(&mut lease.into_connection(), server)).await
    }

    /// For each URL, what is wrong with it. `name` is a user to look for.
    pub async fn test_connection(
        &self,
        view: &Snapshot,
        server: &Arc<LdapServer>,
        name: &str,
    ) -> Vec<(String, Result<Option<LdapUserEntry>, String>)> {
        let (pool, mut results) = (self.pool(view, server), Vec::new());
        for url in [&server.url, &server.secondary_url].into_iter().filter(|url| !url.is_empty()) {
            let test = async {
                let mut ldap = pool.connect(url).await?;
                search::base(ldap.clone(), server.clone()).await?;
                match name {
                    "" => Ok(None),
                    name => search::one(&mut ldap, server, name)
                        .await?
                        .map(Some)
                        .ok_or("there is no such user".into()),
                }
            };
            results.push((url.clone(), pool.in_time(test).await));
        }
        results
    }

    pub(super) async fn set_password(
        &self,
        view: &Snapshot,
        server: &Arc<LdapServer>,
        dn: &str,
        password: &str,
    ) -> Result<(), DeliveryError> {
        let failed = |fault| {
            DeliveryError::Failed(format!("The directory \"{}\" failed: {fault}", server.name))
        };
        let pool = self.pool(view, server);
        let (_, lease) =
            pool.lease(|ldap| search::base(ldap, server.clone())).await.map_err(failed)?;
        let mut ldap = lease.into_connection();
        let change = async {
            match server.preset {
                LdapPreset::OpenLdap => {
                    let request = PasswordModify {
                        user_id: Some(dn),
                        old_pass: None,
                        new_pass: Some(password),
                    };
                    ldap.extended(request).await.map(|result| result.1)
                }
                LdapPreset::ActiveDirectory => {
                    let quoted = format!("\"{password}\"")
                        .encode_utf16()
                        .flat_map(u16::to_le_bytes)
                        .collect();
                    ldap.modify(
                        dn,
                        vec![Mod::Replace(b"unicodePwd".to_vec(), HashSet::from([quoted]))],
                    )
                    .await
                }
            }
            .map_err(|error| error.to_string())
        };
        let result = pool.in_time(change).await.map_err(failed)?;
        let refused =
            |error| DeliveryError::Refused(format!("The directory refused the password: {error}"));
        result.success().map(drop).map_err(refused)
    }

    fn pool(&self, view: &Snapshot, server: &Arc<LdapServer>) -> Arc<LdapPool> {
        let (mut pools, authority) = (self.0.lock(), server.trusted_ca.and_then(|id| view.get(id)));
        if let Some(pool) = pools.get(&server.id).filter(|pool| pool.is_for(server, authority)) {
            return pool.clone();
        }
        pools.retain(|id, _| view.get(*id).is_some());
        let pool = Arc::new(LdapPool::new(server.clone(), authority.cloned()));
        pools.insert(server.id, pool.clone());
        pool
    }
}
