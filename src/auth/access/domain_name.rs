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

    fn account(&self, view: &'v Snapshot, name: &str) -> Option<&'v Arc<Account>> {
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
        let is_realm_of_policy = |realm_name: &str| {
            let realm = view.table::<Realm>().find_by_key(&normalize_username(realm_name.trim()));
            realm.is_some_and(|realm| rules.has_realm(realm.id))
        };
        let mut domains = rules.all_realms().filter_map(|id| DomainRealm::find(view, id));
        let domain = if let Some(qualified) = UsernameFormat::Backslash.split(name) {
            if is_realm_of_policy(qualified.realm) {
                return None;
            }
            DomainRealm::find(view, rules.default_realm?)?
        } else if let Some(domain) = domains.find(|it| it.implied_account_name(name).is_some()) {
            domain
        } else {
            if is_realm_of_policy(UsernameFormat::At.split(name)?.realm) {
                return None;
            }
            DomainRealm::find(view, rules.default_realm?)?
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
