//! Views: records that are joined ahead of time, so that a packet needs one look-up for its client
//! and one for its user.
//!
//! Views are derived from the tables and are never stored. This file has the look-ups, and `update`
//! keeps the views in step with the tables.

mod groups;
mod replies;
mod update;

use std::sync::Arc;

use imbl::OrdSet;
use smol_str::SmolStr;

use self::replies::IndexedReply;
pub(super) use self::update::{build, update};
use super::Snapshot;
use super::clients::{RadiusClientIndex, TacacsClientIndex};
use super::policy_index::PolicyIndex;
use super::shards::ShardedHashTable;
use crate::crypto::ShortDigestKey;
use crate::model::{
    AccessRules, Account, AccountStatus, Id, LastLoginPage, LdapServer, Link, LockoutPolicy,
    LockoutRule, LoginProtection, Membership, PasswordPolicy, RadiusServer, Realm, RemoteServer,
    RequestConditions, SharedState, SmsSentCount, SmtpServer, Source, SourceDigest, Timestamp,
    Token, User, UserKind, with_normalized_username,
};

/// A persistent hash map: a copy costs nothing, and a change copies a few nodes.
type PersistentMap<K, V> =
    imbl::GenericHashMap<K, V, foldhash::fast::RandomState, imbl::shared_ptr::DefaultSharedPtr>;

/// A snapshot's views, and the live state that belongs to no single record.
#[derive(Clone, Default)]
pub(super) struct Views {
    /// The accounts of local users, by normalized name.
    pub local_accounts: ShardedHashTable<LocalAccountEntry>,
    /// The accounts of administrators, by user id. They are kept apart from the local accounts so
    /// that no network login can find one by name.
    admin_accounts: PersistentMap<u32, Arc<Account>>,
    /// The accounts of LDAP and RADIUS users, by user id.
    remote_accounts: PersistentMap<u32, Arc<Account>>,
    /// The ids of LDAP and RADIUS users, by [`RemoteServer::username_key`].
    remote_ids_by_name: PersistentMap<SmolStr, u32>,
    /// The ids of Active Directory's users, by the same kind of key made from their UPN.
    remote_ids_by_principal_name: PersistentMap<SmolStr, u32>,
    /// The ids of the tokens that are neither assigned nor locked.
    available_tokens: OrdSet<u32>,
    /// The temporary memberships, in order of their expiry.
    membership_expiries: OrdSet<(Timestamp, Id<Membership>)>,
    /// The ids of the accounting sessions that are due a Disconnect-Request.
    pub pending_disconnects: OrdSet<u32>,
    /// The reply attributes and the VLAN of each group, MAC device and policy that has any.
    owner_replies: PersistentMap<Link, Arc<IndexedReply>>,
    radius_clients: Arc<RadiusClientIndex>,
    tacacs_clients: Arc<TacacsClientIndex>,
    policy_index: PolicyIndex,
    default_password_policy: Arc<PasswordPolicy>,
    lockout_policy: LockoutPolicy,
    login_protection: LoginProtection,
    /// This is derived from the master key when the store is loaded.
    pub source_digest_key: ShortDigestKey,

    /// The users' last-login times, by page number.
    pub last_login_pages: PersistentMap<u32, SharedState<LastLoginPage>>,
    sms_sent_count: SharedState<SmsSentCount>,
}

#[derive(Clone)]
pub(super) struct LocalAccountEntry {
    /// A short name is held inline, so comparing it follows no pointer.
    normalized_name: SmolStr,
    pub account: Arc<Account>,
}

impl Snapshot {
    /// Finds a local user's account, however the name is capitalized. Administrators and remote
    /// users are never found.
    pub fn local_account_by_name(&self, username: &str) -> Option<&Arc<Account>> {
        let index = &self.views.local_accounts;
        let entry = with_normalized_username(username, |name| {
            index.find_by_hash(index.hash(name)).find(|entry| entry.normalized_name == name)
        })?;
        Some(&entry.account)
    }

    pub fn account_for_user(&self, user: &User) -> Option<&Arc<Account>> {
        match user.kind() {
            UserKind::Local => self.local_account_by_name(&user.name),
            UserKind::Admin => self.views.admin_accounts.get(&user.id.number()),
            UserKind::Ldap | UserKind::Radius => self.views.remote_accounts.get(&user.id.number()),
        }
    }

    pub fn account_by_id(&self, id: Id<User>) -> Option<&Arc<Account>> {
        self.account_for_user(self.get(id)?)
    }

    /// Finds an account by its user's id, if the user is of that kind.
    pub fn account_of_kind(&self, kind: UserKind, id: u32) -> Option<&Arc<Account>> {
        self.account_by_id(Id::new(id)).filter(|account| account.user.kind() == kind)
    }

    /// Finds the account of the user who has this name on `server`.
    pub fn remote_account(&self, server: RemoteServer, username: &str) -> Option<&Arc<Account>> {
        let id = self.views.remote_ids_by_name.get(&*server.username_key(username))?;
        self.views.remote_accounts.get(id)
    }

    /// Finds the account that had this user principal name on `server` when it was last seen.
    pub fn remote_account_by_principal_name(
        &self,
        server: RemoteServer,
        principal_name: &str,
    ) -> Option<&Arc<Account>> {
        let key = server.username_key(principal_name);
        self.views.remote_accounts.get(self.views.remote_ids_by_principal_name.get(&*key)?)
    }

    /// Finds the accounts that have this name on any LDAP or RADIUS server.
    pub fn remote_accounts_by_name(&self, username: &str) -> impl Iterator<Item = &Arc<Account>> {
        let ldap = self.table::<LdapServer>().iter().map(|server| RemoteServer::Ldap(server.id));
        let radius =
            self.table::<RadiusServer>().iter().map(|server| RemoteServer::Radius(server.id));
        ldap.chain(radius).filter_map(move |server| self.remote_account(server, username))
    }

    /// Returns the name of an LDAP or RADIUS server, which is empty if there is no such server.
    pub fn remote_server_name(&self, server: RemoteServer) -> &str {
        match server {
            RemoteServer::Ldap(id) => self.get(id).map_or("", |server| &server.name),
            RemoteServer::Radius(id) => self.get(id).map_or("", |server| &server.name),
        }
    }

    /// Iterates over the accounts of all local and remote users.
    pub fn non_admin_accounts(&self) -> impl Iterator<Item = &Arc<Account>> {
        let local = self.views.local_accounts.iter().map(|entry| &entry.account);
        local.chain(self.views.remote_accounts.values())
    }

    pub fn admin_accounts(&self) -> impl Iterator<Item = &Arc<Account>> {
        self.views.admin_accounts.values()
    }

    pub fn admins(&self) -> impl Iterator<Item = &Arc<User>> {
        self.views.admin_accounts.values().map(|account| &account.user)
    }

    /// Returns the account's status at `now`. This works on a copy of its state, and so changes
    /// nothing.
    pub fn account_status(&self, account: &Account, now: Timestamp) -> AccountStatus {
        account.status(&account.copy_state(), self.password_policy_for(account, now), now)
    }

    pub fn lockout_policy(&self) -> &LockoutPolicy {
        &self.views.lockout_policy
    }

    pub fn login_protection(&self) -> &LoginProtection {
        &self.views.login_protection
    }

    /// Returns the lockout rule for failed logins in `realm`.
    pub fn lockout_rule_for_realm(&self, realm: Id<Realm>) -> LockoutRule {
        let realm = self.get(realm).map(Arc::as_ref);
        self.views.lockout_policy.lockout_rule(realm, self.views.login_protection)
    }

    /// Returns the digest under which accounts remember `source`.
    pub fn source_digest(&self, source: Source<'_>) -> SourceDigest {
        source.digest(&self.views.source_digest_key)
    }

    /// Finds the first realm whose users are on `server`, or are local if that is `None`. If
    /// `rules` are given, only the realms that they name are searched.
    pub fn realm_for_server(
        &self,
        server: Option<RemoteServer>,
        rules: Option<&AccessRules>,
    ) -> Option<&Arc<Realm>> {
        let is_on_server = |realm: &&Arc<Realm>| realm.server == server;
        match rules {
            Some(rules) => rules.all_realms().filter_map(|id| self.get(id)).find(is_on_server),
            None => self.table::<Realm>().iter().find(is_on_server),
        }
    }

    /// Iterates over the tokens that are neither assigned nor locked, in order of id.
    pub fn available_tokens(&self) -> impl Iterator<Item = &Arc<Token>> {
        let ids = self.views.available_tokens.iter();
        let tokens = ids.filter_map(|id| self.get::<Token>(Id::new(*id)));
        // A transaction may have assigned some since its views were last refreshed.
        tokens.filter(|token| self.token_holder(token.id).is_none())
    }

    /// Finds the user that a token is assigned to.
    pub fn token_holder(&self, token: Id<Token>) -> Option<&Arc<User>> {
        self.table::<User>().linking_to(token.link()).next()
    }

    /// Returns the SMTP server that is marked as the default, or else the oldest.
    pub fn default_smtp_server(&self) -> Option<&Arc<SmtpServer>> {
        let servers = self.table::<SmtpServer>();
        servers.iter().find(|server| server.is_default).or_else(|| servers.iter().next())
    }

    pub fn sms_sent_count(&self) -> &SharedState<SmsSentCount> {
        &self.views.sms_sent_count
    }

    /// Returns true if `conditions` name no device group, or one that has this client.
    pub fn allows_device(&self, conditions: &RequestConditions, client: Link) -> bool {
        let mut groups = conditions.device_groups.iter().filter_map(|id| self.get(*id));
        conditions.device_groups.is_empty() || groups.any(|group| group.contains(client))
    }

    pub fn policy_index(&self) -> &PolicyIndex {
        &self.views.policy_index
    }

    pub fn radius_clients(&self) -> &RadiusClientIndex {
        &self.views.radius_clients
    }

    pub fn tacacs_clients(&self) -> &TacacsClientIndex {
        &self.views.tacacs_clients
    }
}
