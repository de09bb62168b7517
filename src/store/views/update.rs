//! Builds a snapshot's views from its tables, and keeps them in step when records change.

use std::collections::BTreeSet;
use std::sync::Arc;

use smol_str::SmolStr;

use super::{LocalAccountEntry, replies};
use crate::model::{
    Account, AccountingSession, AttributeOwner, Id, LastLoginPage, Membership, Token, User,
    UserKind, normalize_username, with_normalized_username,
};
use crate::store::clients::{RadiusClientIndex, TacacsClientIndex};
use crate::store::policy_index::PolicyIndex;
use crate::store::{RecordChange, Snapshot};
use crate::wire::radius::SharedSecret;

/// Builds every view of a snapshot that has just been loaded.
pub(in crate::store) fn build(snapshot: &mut Snapshot) {
    // Each table is cloned, which is cheap, so that the snapshot can change during the loop.
    for user in snapshot.table::<User>().clone().iter() {
        snapshot.index_account(user.clone());
    }
    for membership in snapshot.table::<Membership>().clone().iter() {
        snapshot.index_membership(membership);
    }
    snapshot.index_all_owner_replies();
    for token in snapshot.table::<Token>().clone().iter() {
        snapshot.index_token(token.id);
    }
    for session in snapshot.table::<AccountingSession>().clone().iter() {
        snapshot.index_session(session.id);
    }
    snapshot.index_radius_clients();
    snapshot.index_tacacs_clients();
    snapshot.views.policy_index = PolicyIndex::build(snapshot);
    snapshot.cache_default_policies();
}

/// Rebuilds only the parts of the views that `changes` affect. The tables already have `changes`.
pub(in crate::store) fn update(snapshot: &mut Snapshot, changes: &[RecordChange]) {
    let mut affected_users = BTreeSet::new();
    let mut affected_owners = BTreeSet::new();
    let mut affected_tokens = BTreeSet::new();
    for change in changes {
        // Every changed account is removed before any is added back, since one user may have taken
        // over another's name.
        for user in change.versions::<User>() {
            snapshot.remove_account(user);
            affected_tokens.extend(user.token);
            affected_users.insert(user.id);
        }
        for membership in change.versions::<Membership>() {
            snapshot.index_membership(membership);
            affected_users.insert(membership.user);
        }
        for owner in replies::owners_affected_by(change) {
            if let AttributeOwner::User(id) = owner {
                affected_users.insert(id);
            } else {
                affected_owners.insert(owner);
            }
        }
        snapshot.index_sessions_affected_by(change);
        if let Some(token) = change.link.as_id::<Token>() {
            affected_tokens.insert(token);
            if let Some(holder) = snapshot.token_holder(token) {
                affected_users.insert(holder.id);
            }
        }
    }

    for id in affected_users {
        if let Some(user) = snapshot.get(id) {
            snapshot.index_account(user.clone());
        }
    }
    for id in affected_tokens {
        snapshot.index_token(id);
    }
    for owner in affected_owners {
        snapshot.index_owner_reply(owner);
    }
    if changes.iter().any(|change| RadiusClientIndex::depends_on(change.link.kind)) {
        snapshot.index_radius_clients();
    }
    if changes.iter().any(|change| TacacsClientIndex::depends_on(change.link.kind)) {
        snapshot.index_tacacs_clients();
    }
    if changes.iter().any(|change| PolicyIndex::conditions_depend_on(change.link.kind)) {
        snapshot.views.policy_index = PolicyIndex::build(snapshot);
    } else if changes.iter().any(|change| PolicyIndex::clients_depend_on(change.link.kind)) {
        snapshot.views.policy_index = snapshot.views.policy_index.with_clients_of(snapshot);
    }
    snapshot.cache_default_policies();
}

fn principal_name_key(user: &User) -> Option<SmolStr> {
    let remote = user.remote.as_ref().filter(|remote| !remote.principal_name.is_empty())?;
    Some(remote.server.username_key(&remote.principal_name).into())
}

impl Snapshot {
    /// Joins a user with their groups, token and reply attributes, and indexes the account.
    fn index_account(&mut self, user: Arc<User>) {
        let id = user.id.number();
        let page_number = LastLoginPage::page_number(user.id);
        let last_login_page = self.views.last_login_pages.entry(page_number).or_default().clone();
        let account = Arc::new(Account {
            groups: self.collect_groups(user.id),
            token: user.token.and_then(|token| self.get(token)).cloned(),
            reply_attributes: self
                .attributes_owned_by(AttributeOwner::User(user.id))
                .cloned()
                .collect(),
            last_login_page,
            user,
        });

        let user = &account.user;
        let views = &mut self.views;
        if let Some(remote) = &user.remote
            && !remote.is_name_reassigned
        {
            views.remote_ids_by_name.insert(remote.server.username_key(&user.name).into(), id);
        }
        if let Some(key) = principal_name_key(user) {
            views.remote_ids_by_principal_name.insert(key, id);
        }
        match user.kind() {
            UserKind::Local => {
                let normalized_name = SmolStr::from(normalize_username(&user.name));
                let hash = views.local_accounts.hash(&normalized_name);
                views.local_accounts.remove(hash, |entry| entry.normalized_name == normalized_name);
                views.local_accounts.insert(hash, LocalAccountEntry { normalized_name, account });
            }
            UserKind::Admin => {
                views.admin_accounts.insert(id, account);
            }
            UserKind::Ldap | UserKind::Radius => {
                views.remote_accounts.insert(id, account);
            }
        }
    }

    fn remove_account(&mut self, user: &User) {
        let id = user.id.number();
        let views = &mut self.views;
        if let Some(server) = user.remote_server() {
            let name_key = server.username_key(&user.name);
            // The name may belong to another user by now.
            if views.remote_ids_by_name.get(name_key.as_str()) == Some(&id) {
                views.remote_ids_by_name.remove(name_key.as_str());
            }
        }
        if let Some(key) = principal_name_key(user)
            && views.remote_ids_by_principal_name.get(&key) == Some(&id)
        {
            views.remote_ids_by_principal_name.remove(&key);
        }
        match user.kind() {
            UserKind::Local => with_normalized_username(&user.name, |name| {
                let hash = views.local_accounts.hash(name);
                views.local_accounts.remove(hash, |entry| entry.normalized_name == name);
            }),
            UserKind::Admin => {
                views.admin_accounts.remove(&id);
            }
            UserKind::Ldap | UserKind::Radius => {
                views.remote_accounts.remove(&id);
            }
        }
    }

    fn index_token(&mut self, id: Id<Token>) {
        let is_unlocked = self.get(id).is_some_and(|token| !token.locked);
        if is_unlocked && self.token_holder(id).is_none() {
            self.views.available_tokens.insert(id.number());
        } else {
            self.views.available_tokens.remove(&id.number());
        }
    }

    fn index_radius_clients(&mut self) {
        let index = RadiusClientIndex::build(self, |client| SharedSecret::new(&client.secret));
        self.views.radius_clients = Arc::new(index);
    }

    fn index_tacacs_clients(&mut self) {
        // TACACS+ computes nothing ahead of time from its shared secret.
        self.views.tacacs_clients = Arc::new(TacacsClientIndex::build(self, |_| ()));
    }

    /// Copies the settings that every login reads to where it needs no look-up.
    fn cache_default_policies(&mut self) {
        self.views.lockout_policy = *self.singleton();
        self.views.login_protection = *self.singleton();
        self.views.default_password_policy = self.singleton();
    }
}
