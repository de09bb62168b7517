//! Checks a directory user's password by binding as them.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;

use super::queues::MAX_LOGINS_PER_ACCOUNT;
use super::{PasswordBackend, PasswordQuery, PasswordVerdict};
use crate::auth::directory::DirectoryLookup;
use crate::auth::scheduler::{Claim, Scheduler, Slot};
use crate::auth::{Auth, LoginRequest, ResolvedUser, access};
use crate::model::{
    Account, Id, LdapServer, PasswordFingerprint, PasswordVersion, Reason, RemoteServer, Timestamp,
    User,
};
use crate::remote::RemoteAuthResult;
use crate::remote::ldap::PooledLdapConnection;
use crate::store::Snapshot;

/// The most logins that one directory serves at once. Its pool has a few more connections, which
/// are left for the look-ups of commands and sessions.
const CONCURRENT_LOGINS: usize = MAX_LOGINS_PER_ACCOUNT;
/// The most logins from familiar sources that may wait for one directory, and the most from other
/// sources. A directory that hangs thus ties up only a small part of a frontend's queue.
const QUEUE_CAPACITY: usize = 1024;

/// A scheduler for the logins of each directory.
#[derive(Default)]
pub(in crate::auth) struct DirectorySchedulers(Mutex<BTreeMap<Id<LdapServer>, Arc<Scheduler>>>);

impl DirectorySchedulers {
    pub async fn wait_for_slot(
        &self,
        server: Id<LdapServer>,
        claim: Claim<'_>,
    ) -> Result<Slot, Reason> {
        self.scheduler_for(server).wait_for_slot(claim).await
    }

    fn scheduler_for(&self, server: Id<LdapServer>) -> Arc<Scheduler> {
        let mut schedulers = self.0.lock();
        if !schedulers.contains_key(&server) {
            // A scheduler that no login uses holds no state. It may be that of a deleted directory.
            schedulers.retain(|_, scheduler| Arc::strong_count(scheduler) > 1);
        }
        let new_scheduler = || Scheduler::new(CONCURRENT_LOGINS, QUEUE_CAPACITY);
        schedulers.entry(server).or_insert_with(new_scheduler).clone()
    }
}

pub(in crate::auth) struct LdapBackend<'a> {
    auth: &'a Auth,
    server: Id<LdapServer>,
    user: Id<User>,
    now: Timestamp,
    password_version: PasswordVersion,
    may_refuse_binds: bool,
    /// The connection that found the entry, and so has just shown that it works. The bind takes it.
    connection: Option<PooledLdapConnection>,
    /// The account's turn. It is `None` only during [`Self::open`].
    _turn: Option<OwnedMutexGuard<()>>,
    _slot: Slot,
}

impl<'a> LdapBackend<'a> {
    /// Waits for the directory, looks the name up in it, and then waits for the turn of the account
    /// that it leads to. A name that does not exist waits just as long for the look-up.
    pub async fn open(
        auth: &'a Auth,
        claim: Claim<'_>,
        server: Id<LdapServer>,
        user: &ResolvedUser<'_, '_>,
        request: &LoginRequest<'_>,
    ) -> Result<Self, Reason> {
        let slot = auth.directory_schedulers.wait_for_slot(server, claim).await?;
        let now = request.context.time;
        let found = auth.find_directory_user(&DirectoryLookup::new(server, user), now).await?;
        let mut backend = Self {
            auth,
            server,
            user: found.user,
            now,
            password_version: found.password_version,
            may_refuse_binds: found.may_refuse_binds,
            connection: Some(found.connection),
            _turn: None,
            _slot: slot,
        };
        if backend.is_alias_that_chose_policy(user, request) {
            return Err(Reason::NameDiffers);
        }
        let turn = auth.remote_queues.take_turn(found.user.to_string());
        backend._turn = Some(claim.wait_for(turn).await??);
        Ok(backend)
    }

    /// Returns true if the name decided which policy applies, and is not the account's own name.
    ///
    /// A directory may know one entry by several names. A user must not get another policy by
    /// choosing among them.
    fn is_alias_that_chose_policy(
        &self,
        resolved: &ResolvedUser<'_, '_>,
        request: &LoginRequest<'_>,
    ) -> bool {
        let view = self.auth.store.view();
        // If the name had already led to this account, the policy was chosen by the right groups.
        if resolved.has_domain
            && resolved.account.is_some_and(|account| account.user.id == self.user)
        {
            return access::matches_on_username(&view, &request.context);
        }
        let name = &resolved.name;
        let server = RemoteServer::Ldap(self.server);
        let is_own_name = view
            .get(self.user)
            .is_some_and(|user| server.username_key(&user.name) == server.username_key(name));
        !is_own_name && access::depends_on_username(&view, &request.context)
    }

    async fn bind(&mut self, query: &PasswordQuery) -> Result<RemoteAuthResult, Reason> {
        let remote = query.user.remote.as_ref().ok_or(Reason::UnknownUser)?;
        // One login makes at most one bind.
        let connection = self.connection.take().ok_or(Reason::RemoteUnavailable)?;
        let result = connection.verify_password(&remote.dn, query.first_candidate()).await;
        result.map_err(|error| self.auth.report_outage(RemoteServer::Ldap(self.server), &error))
    }

    /// Remembers what the directory said of a password. If the password was wrong but is no new
    /// guess, returns the reason for that.
    fn remember_result(
        &self,
        user: &User,
        fingerprint: PasswordFingerprint,
        result: &RemoteAuthResult,
    ) -> Option<Reason> {
        let mut state = user.state.lock();
        let is_surely_wrong = match result {
            RemoteAuthResult::Accepted => {
                state.remember_accepted_password(fingerprint);
                return None;
            }
            RemoteAuthResult::Rejected => !self.may_refuse_binds,
            RemoteAuthResult::AccountRefused => false,
            RemoteAuthResult::Unusable(_) | RemoteAuthResult::Challenge(_) => return None,
        };
        let is_repeat = state.recognize_wrong_password(user, fingerprint, self.now);
        if is_surely_wrong || is_repeat {
            state.remember_wrong_password(user, fingerprint, self.password_version, self.now);
        }
        if is_repeat {
            return Some(Reason::RepeatedPassword);
        }
        let is_previous = is_surely_wrong && state.was_accepted_password(fingerprint);
        is_previous.then_some(Reason::PreviousPassword)
    }
}

impl PasswordBackend for LdapBackend<'_> {
    fn account(&self, view: &Snapshot) -> Option<Arc<Account>> {
        view.account_by_id(self.user).cloned()
    }

    async fn verify(&mut self, query: &PasswordQuery) -> Result<PasswordVerdict, Reason> {
        if !self.auth.store.view().login_protection().smart_lockout {
            return Ok(query.remote_verdict(self.bind(query).await?));
        }
        let user = &query.user;
        let fingerprint = self.auth.password_fingerprint(user, query.first_candidate());
        let version = self.password_version;
        if user.state.lock().is_still_wrong_in_directory(user, fingerprint, version, self.now) {
            return Ok(PasswordVerdict::NoNewGuess(Reason::RepeatedPassword));
        }
        let result = self.bind(query).await?;
        Ok(match self.remember_result(user, fingerprint, &result) {
            Some(reason) => PasswordVerdict::NoNewGuess(reason),
            None => query.remote_verdict(result),
        })
    }
}

impl Drop for LdapBackend<'_> {
    /// Hands the connection back if the login ended before the bind.
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take() {
            connection.return_to_pool();
        }
    }
}
