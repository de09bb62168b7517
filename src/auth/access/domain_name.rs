//! Reads the names by which Windows knows a user of Active Directory: `ann`, `CORP\ann`, and a user
//! principal name (UPN) such as `a.smith@example.com`.
//!
//! The part of a UPN before its `@` may be another person's account name, so a UPN is always looked
//! up whole first. What is found here is provisional. The directory has the last word.

use std::sync::Arc;

use super::ResolvedUser;
use crate::model::{
    AccessRules, Account, Id, LdapPreset, LdapServer, Realm, RemoteServer, UsernameFormat,
    normalize_username,
};
use crate::store::Snapshot;

/// A realm whose users are in Active Directory.
pub(in crate::auth) struct DomainRealm<'v> {
    realm: &'v Realm,
    server: &'v LdapServer,
}

impl<'v> DomainRealm<'v> {
    pub fn find(view: &'v Snapshot, id: Id<Realm>) -> Option<Self> {
        let realm = view.get(id)?;
        let RemoteServer::Ldap(server) = realm.server? else {
            return None;
        };
        let server = view.get(server)?;
        if server.preset != LdapPreset::ActiveDirectory {
            return None;
        }
        Some(Self { realm, server })
    }

    /// Returns the account name in `ann@SUFFIX`, if the suffix is the realm's name or the domain's.
    /// That reading counts only if nobody has the whole name as their UPN.
    pub fn implied_account_name<'n>(&self, name: &'n str) -> Option<&'n str> {
        let qualified = UsernameFormat::At.split(name)?;
        let suffix = normalize_username(qualified.realm);
        if suffix == normalize_username(&self.realm.name) || suffix == self.server.dns_domain() {
            return Some(qualified.username);
        }
        None
    }

    pub fn account(&self, view: &'v Snapshot, name: &str) -> Option<&'v Arc<Account>> {
        let server = RemoteServer::Ldap(self.server.id);
        if let Some(qualified) = UsernameFormat::Backslash.split(name) {
            return view.remote_account(server, qualified.username);
        }
        view.remote_account(server, name)
            .or_else(|| view.remote_account_by_principal_name(server, name))
            .or_else(|| view.remote_account(server, self.implied_account_name(name)?))
    }
}

impl<'v, 'n> ResolvedUser<'v, 'n> {
    /// Resolves a name that has a domain in it, if it is for one of the policy's realms in Active
    /// Directory. A name whose domain is a realm of another kind is left to the caller.
    pub(super) fn in_domain(
        view: &'v Snapshot,
        rules: &AccessRules,
        name: &'n str,
    ) -> Option<Self> {
        let name = name.trim();
        let domain = match UsernameFormat::Backslash.split(name) {
            Some(qualified) => domain_for_netbios_name(view, rules, qualified.realm)?,
            None => domain_for_principal_name(view, rules, name)?,
        };
        Some(Self {
            realm: domain.realm.id,
            server: domain.realm.server,
            name: name.into(),
            has_domain: true,
            account: domain.account(view, name),
        })
    }
}

fn realm_named(view: &Snapshot, name: &str) -> Option<Id<Realm>> {
    view.table::<Realm>().find_by_key(&normalize_username(name.trim())).map(|realm| realm.id)
}

/// A realm's own name needs no directory to confirm it. Any other may be the default realm's.
fn domain_for_netbios_name<'v>(
    view: &'v Snapshot,
    rules: &AccessRules,
    netbios_name: &str,
) -> Option<DomainRealm<'v>> {
    if realm_named(view, netbios_name).is_some() {
        return None;
    }
    DomainRealm::find(view, rules.default_realm?)
}

/// Chooses the realm that has the UPN's suffix as its name, or else as its domain's. Any other suffix
/// may be an alternative one of the default realm.
fn domain_for_principal_name<'v>(
    view: &'v Snapshot,
    rules: &AccessRules,
    name: &str,
) -> Option<DomainRealm<'v>> {
    let suffix = UsernameFormat::At.split(name)?.realm;
    if let Some(realm) = realm_named(view, suffix).filter(|realm| rules.has_realm(*realm)) {
        return DomainRealm::find(view, realm);
    }
    for domain in rules.all_realms().filter_map(|id| DomainRealm::find(view, id)) {
        if domain.implied_account_name(name).is_some() {
            return Some(domain);
        }
    }
    DomainRealm::find(view, rules.default_realm?)
}
