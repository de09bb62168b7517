//! Step 2: finds the realm, and any account, that a request is for.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Identity, SelectedPolicy, UserLookup, certificate};
use crate::auth::RequestContext;
use crate::auth::context::RealmChoice;
use crate::model::{
    AccessRules, Account, Id, Realm, Reason, RemoteServer, User, UsernameFormat, normalize_username,
};
use crate::store::Snapshot;

/// The realm of local users is the first, and cannot be deleted.
const LOCAL_REALM: Id<Realm> = Id::FIRST;

/// The result of step 2. It borrows from the snapshot (`'v`) and from the typed name (`'n`).
pub struct ResolvedUser<'v, 'n> {
    /// An administrator who is found by name has no realm, and gets `Id::default()`. The global
    /// lockout policy then applies.
    pub realm: Id<Realm>,
    /// The server that keeps the realm's passwords, or `None` for a local user.
    pub server: Option<RemoteServer>,
    /// The name without its realm, unless `has_domain` is set.
    pub name: Cow<'n, str>,
    /// True if `name` is a UPN or `DOMAIN\name`, which only Active Directory can resolve for sure.
    pub has_domain: bool,
    /// The user's record. A remote user may have none yet, and their directory has the last word.
    pub account: Option<&'v Arc<Account>>,
}

/// What to do with a leading `DOMAIN\` in a name, whatever the policy's username format is.
#[derive(Clone, Copy)]
pub enum WindowsDomain {
    /// The domain gets no special treatment.
    Keep,
    /// The domain selects the realm of that name, or is dropped if the policy has no such realm.
    Strip,
    /// The name is from a certificate. A UPN of Active Directory is kept whole.
    InCertificate,
}

impl<'v, 'n> ResolvedUser<'v, 'n> {
    pub(super) fn resolve(
        view: &'v Snapshot,
        context: &RequestContext<'_>,
        policy: &SelectedPolicy<'_>,
        identity: Identity<'n>,
    ) -> Result<Self, Reason> {
        let name = identity.username;
        let rules = policy.access_rules();
        let realm_choice = context.requester.realm_choice();
        match identity.lookup {
            UserLookup::Name | UserLookup::WindowsName => {}
            UserLookup::Certificate(chain) => {
                return certificate::resolve_holder(view, policy, chain, context.time);
            }
            UserLookup::SessionHolder(user) => {
                let holder = Self::of_account(view, name, view.account_by_id(user));
                if realm_choice == RealmChoice::Administrators {
                    return Ok(holder);
                }
                let account = holder.account.ok_or(Reason::UnknownUser)?;
                return Ok(Self { realm: find_realm_of(view, policy, &account.user)?, ..holder });
            }
            UserLookup::Resolved { realm, user, .. } => {
                if realm_choice == RealmChoice::ByPolicy && !rules.has_realm(realm) {
                    return Err(Reason::UnknownRealm);
                }
                return Ok(Self {
                    realm,
                    ..Self::of_account(view, name, view.account_by_id(user))
                });
            }
        }
        match realm_choice {
            RealmChoice::ByPolicy => Self::by_policy(view, rules, name, identity.windows_domain()),
            RealmChoice::Given(realm) => Self::in_realm(view, realm, name),
            RealmChoice::Any => Ok(Self::in_any_realm(view, name)),
            RealmChoice::Administrators => Ok(Self::administrator(view, name)),
            RealmChoice::SignedIn(user) => {
                Ok(Self::of_account(view, name, view.account_by_id(user)))
            }
        }
    }

    /// Resolves a name that may include one of the realms in `rules`.
    pub fn by_policy(
        view: &'v Snapshot,
        rules: &AccessRules,
        name: &'n str,
        windows_domain: WindowsDomain,
    ) -> Result<Self, Reason> {
        if let Some(local_user) = Self::local_by_whole_name(view, rules, name) {
            return Ok(local_user);
        }
        let may_have_domain = match windows_domain {
            WindowsDomain::InCertificate if !name.contains('\\') => true,
            _ => rules.name_form == UsernameFormat::Any,
        };
        if may_have_domain && let Some(domain_user) = Self::in_domain(view, rules, name) {
            return Ok(domain_user);
        }
        let windows_name = match windows_domain {
            WindowsDomain::Keep | WindowsDomain::InCertificate => None,
            WindowsDomain::Strip => UsernameFormat::Backslash.split(name),
        };
        for qualified in rules.name_form.readings(name).chain(windows_name) {
            let realm_key = normalize_username(qualified.realm.trim());
            if let Some(realm) = view.table::<Realm>().find_by_key(&realm_key)
                && rules.has_realm(realm.id)
            {
                return Self::in_realm(view, realm.id, qualified.username);
            }
        }
        let default_realm = rules.default_realm.ok_or(Reason::UnknownRealm)?;
        let bare_name = windows_name.map_or(name, |qualified| qualified.username);
        Self::in_realm(view, default_realm, bare_name)
    }

    /// Finds a local user whose name is all of `name`. This comes before any realm is split off,
    /// because a local name may itself contain `@`.
    fn local_by_whole_name(view: &'v Snapshot, rules: &AccessRules, name: &'n str) -> Option<Self> {
        if rules.default_realm == Some(LOCAL_REALM) {
            let account = Some(view.local_account_by_name(name)?);
            return Some(Self {
                realm: LOCAL_REALM,
                server: None,
                name: name.into(),
                has_domain: false,
                account,
            });
        }
        if !name.contains('@') {
            return None;
        }
        let mut candidates =
            rules.all_realms().filter_map(|id| Self::in_realm(view, id, name).ok());
        candidates.find(|user| user.server.is_none() && user.account.is_some())
    }

    /// Resolves a name that has no realm in it, within the given realm.
    pub fn in_realm(view: &'v Snapshot, realm: Id<Realm>, name: &'n str) -> Result<Self, Reason> {
        let server = view.get(realm).ok_or(Reason::UnknownRealm)?.server;
        let Some(remote_server) = server else {
            let account = view.local_account_by_name(name);
            return Ok(Self { realm, server, name: name.into(), has_domain: false, account });
        };
        let account = view.remote_account(remote_server, name);
        Ok(Self { realm, server, name: name.trim().into(), has_domain: false, account })
    }

    /// Finds the local user of that name, or else the remote user if there is exactly one.
    pub fn in_any_realm(view: &'v Snapshot, name: &'n str) -> Self {
        if let Some(local_account) = view.local_account_by_name(name) {
            return Self::of_account(view, name, Some(local_account));
        }
        let mut remote_accounts = view.remote_accounts_by_name(name);
        let first = remote_accounts.next();
        let is_ambiguous = remote_accounts.next().is_some();
        Self::of_account(view, name, if is_ambiguous { None } else { first })
    }

    fn administrator(view: &'v Snapshot, name: &'n str) -> Self {
        let user = view.table::<User>().find_by_key(&User::admin_key(name));
        let account = user.and_then(|user| view.account_for_user(user));
        Self { realm: Id::default(), server: None, name: name.into(), has_domain: false, account }
    }

    /// Describes an account that was found without a realm. It gets the first realm of its server.
    pub(in crate::auth) fn of_account(
        view: &'v Snapshot,
        name: &'n str,
        account: Option<&'v Arc<Account>>,
    ) -> Self {
        let server = account.and_then(|account| account.user.remote_server());
        let realm = view.realm_for_server(server, None).map(|realm| realm.id).unwrap_or_default();
        Self { realm, server, name: name.into(), has_domain: false, account }
    }
}

/// Returns false if the realm admits only imported users, and this is not one. `user` is `None` for
/// a remote user who has no record.
pub fn realm_admits(realm: &Realm, user: Option<&User>) -> bool {
    if realm.server.is_none() || !realm.imported_only {
        return true;
    }
    user.and_then(|user| user.remote.as_ref()).is_some_and(|remote| remote.imported)
}

/// Finds the first of the policy's realms in which `user` could log in.
fn find_realm_of(
    view: &Snapshot,
    policy: &SelectedPolicy<'_>,
    user: &User,
) -> Result<Id<Realm>, Reason> {
    if user.admin.is_some() {
        return Err(Reason::UnknownRealm);
    }
    for realm in policy.access_rules().all_realms().filter_map(|id| view.get(id)) {
        if realm.server != user.remote_server() || !realm_admits(realm, Some(user)) {
            continue;
        }
        // An application could not tell a remote user from a local one who is called `name@realm`.
        let is_ambiguous = matches!(policy, SelectedPolicy::Oauth(_))
            && realm.server.is_some()
            && view.local_account_by_name(&format!("{}@{}", user.name, realm.name)).is_some();
        if !is_ambiguous {
            return Ok(realm.id);
        }
    }
    Err(Reason::UnknownRealm)
}
