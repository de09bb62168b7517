//! Finds the realm, and any account, that a name stands for.

use std::sync::Arc;

use super::{Login, Proof, RealmChoice};
use crate::crypto::chap::ChapResponse;
use crate::model::{
    AccessRules, Account, Id, Realm, Reason, RemoteServer, User, normalize_username,
};
use crate::store::Snapshot;

pub struct ResolvedUser<'v, 'n> {
    pub realm: Id<Realm>,
    pub server: Option<RemoteServer>,
    /// Without its realm.
    pub name: &'n str,
    /// A directory has the last word on this.
    pub account: Option<&'v Arc<Account>>,
}

impl<'v, 'n> ResolvedUser<'v, 'n> {
    pub(super) fn of(view: &'v Snapshot, login: &'n Login<'_>) -> Result<Self, Reason> {
        let name = &*login.username;
        match login.asker.realm {
            RealmChoice::ByName => {
                let drops_domain =
                    matches!(login.proof, Proof::Response(ChapResponse::MsChapV2(_)));
                Self::by_policy(view, &login.admission, name, drops_domain)
            }
            RealmChoice::Given(realm) => Self::in_realm(view, realm, name),
            RealmChoice::Any => Ok(Self::in_any_realm(view, name)),
            RealmChoice::Administrators => {
                let user = view.table::<User>().find_by_key(&User::admin_key(name));
                let account = user.and_then(|user| view.account_for_user(user));
                // No realm has id 0, so the global lockout policy applies.
                Ok(Self { realm: Id::default(), server: None, name, account })
            }
            RealmChoice::Known(user) => Ok(Self::holding(view, name, view.account_by_id(user))),
        }
    }

    /// With `drops_domain`, what Windows puts before a name is passed over unless it is a realm.
    pub fn by_policy(
        view: &'v Snapshot,
        admission: &AccessRules,
        name: &'n str,
        drops_domain: bool,
    ) -> Result<Self, Reason> {
        // A local name may itself contain @.
        if admission.default_realm == Some(Id::FIRST)
            && let account @ Some(_) = view.local_account_by_name(name)
        {
            return Ok(Self { realm: Id::FIRST, server: None, name, account });
        }
        let local = admission.all_realms().filter_map(|id| Self::in_realm(view, id, name).ok());
        if let Some(whole) = local
            .filter(|_| name.contains('@'))
            .find(|named| named.server.is_none() && named.account.is_some())
        {
            return Ok(whole);
        }
        let windows = name.split_once('\\').filter(|_| drops_domain);
        for (realm, bare) in admission.name_form.split(name).into_iter().chain(windows) {
            let realm = view
                .table::<Realm>()
                .find_by_key(&normalize_username(realm.trim()))
                .map(|realm| realm.id);
            if let Some(realm) = realm.filter(|id| admission.all_realms().any(|own| own == *id)) {
                return Self::in_realm(view, realm, bare);
            }
        }
        let realm = admission.default_realm.ok_or(Reason::UnknownRealm)?;
        Self::in_realm(view, realm, windows.map_or(name, |(_, bare)| bare))
    }

    pub fn in_realm(view: &'v Snapshot, realm: Id<Realm>, name: &'n str) -> Result<Self, Reason> {
        let server = view.get(realm).ok_or(Reason::UnknownRealm)?.server;
        let (name, account) = match server {
            None => (name, view.local_account_by_name(name)),
            Some(server) => (name.trim(), view.remote_account(server, name)),
        };
        Ok(Self { realm, server, name, account })
    }

    /// The local user, or else the one remote user, of that name.
    pub fn in_any_realm(view: &'v Snapshot, name: &'n str) -> Self {
        let account = view.local_account_by_name(name).or_else(|| {
            let mut remote = view.remote_accounts_by_name(name);
            remote.next().filter(|_| remote.next().is_none())
        });
        Self::holding(view, name, account)
    }

    fn holding(view: &'v Snapshot, name: &'n str, account: Option<&'v Arc<Account>>) -> Self {
        let server = account.and_then(|account| account.user.remote_server());
        let realm = view.realm_for_server(server, None);
        Self { realm: realm.map(|realm| realm.id).unwrap_or_default(), server, name, account }
    }
}
