//! Logins whose password a directory or another RADIUS server checks.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;

use super::decision::Stage;
use super::trial::{self, Evaluation, Outside, Subject, Verdict};
use super::{Auth, Decision, Login, Proof, ResolvedUser};
use crate::model::contact::TextRules;
use crate::model::{
    Account, Id, LdapServer, RadiusServer, Realm, Reason, RemoteServer, Timestamp, User,
};
use crate::provision::realms::directory;
use crate::remote::RemoteAuthResult;
use crate::remote::ldap::PooledLdapConnection;
use crate::store::{Snapshot, Transaction};

const MAX_STRANGERS: usize = 65_536;
const STRANGER_SECONDS: u64 = 3600;
/// Of one account's logins.
const MAX_QUEUED: usize = 16;
const MAX_WAIT: Duration = Duration::from_secs(10);
/// How long an authorization trusts what the directory last said.
const FRESH_SECONDS: u64 = 60;

#[derive(Default)]
pub(super) struct Turns {
    gates: Mutex<HashMap<String, Weak<tokio::sync::Mutex<()>>>>,
    /// Names that a RADIUS server has never accepted. Anyone can make them up, so they get a count
    /// of failures, and no record.
    strangers: Mutex<HashMap<String, Arc<User>>>,
}

impl Turns {
    /// One account's guesses take turns, so no more than the limit reach its server.
    async fn take(&self, key: String) -> Result<OwnedMutexGuard<()>, Decision> {
        let gate = {
            let mut gates = self.gates.lock();
            if gates.len() == gates.capacity() {
                gates.retain(|_, gate| gate.strong_count() > 0);
            }
            let gate = gates.get(&key).and_then(Weak::upgrade).unwrap_or_default();
            gates.insert(key, Arc::downgrade(&gate));
            gate
        };
        let overloaded = Decision::Unavailable(Reason::Overloaded);
        if Arc::strong_count(&gate) > MAX_QUEUED {
            return Err(overloaded);
        }
        tokio::time::timeout(MAX_WAIT, gate.lock_owned()).await.or(Err(overloaded))
    }

    fn stranger(&self, server: &RadiusServer, name: &str, now: Timestamp) -> Option<Arc<Account>> {
        let (mut strangers, key) =
            (self.strangers.lock(), RemoteServer::Radius(server.id).username_key(name));
        let is_recent = |user: &Arc<User>| now.is_within(user.activated_at, STRANGER_SECONDS);
        if strangers.len() >= MAX_STRANGERS {
            strangers.retain(|_, user| is_recent(user) && user.state.lock().is_locked(now));
        }
        let known = strangers.get(&key).filter(|user| is_recent(user)).cloned();
        let user = known.or_else(|| {
            let new = (strangers.len() < MAX_STRANGERS)
                .then(|| Arc::new(directory::new_radius_user(server, name, now)))?;
            strangers.insert(key, new.clone());
            Some(new)
        })?;
        let (token, reply, login_times) = Default::default();
        Some(Arc::new(Account {
            user,
            groups: server.groups.clone().into(),
            token,
            reply_attributes: reply,
            last_login_page: login_times,
        }))
    }
}

/// A directory user to look up again before they are authorized.
pub struct Refresh(Id<Realm>, Id<LdapServer>, String, bool);

impl Refresh {
    pub fn if_due(view: &Snapshot, named: &ResolvedUser<'_, '_>, now: Timestamp) -> Option<Self> {
        let Some(RemoteServer::Ldap(server)) = named.server else { return None };
        let looked_up = named
            .account
            .map(|account| account.lock_state().last_directory_lookup)
            .unwrap_or_default();
        let is_fresh =
            now.is_within(looked_up, FRESH_SECONDS) && looked_up > view.get(server)?.modified_at;
        (!is_fresh).then(|| Self(named.realm, server, named.name.into(), named.account.is_some()))
    }

    pub fn is_on_record(&self) -> bool {
        self.3
    }
}

impl Auth {
    /// Afterwards the name leads to the account that the directory gives it.
    pub async fn refresh(
        &self,
        Refresh(realm, server, name, _): Refresh,
        now: Timestamp,
    ) -> Result<(), Decision> {
        self.look_up(realm, server, &name, now).await.map(|(_, lease)| lease.return_to_pool())
    }

    pub(super) async fn evaluate_remote(
        &self,
        login: &Login<'_>,
        now: Timestamp,
    ) -> Result<Verdict, Decision> {
        let view = self.store.snapshot();
        let ResolvedUser { realm, server, name, .. } =
            ResolvedUser::of(&view, login).map_err(Decision::reject)?;
        if let Proof::Typed(text) | Proof::Parts { password: Some(text), .. } = &login.proof
            && text.expose().is_empty()
        {
            return Err(Decision::reject(Reason::WrongPassword));
        }
        match server.filter(|_| (1..=253).contains(&name.len())) {
            Some(RemoteServer::Ldap(server)) => {
                self.by_directory(login, realm, server, name, now).await
            }
            Some(RemoteServer::Radius(server)) => {
                self.by_upstream(login, realm, server, name, now).await
            }
            None => Err(Decision::reject(Reason::UnknownUser)),
        }
    }

    async fn by_directory(
        &self,
        login: &Login<'_>,
        realm: Id<Realm>,
        server: Id<LdapServer>,
        name: &str,
        now: Timestamp,
    ) -> Result<Verdict, Decision> {
        let (user, lease) = self.look_up(realm, server, name, now).await?;
        let key = |name: &str| RemoteServer::Ldap(server).username_key(name);
        let is_its_own = |user: &Arc<User>| key(&user.name) == key(name);
        if login.asker.needs_exact_name && !self.store.view().get(user).is_some_and(is_its_own) {
            lease.return_to_pool();
            return Err(Decision::reject(Reason::NameDiffers));
        }
        let _turn = self.remote.take(user.to_string()).await?;
        let evaluate = |outside: Option<&Outside>| {
            let view = self.store.view();
            let account = view.account_by_id(user).ok_or(Decision::reject(Reason::UnknownUser))?;
            let dn =
                account.user.remote.as_ref().map(|remote| remote.dn.clone()).unwrap_or_default();
            Ok::<_, Decision>((
                trial::evaluate(self, &view, login, Subject { account, realm }, outside, now),
                dn,
            ))
        };
        let (text, dn) = match evaluate(None)? {
            (Evaluation::NeedsServer(text), dn) => (text, dn),
            (settled, _) => {
                lease.return_to_pool();
                return verdict(settled);
            }
        };
        let said = lease
            .check_password(&dn, text.expose())
            .await
            .map_err(|fault| self.outage(RemoteServer::Ldap(server), &fault))?;
        verdict(evaluate(Some(&Outside::Server(said, text.expose().len())))?.0)
    }

    async fn look_up(
        &self,
        realm: Id<Realm>,
        id: Id<LdapServer>,
        name: &str,
        now: Timestamp,
    ) -> Result<(Id<User>, PooledLdapConnection), Decision> {
        let (view, server) = (self.store.snapshot(), RemoteServer::Ldap(id));
        let settings = view.get(id).ok_or(Decision::reject(Reason::UnknownRealm))?;
        let found = self.courier.ldap.find_user(&view, settings, name).await;
        let (entry, lease) = found.map_err(|fault| self.outage(server, &fault))?;
        let view = self.store.snapshot();
        let known =
            entry.as_ref().and_then(|entry| directory::find_user_for_entry(&view, server, entry));
        let user = match (entry, known) {
            (None, _) => Err(Decision::reject(Reason::UnknownUser)),
            (Some(entry), Some(user)) if directory::is_in_sync(user, &entry) => Ok(user.id),
            (_, None) if view.get(realm).is_some_and(|realm| realm.imported_only) => {
                Err(Decision::reject(Reason::NotImported))
            }
            (Some(entry), _) => {
                let adopt = move |transaction: &mut Transaction| {
                    let adopted =
                        directory::sync_user_from_entry(transaction, server, &entry, false, now);
                    adopted
                        .map_err(|_| Decision::Unavailable(Reason::Overloaded))?
                        .ok_or(Decision::reject(Reason::EntryChanged))
                };
                self.store.write_async(adopt).await
            }
        };
        match user {
            Ok(user) => {
                self.store
                    .view()
                    .account_by_id(user)
                    .inspect(|account| account.lock_state().last_directory_lookup = now);
                Ok((user, lease))
            }
            Err(instead) => {
                view.remote_account(server, name)
                    .inspect(|gone| gone.lock_state().last_directory_lookup = Timestamp::default());
                lease.return_to_pool();
                Err(instead)
            }
        }
    }

    async fn by_upstream(
        &self,
        login: &Login<'_>,
        realm: Id<Realm>,
        id: Id<RadiusServer>,
        name: &str,
        now: Timestamp,
    ) -> Result<Verdict, Decision> {
        let (key, unknown) = (RemoteServer::Radius(id), || Decision::reject(Reason::UnknownUser));
        let _turn = self.remote.take(key.username_key(name)).await?;
        let view = self.store.snapshot();
        let server = view.get(id).ok_or_else(unknown)?;
        let account = match view.remote_account(key, name) {
            Some(account) => account.clone(),
            // The server may take these for another spelling of a user who has a token.
            None if TextRules::USERNAME.validate(name).is_err() || has_twin(&view, key, name) => {
                return Err(unknown());
            }
            None => self
                .remote
                .stranger(server, name, now)
                .ok_or(Decision::Unavailable(Reason::Overloaded))?,
        };
        let text = match trial::evaluate(
            self,
            &view,
            login,
            Subject { account: &account, realm },
            None,
            now,
        ) {
            Evaluation::NeedsServer(text) => text,
            settled => return verdict(settled),
        };
        let asked = match login.challenge().map(|challenge| &challenge.stage) {
            Some(Stage::Upstream(question)) if question.server == id => Some(question),
            Some(_) => return Err(Decision::reject(Reason::StaleChallenge)),
            None => None,
        };
        let said = self.courier.upstream_radius.authenticate(
            server,
            &account.user.name,
            &login.asker.origin,
            text.expose(),
            asked,
        );
        let said = said.await.map_err(|fault| self.outage(key, &fault))?;
        let is_right = matches!(said, RemoteAuthResult::Accepted);
        if is_right && account.user.id.is_new() {
            let user = directory::new_radius_user(server, name, now);
            // If an administrator has just added the name, that record stands.
            self.store
                .write_async(move |transaction| Ok::<_, Decision>(transaction.put(user).ok()))
                .await?;
        }
        let view = self.store.snapshot();
        let stranger = Some(&account).filter(|account| account.user.id.is_new() && !is_right);
        let account = view.remote_account(key, name).or(stranger).ok_or_else(unknown)?;
        let outside = Outside::Server(said, text.expose().len());
        verdict(trial::evaluate(
            self,
            &view,
            login,
            Subject { account, realm },
            Some(&outside),
            now,
        ))
    }

    fn outage(&self, server: RemoteServer, fault: &str) -> Decision {
        let view = self.store.view();
        let name = match server {
            RemoteServer::Ldap(id) => view.get(id).map(|server| &server.name),
            RemoteServer::Radius(id) => view.get(id).map(|server| &server.name),
        };
        self.courier.record_outage(
            Reason::RemoteUnavailable,
            name.map_or("", String::as_str),
            fault,
        );
        Decision::Unavailable(Reason::RemoteUnavailable)
    }
}

fn has_twin(view: &Snapshot, server: RemoteServer, name: &str) -> bool {
    name.split_once('@').is_some_and(|(bare, _)| view.remote_account(server, bare).is_some())
}

fn verdict(evaluation: Evaluation) -> Result<Verdict, Decision> {
    match evaluation {
        Evaluation::Done(verdict) => Ok(verdict),
        _ => Err(Decision::reject(Reason::PasswordNotLocal)),
    }
}
