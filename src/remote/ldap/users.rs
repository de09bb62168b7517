//! Finds one user for a login, or all users for an import, together with their groups.

use futures_util::future::try_join_all;
use ldap3::Ldap;

use super::LdapError;
use super::entry::{LdapUserEntry, RawLdapEntry, user_attributes};
use super::groups::{self, MembershipIndex};
use super::names::{DirectoryName, NetbiosName};
use super::search::SubtreeSearch;
use super::token_groups::{MappedGroupCache, MappedGroups};
use crate::model::{LdapPreset, LdapServer};

/// An import from Active Directory asks for the groups of this many users at once.
const CONCURRENT_GROUP_READS: usize = 16;

/// What has been learnt about a domain of Active Directory, so that a login need not ask again.
#[derive(Default)]
pub(super) struct DomainCache {
    mapped_groups: MappedGroupCache,
    netbios_name: NetbiosName,
}

pub(super) async fn find_by_name(
    ldap: &mut Ldap,
    server: &LdapServer,
    cache: &DomainCache,
    name: DirectoryName<'_>,
) -> Result<Option<LdapUserEntry>, LdapError> {
    let Some(entry) = &name.find_entry(ldap, server, &cache.netbios_name).await? else {
        return Ok(None);
    };
    let Some(mut user) = entry.to_user(server)? else { return Ok(None) };

    let group_dns = match server.preset {
        LdapPreset::OpenLdap => groups::search_groups_of(ldap, server, entry, &user.name).await?,
        LdapPreset::ActiveDirectory => {
            let mapped_groups = cache.mapped_groups.get(ldap, server).await?;
            mapped_groups.of_user(ldap.clone(), server, &user.dn).await?
        }
    };
    user.groups = server.mapped_groups(|dn| group_dns.contains(dn));
    Ok(Some(user))
}

/// Lists every user that the import filter selects.
pub(super) async fn list_all(
    ldap: &mut Ldap,
    server: &LdapServer,
) -> Result<Vec<LdapUserEntry>, LdapError> {
    let filter = format!(
        "(&({}=*){}{}{})",
        server.username_attribute(),
        server.user_filter(),
        server.enabled_filter(),
        server.import_filter
    );
    let attributes = user_attributes(server);
    let search =
        SubtreeSearch { base_dn: &server.base_dn, filter: &filter, attributes: &attributes };
    let entries = search.run(ldap, server).await?;
    let mut users = Vec::new();
    for entry in &entries {
        users.extend(entry.to_user(server)?);
    }
    match server.preset {
        LdapPreset::OpenLdap => add_listed_groups(ldap, server, &entries, &mut users).await?,
        LdapPreset::ActiveDirectory => add_token_groups(ldap, server, &mut users).await?,
    }
    Ok(users)
}

async fn add_listed_groups(
    ldap: &mut Ldap,
    server: &LdapServer,
    entries: &[RawLdapEntry],
    users: &mut [LdapUserEntry],
) -> Result<(), LdapError> {
    let memberships = MembershipIndex::fetch(ldap, server, entries).await?;
    for user in users {
        let group_dns = memberships.groups_of(user);
        user.groups = server.mapped_groups(|dn| group_dns.contains(dn));
    }
    Ok(())
}

/// Active Directory gives `tokenGroups` for only one entry at a time.
async fn add_token_groups(
    ldap: &mut Ldap,
    server: &LdapServer,
    users: &mut [LdapUserEntry],
) -> Result<(), LdapError> {
    let mapped_groups = MappedGroups::fetch(ldap, server).await?;
    for batch in users.chunks_mut(CONCURRENT_GROUP_READS) {
        let mut reads = Vec::new();
        for user in batch.iter() {
            reads.push(mapped_groups.of_user(ldap.clone(), server, &user.dn));
        }
        let groups_by_user = try_join_all(reads).await?;
        for (user, group_dns) in batch.iter_mut().zip(groups_by_user) {
            user.groups = server.mapped_groups(|dn| group_dns.contains(dn));
        }
    }
    Ok(())
}
