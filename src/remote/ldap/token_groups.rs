//! Finds a user's groups in Active Directory, from the attribute `tokenGroups`.
//!
//! That attribute lists the SIDs of the groups that Windows itself would count: the security groups
//! at any depth, and the primary group, but nothing that is reached through a distribution list.
//! Only the groups in `group_map` matter, so those are looked up by DN, and their SIDs are cached.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ldap3::{Ldap, ldap_escape};
use tokio::sync::Mutex;

use super::LdapError;
use super::entry::SID_ATTRIBUTE;
use super::search::{self, SubtreeSearch};
use crate::model::{LdapServer, normalize_dn};

/// A mapped group that is renamed, or deleted and made again, is noticed within this time.
const SID_LIFETIME: Duration = Duration::from_secs(60);
const GROUPS_PER_SEARCH: usize = 100;
const TOKEN_GROUPS_ATTRIBUTE: &str = "tokengroups";

/// The normalized DN of each mapped group that the directory has, by its SID.
pub(super) struct MappedGroups {
    dns_by_sid: HashMap<Vec<u8>, String>,
    fetched_at: Instant,
}

#[derive(Default)]
pub(super) struct MappedGroupCache(Mutex<Option<Arc<MappedGroups>>>);

impl MappedGroupCache {
    /// Returns the mapped groups. If they must be fetched, other callers wait for the result.
    pub async fn get(
        &self,
        ldap: &mut Ldap,
        server: &LdapServer,
    ) -> Result<Arc<MappedGroups>, LdapError> {
        let mut cached = self.0.lock().await;
        if let Some(groups) = cached.as_ref()
            && groups.fetched_at.elapsed() < SID_LIFETIME
        {
            return Ok(groups.clone());
        }
        let groups = Arc::new(MappedGroups::fetch(ldap, server).await?);
        *cached = Some(groups.clone());
        Ok(groups)
    }
}

impl MappedGroups {
    pub async fn fetch(ldap: &mut Ldap, server: &LdapServer) -> Result<Self, LdapError> {
        let mut clauses_by_domain: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for mapping in &server.group_map {
            let dn = normalize_dn(&mapping.dn);
            let clause = format!("(distinguishedName={})", ldap_escape(&dn));
            if let Some(domain) = domain_of(&dn) {
                clauses_by_domain.entry(domain.into()).or_default().push(clause);
            }
        }

        let mut dns_by_sid = HashMap::new();
        for (domain, clauses) in &clauses_by_domain {
            for chunk in clauses.chunks(GROUPS_PER_SEARCH) {
                let filter = format!("(&(objectClass=group)(|{}))", chunk.concat());
                let search = SubtreeSearch {
                    base_dn: domain,
                    filter: &filter,
                    attributes: &[SID_ATTRIBUTE],
                };
                let groups = match search.run(ldap, server).await {
                    Err(error) if error.is_unknown_base() => break,
                    result => result?,
                };
                for group in groups {
                    if let [sid] = group.binary_values(SID_ATTRIBUTE) {
                        dns_by_sid.insert(sid.clone(), normalize_dn(&group.dn));
                    }
                }
            }
        }
        Ok(Self { dns_by_sid, fetched_at: Instant::now() })
    }

    /// Returns the DNs in `group_map` that the directory has no group for.
    pub fn unknown_dns(&self, server: &LdapServer) -> Vec<String> {
        let known = HashSet::<&String>::from_iter(self.dns_by_sid.values());
        let mapped = server.group_map.iter().map(|mapping| &mapping.dn);
        mapped.filter(|dn| !known.contains(&normalize_dn(dn))).cloned().collect()
    }

    /// Returns the normalized DNs of the mapped groups that the entry `user_dn` is in.
    pub async fn of_user(
        &self,
        mut ldap: Ldap,
        server: &LdapServer,
        user_dn: &str,
    ) -> Result<HashSet<String>, LdapError> {
        if server.group_map.is_empty() {
            return Ok(HashSet::new());
        }
        let entry = search::read_entry(&mut ldap, server, user_dn, TOKEN_GROUPS_ATTRIBUTE).await?;
        let sids = entry.binary_values(TOKEN_GROUPS_ATTRIBUTE);
        // Every account has a primary group. To go on without groups could lift a restriction.
        if sids.is_empty() {
            return Err(LdapError::UnreadableTokenGroups { dn: user_dn.into() });
        }
        Ok(sids.iter().filter_map(|sid| self.dns_by_sid.get(sid)).cloned().collect())
    }
}

/// Returns the `dc=` components at the end of a normalized DN.
fn domain_of(dn: &str) -> Option<&str> {
    let mut domain = None;
    for (comma, _) in dn.rmatch_indices(',') {
        let suffix = dn.get(comma + 1..)?;
        if !suffix.starts_with("dc=") {
            break;
        }
        domain = Some(suffix);
    }
    domain
}

#[cfg(test)]
mod tests {
    use super::domain_of;

    #[test]
    fn a_domain_is_the_trailing_dc_components() {
        assert_eq!(domain_of("cn=vpn,ou=groups,dc=corp,dc=test"), Some("dc=corp,dc=test"));
        assert_eq!(domain_of("cn=a,dc=x,ou=b,dc=test"), Some("dc=test"));
        assert_eq!(domain_of("cn=vpn,o=corp"), None);
    }
}
