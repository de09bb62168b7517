//! Records joined ahead of time, so that a packet needs one look-up for its client and one for
//! its user.

use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::OrdSet;
use smol_str::SmolStr;

use super::devices::ClientIndex;
use super::shards::ShardedHashTable;
use super::table::PersistentMap;
use super::{RecordChange, ResolvedClient, Snapshot};
use crate::model::{
    AccessRules, Account, AccountStatus, AccountingSession, AttributeOwner, Group, Id,
    LastLoginPage, LdapServer, Link, LockoutPolicy, LockoutRule, Membership, PasswordPolicy,
    RadiusPolicy, RadiusServer, Realm, Record, RemoteServer, ReplyAttribute, SharedState,
    SmsSentCount, SmtpServer, TacacsPolicy, Timestamp, Token, User, UserKind, normalize_username,
    with_normalized_username,
};
use crate::wire::radius::SharedSecret;

pub type ResolvedRadiusClient = ResolvedClient<RadiusPolicy, SharedSecret>;
pub type ResolvedTacacsClient = ResolvedClient<TacacsPolicy, ()>;

#[derive(Clone, Default)]
pub(super) struct Views {
    /// By folded name, which sits in the table itself if it is short.
    pub accounts: ShardedHashTable<(SmolStr, Arc<Account>)>,
    /// By id. They are apart, so that no login can find one by name.
    admins: PersistentMap<u32, Arc<Account>>,
    /// By id.
    remote: PersistentMap<u32, Arc<Account>>,
    /// Their ids, by [`Server::name_key`].
    remote_names: PersistentMap<SmolStr, u32>,
    /// Those with no holder and no lock.
    free_tokens: OrdSet<u32>,
    pub doomed: OrdSet<u32>,
    pub sms_sent: SharedState<SmsSentCount>,
    default_passwords: Arc<PasswordPolicy>,
    group_replies: PersistentMap<u32, Arc<[Arc<ReplyAttribute>]>>,
    /// By page.
    pub login_times: PersistentMap<u32, SharedState<LastLoginPage>>,
    radius: Arc<ClientIndex<RadiusPolicy, SharedSecret>>,
    tacacs: Arc<ClientIndex<TacacsPolicy, ()>>,
    lockout: LockoutPolicy,
}

impl Snapshot {
    pub fn local_account_by_name(&self, name: &str) -> Option<&Arc<Account>> {
        let accounts = &self.views.accounts;
        with_normalized_username(name, |name| {
            accounts.with(accounts.hash(name)).find(|(own, _)| own == name)
        })
        .map(|(_, account)| account)
    }

    pub fn account_for_user(&self, user: &User) -> Option<&Arc<Account>> {
        match user.kind() {
            UserKind::Local => self.local_account_by_name(&user.name),
            UserKind::Admin => self.views.admins.get(&user.id.number()),
            UserKind::Ldap | UserKind::Radius => self.views.remote.get(&user.id.number()),
        }
    }

    pub fn account_by_id(&self, id: Id<User>) -> Option<&Arc<Account>> {
        self.account_for_user(self.get(id)?)
    }

    /// If the user is of that [`Record::part`].
    pub fn account_in_partition(&self, part: u8, id: u32) -> Option<&Arc<Account>> {
        self.account_by_id(Id::new(id)).filter(|account| account.user.partition() == part)
    }

    pub fn remote_account(&self, server: RemoteServer, name: &str) -> Option<&Arc<Account>> {
        self.views.remote.get(self.views.remote_names.get(&*server.username_key(name))?)
    }

    /// On any server.
    pub fn remote_accounts_by_name(&self, name: &str) -> impl Iterator<Item = &Arc<Account>> {
        let ldap = self.table::<LdapServer>().iter().map(|server| RemoteServer::Ldap(server.id));
        let radius =
            self.table::<RadiusServer>().iter().map(|server| RemoteServer::Radius(server.id));
        ldap.chain(radius).filter_map(move |server| self.remote_account(server, name))
    }

    /// It changes nothing.
    pub fn account_status(&self, account: &Account, now: Timestamp) -> AccountStatus {
        account.status(&account.copy_state(), self.password_policy(&account.groups), now)
    }

    pub fn admins(&self) -> impl Iterator<Item = &Arc<User>> {
        self.views.admins.values().map(|account| &account.user)
    }

    /// In order of id.
    pub fn available_tokens(&self) -> impl Iterator<Item = &Arc<Token>> {
        let tokens = self.views.free_tokens.iter().filter_map(|id| self.get(Id::new(*id)));
        // A transaction may have given some away since its views were last refreshed.
        tokens.filter(|token: &&Arc<Token>| self.token_holder(token.id).is_none())
    }

    pub fn token_holder(&self, token: Id<Token>) -> Option<&Arc<User>> {
        self.table::<User>().linking_to(token.link()).next()
    }

    pub fn default_smtp_server(&self) -> Option<&Arc<SmtpServer>> {
        let servers = || self.table::<SmtpServer>().iter();
        servers().find(|server| server.is_default).or_else(|| servers().next())
    }

    pub fn sms_sent_count(&self) -> &SharedState<SmsSentCount> {
        &self.views.sms_sent
    }

    /// The first of those that `within` has, or of all, whose users are on `server`.
    pub fn realm_for_server(
        &self,
        server: Option<RemoteServer>,
        within: Option<&AccessRules>,
    ) -> Option<&Arc<Realm>> {
        let is_it = |realm: &&Arc<Realm>| realm.server == server;
        match within {
            Some(admission) => admission.all_realms().filter_map(|id| self.get(id)).find(is_it),
            None => self.table::<Realm>().iter().find(is_it),
        }
    }

    pub fn failure_rule(&self, realm: Id<Realm>) -> LockoutRule {
        self.views.lockout.lockout_rule(self.get(realm).map(Arc::as_ref))
    }

    /// All but the administrators'.
    pub fn non_admin_accounts(&self) -> impl Iterator<Item = &Arc<Account>> {
        self.views.accounts.iter().map(|(_, account)| account).chain(self.views.remote.values())
    }

    /// The user's own attributes, then each group's.
    pub fn reply_attributes<'a>(
        &'a self,
        account: &'a Account,
    ) -> impl Iterator<Item = &'a Arc<ReplyAttribute>> {
        let groups =
            account.groups.iter().filter_map(|id| self.views.group_replies.get(&id.number()));
        account.reply_attributes.iter().chain(groups.flat_map(|attributes| attributes.iter()))
    }

    /// The oldest policy other than the default that one of `groups` has, or else the default.
    pub fn password_policy(&self, groups: &[Id<Group>]) -> &Arc<PasswordPolicy> {
        let policies =
            groups.iter().filter_map(|id| self.get(*id)).map(|group| group.password_policy);
        let own = policies.filter(|id| *id != Id::FIRST).min().and_then(|id| self.get(id));
        own.unwrap_or(&self.views.default_passwords)
    }

    /// In order of id.
    pub fn groups_for_user(&self, user: Id<User>) -> Vec<Id<Group>> {
        let memberships = self.table::<Membership>().linking_to(user.link());
        let mut groups: Vec<_> = memberships.map(|membership| membership.group).collect();
        groups.extend(
            self.get(user)
                .and_then(|user| user.remote.as_ref())
                .into_iter()
                .flat_map(|remote| remote.groups()),
        );
        groups.sort_unstable();
        groups.dedup();
        groups
    }

    pub fn radius_clients(&self) -> &ClientIndex<RadiusPolicy, SharedSecret> {
        &self.views.radius
    }

    pub fn tacacs_clients(&self) -> &ClientIndex<TacacsPolicy, ()> {
        &self.views.tacacs
    }

    pub fn lockout_policy(&self) -> &LockoutPolicy {
        &self.views.lockout
    }

    fn join_account(&mut self, user: Arc<User>) {
        let login_times =
            self.views.login_times.entry(LastLoginPage::page_number(user.id)).or_default().clone();
        let account = Account {
            groups: self.groups_for_user(user.id).into(),
            token: user.token.and_then(|id| self.get(id)).cloned(),
            reply_attributes: self.own_replies(user.id.link()),
            last_login_page: login_times,
            user,
        };
        let (user, views) = (&account.user, &mut self.views);
        if let Some(remote) = user.remote.as_ref().filter(|remote| !remote.is_name_reassigned) {
            views
                .remote_names
                .insert(remote.server.username_key(&user.name).into(), user.id.number());
        }
        match user.kind() {
            UserKind::Local => {
                let name = SmolStr::from(normalize_username(&user.name));
                let hash = views.accounts.hash(&name);
                views.accounts.remove(hash, |(own, _)| *own == name);
                views.accounts.insert(hash, (name, account.into()));
            }
            UserKind::Admin => drop(views.admins.insert(user.id.number(), account.into())),
            UserKind::Ldap | UserKind::Radius => {
                drop(views.remote.insert(user.id.number(), account.into()))
            }
        }
    }

    fn drop_account(&mut self, user: &User) {
        let (id, views) = (user.id.number(), &mut self.views);
        let name = user.remote_server().map(|server| server.username_key(&user.name));
        if let Some(name) = name.filter(|name| views.remote_names.get(name.as_str()) == Some(&id)) {
            views.remote_names.remove(name.as_str());
        }
        match user.kind() {
            UserKind::Local => with_normalized_username(&user.name, |name| {
                views.accounts.remove(views.accounts.hash(name), |(own, _)| own == name)
            }),
            UserKind::Admin => drop(views.admins.remove(&id)),
            UserKind::Ldap | UserKind::Radius => drop(views.remote.remove(&id)),
        }
    }

    fn join_token(&mut self, id: Id<Token>) {
        match self.get(id).is_some_and(|token| !token.locked) && self.token_holder(id).is_none() {
            true => self.views.free_tokens.insert(id.number()),
            false => self.views.free_tokens.remove(&id.number()),
        };
    }

    fn join_group(&mut self, group: Id<Group>) {
        match self.own_replies(group.link()) {
            replies if replies.is_empty() => self.views.group_replies.remove(&group.number()),
            replies => self.views.group_replies.insert(group.number(), replies.into()),
        };
    }

    fn own_replies(&self, owner: Link) -> Box<[Arc<ReplyAttribute>]> {
        self.table::<ReplyAttribute>().linking_to(owner).cloned().collect()
    }

    fn join_settings(&mut self, changed: impl Fn(fn(u8) -> bool) -> bool) {
        if changed(ClientIndex::<RadiusPolicy, SharedSecret>::depends_on) {
            let devices = ClientIndex::<RadiusPolicy, _>::build(self, |client| {
                SharedSecret::new(&client.secret)
            });
            self.views.radius = Arc::new(devices);
        }
        if changed(ClientIndex::<TacacsPolicy, ()>::depends_on) {
            self.views.tacacs = Arc::new(ClientIndex::build(self, |_| ()));
        }
        self.views.lockout = *self.singleton();
        self.views.default_passwords = self.singleton();
    }
}

pub(super) fn build(snapshot: &mut Snapshot) {
    for user in snapshot.table::<User>().clone().iter() {
        snapshot.join_account(user.clone());
    }
    for group in snapshot.table::<Group>().clone().iter() {
        snapshot.join_group(group.id);
    }
    for token in snapshot.table::<Token>().clone().iter() {
        snapshot.join_token(token.id);
    }
    for session in snapshot.table::<AccountingSession>().clone().iter() {
        snapshot.join_session(session.id);
    }
    snapshot.join_settings(|_| true);
}

/// Rebuilds only what `changes` touch.
pub(super) fn update(snapshot: &mut Snapshot, changes: &[RecordChange]) {
    let (mut users, mut groups, mut tokens): (BTreeSet<_>, BTreeSet<_>, BTreeSet<_>) =
        Default::default();
    for change in changes {
        for user in change.versions::<User>() {
            snapshot.drop_account(user);
            tokens.extend(user.token);
            users.insert(user.id);
        }
        users.extend(change.versions::<Membership>().map(|membership| membership.user));
        for attribute in change.versions::<ReplyAttribute>() {
            match attribute.owner {
                AttributeOwner::User(id) => users.insert(id),
                AttributeOwner::Group(id) => groups.insert(id),
                AttributeOwner::MacGroup(_) => continue,
            };
        }
        snapshot.join_sessions(change);
        if let Some(token) = change.link.as_id::<Token>() {
            tokens.insert(token);
            users.extend(snapshot.token_holder(token).map(|user| user.id));
        }
    }
    for id in users {
        if let Some(user) = snapshot.get(id) {
            snapshot.join_account(user.clone());
        }
    }
    tokens.into_iter().for_each(|token| snapshot.join_token(token));
    groups.into_iter().for_each(|group| snapshot.join_group(group));
    snapshot.join_settings(|depends_on| changes.iter().any(|change| depends_on(change.link.kind)));
}
