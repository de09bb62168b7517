//! Checks a password by sending it to an upstream RADIUS server.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;

use super::{PasswordBackend, PasswordQuery, PasswordVerdict};
use crate::auth::challenge::Question;
use crate::auth::{Auth, LoginRequest, ResolvedUser};
use crate::model::contact::TextRules;
use crate::model::{
    Account, AccountGroups, Id, RadiusServer, Reason, RemoteServer, Timestamp, User,
};
use crate::provision::realms::deleted_users::restrict_new_record;
use crate::provision::realms::directory::new_radius_user;
use crate::remote::RemoteAuthResult;
use crate::remote::upstream::{UpstreamChallenge, UpstreamRequest};
use crate::store::Snapshot;

/// The most names that [`UnknownUpstreamUsers`] keeps.
const MAX_UNKNOWN_USERS: usize = 65_536;
/// How long such a name's failures are kept, counted from its first login.
const UNKNOWN_USER_SECONDS: u64 = 3600;

pub(in crate::auth) struct UpstreamBackend<'a> {
    auth: &'a Auth,
    request: &'a LoginRequest<'a>,
    server: Arc<RadiusServer>,
    name: &'a str,
    /// Stands in for the record of a name that the server has never accepted.
    placeholder: Option<Arc<Account>>,
    _turn: OwnedMutexGuard<()>,
}

impl<'a> UpstreamBackend<'a> {
    /// Waits for the name's turn. A RADIUS server cannot be asked whether it has a user.
    pub async fn open(
        auth: &'a Auth,
        server_id: Id<RadiusServer>,
        user: &'a ResolvedUser<'_, '_>,
        request: &'a LoginRequest<'a>,
    ) -> Result<Self, Reason> {
        let name = &*user.name;
        let remote_server = RemoteServer::Radius(server_id);
        let turn = auth.remote_queues.take_turn(remote_server.username_key(name)).await?;
        let view = auth.store.snapshot();
        let server = view.get(server_id).ok_or(Reason::UnknownUser)?.clone();
        let mut placeholder = None;
        if view.remote_account(remote_server, name).is_none() {
            if may_be_another_spelling(&view, remote_server, name) {
                return Err(Reason::UnknownUser);
            }
            let now = request.context.time;
            placeholder = Some(auth.unknown_upstream_users.account_for(&server, name, now)?);
        }
        Ok(Self { auth, request, server, name, placeholder, _turn: turn })
    }

    /// Returns the server's own challenge, if this login answers one.
    fn challenge_being_answered(&self) -> Result<Option<&'a UpstreamChallenge>, Reason> {
        let Some(challenge) = self.request.challenge() else {
            return Ok(None);
        };
        match &challenge.question {
            Question::Upstream(upstream) if upstream.server == self.server.id => Ok(Some(upstream)),
            _ => Err(Reason::StaleChallenge),
        }
    }

    /// Makes the record of a user whom the server has accepted for the first time.
    async fn create_record(&self) -> Result<(), Reason> {
        let now = self.request.context.time;
        let user = new_radius_user(&self.server, self.name, now);
        let write = self.auth.store.write_async(move |transaction| {
            // If an administrator has just added the name, this fails and their record stands.
            let Ok(id) = transaction.put(user) else { return Ok(()) };
            restrict_new_record(transaction, id, now).map_err(|_| Reason::Overloaded)
        });
        write.await
    }
}

impl PasswordBackend for UpstreamBackend<'_> {
    fn account(&self, view: &Snapshot) -> Option<Arc<Account>> {
        let on_record = view.remote_account(RemoteServer::Radius(self.server.id), self.name);
        on_record.or(self.placeholder.as_ref()).cloned()
    }

    async fn verify(&mut self, query: &PasswordQuery) -> Result<PasswordVerdict, Reason> {
        let upstream_request = UpstreamRequest {
            username: &query.user.name,
            origin: &self.request.context.source,
            password: query.first_candidate(),
            challenge: self.challenge_being_answered()?,
        };
        let result =
            self.auth.outbound.upstream_radius.verify_password(&self.server, &upstream_request);
        let result = result.await.map_err(|error| {
            self.auth.report_outage(RemoteServer::Radius(self.server.id), &error)
        })?;
        // A placeholder is never let in, so it gives way to a real record here.
        if matches!(result, RemoteAuthResult::Accepted) && self.placeholder.take().is_some() {
            self.create_record().await?;
        }
        Ok(query.remote_verdict(result))
    }
}

/// Returns true if the server might take `name` for a user who has a record under another
/// spelling. A login under this one would get past that user's token.
fn may_be_another_spelling(view: &Snapshot, server: RemoteServer, name: &str) -> bool {
    if TextRules::USERNAME.check(name).is_err() {
        return true;
    }
    name.split_once('@').is_some_and(|(bare, _)| view.remote_account(server, bare).is_some())
}

/// The names that an upstream server has never accepted.
///
/// Anyone can make such a name up, so it gets no record. It still needs a count of failures, or
/// its password could be guessed without limit.
#[derive(Default)]
pub(in crate::auth) struct UnknownUpstreamUsers(Mutex<HashMap<String, Arc<User>>>);

impl UnknownUpstreamUsers {
    /// Returns an account that exists only in memory, with the failures that are kept for the name.
    fn account_for(
        &self,
        server: &RadiusServer,
        name: &str,
        now: Timestamp,
    ) -> Result<Arc<Account>, Reason> {
        let key = RemoteServer::Radius(server.id).username_key(name);
        let is_recent = |user: &User| now.is_within(user.activated_at, UNKNOWN_USER_SECONDS);
        let mut users = self.0.lock();
        if users.len() >= MAX_UNKNOWN_USERS {
            // To make room, every name is forgotten except the recent ones that are locked.
            users.retain(|_, user| is_recent(user) && user.state.lock().is_locked(now));
        }
        let user = match users.get(&key) {
            Some(user) if is_recent(user) => user.clone(),
            _ => {
                if users.len() >= MAX_UNKNOWN_USERS {
                    return Err(Reason::Overloaded);
                }
                let user = Arc::new(new_radius_user(server, name, now));
                users.insert(key, user.clone());
                user
            }
        };
        Ok(Arc::new(Account {
            user,
            groups: AccountGroups::new(server.groups.iter().map(|group| (*group, None)).collect()),
            token: None,
            reply_attributes: Box::default(),
            last_login_page: Default::default(),
        }))
    }
}
