//! Finds one user for a login, or all users for an import, together with their groups.

use ldap3::{Ldap, ldap_escape};

use super::LdapError;
use super::entry::{LdapUserEntry, RawLdapEntry, user_attributes};
use super::groups::{self, MembershipIndex};
use super::search::SubtreeSearch;
use crate::model::LdapServer;

/// Finds the user with this name. A name that several entries have matches nobody.
pub(super) async fn find_by_name(
    ldap: &mut Ldap,
    server: &LdapServer,
    username: &str,
) -> Result<Option<LdapUserEntry>, LdapError> {
    let filter = format!(
        "(&({}={}){})",
        server.username_attribute(),
        ldap_escape(username),
        server.user_filter()
    );
    let entries = search_users(ldap, server, &filter).await?;
    let [entry] = entries.as_slice() else { return Ok(None) };
    let Some(mut user) = entry.to_user(server)? else { return Ok(None) };

    let group_dns = groups::search_groups_of(ldap, server, entry, &user.name).await?;
    user.groups = server.mapped_groups(|dn| group_dns.contains(dn));
    Ok(Some(user))
}

/// Lists every user that the import filter selects.
pub(super) async fn list_all(
    ldap: &mut Ldap,
    server: &LdapServer,
) -> Result<Vec<LdapUserEntry>, LdapError> {
    let filter = format!(
        "(&({}=*){}{})",
        server.username_attribute(),
        server.user_filter(),
        server.import_filter
    );
    let entries = search_users(ldap, server, &filter).await?;
    let memberships = MembershipIndex::fetch(ldap, server, &entries).await?;

    let mut users = Vec::new();
    for entry in entries {
        let Some(mut user) = entry.to_user(server)? else { continue };
        let group_dns = memberships.groups_of(&user);
        user.groups = server.mapped_groups(|dn| group_dns.contains(dn));
        users.push(user);
    }
    Ok(users)
}

async fn search_users(
    ldap: &mut Ldap,
    server: &LdapServer,
    filter: &str,
) -> Result<Vec<RawLdapEntry>, LdapError> {
    let attributes = user_attributes(server);
    let search = SubtreeSearch { base_dn: &server.base_dn, filter, attributes: &attributes };
    search.run(ldap, server).await
}
