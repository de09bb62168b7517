//! Takes a login through all five steps of the access decision.
//!
//! [`Auth::start_login`] answers at once when it can, without allocating. A login that must wait
//! for Argon2, another server or the disk comes back as a [`PendingLogin`], which the frontend takes
//! off its packet loop and passes to [`Auth::finish_login`].

use std::sync::Arc;
use std::time::Instant;

use tracing::{Instrument, Span, debug};

use super::access::{self, AccessCheck, AccessRefusal, Identified, ResolvedUser};
use super::attempt::{self, Evaluation, Verdict};
use super::backend::{LdapBackend, LocalBackend, PasswordBackend, UpstreamBackend};
use super::directory::{self, DirectoryLookup, Freshness};
use super::{
    Auth, ChallengeAnswer, Channel, Credentials, Decision, LoginRequest, LoginResult, PolicyId,
};
use crate::auth::context::RealmChoice;
use crate::model::{Account, Id, Realm, Reason, RemoteServer};
use crate::store::Snapshot;
use crate::wire::radius::MAX_VALUE_LEN;

pub enum LoginProgress {
    Done(LoginResult),
    Waiting(PendingLogin),
}

/// A login whose answer may not leave yet.
pub struct PendingLogin(Box<Pending>);

struct Pending {
    request: LoginRequest<'static>,
    /// The policy that was selected before the wait, if step 1 was reached.
    policy: Option<PolicyId>,
    work: Work,
    span: Span,
    waiting_since: Instant,
}

/// What a pending login waits for.
enum Work {
    /// Nothing has been counted yet. The directories are asked first, and then the login is
    /// evaluated with the help of its password back end.
    Evaluate(Vec<DirectoryLookup>),
    /// The login has been evaluated, and what it changed must be synced or sent.
    Complete(Verdict),
}

/// Where a login's credentials can be verified.
enum Verifier<'v> {
    /// Postern has all that it needs, though a password hash may take Argon2.
    Here(&'v Arc<Account>),
    /// The password must go to this server.
    Remote(RemoteServer),
}

impl PendingLogin {
    /// Gives the login up, because there is no room for it to wait.
    pub fn abandon(self) -> LoginResult {
        LoginResult { policy: self.0.policy, decision: Reason::Overloaded.into() }
    }

    /// Returns true if the store's next commit is all that the login waits for.
    pub fn waits_only_for_sync(&self) -> bool {
        matches!(&self.0.work, Work::Complete(verdict) if !verdict.follow_up.takes_time())
    }
}

impl Auth {
    /// Decides on a login, and waits for whatever that takes.
    pub async fn login(&self, request: &LoginRequest<'_>) -> LoginResult {
        let progress = self.start_login(&self.store.view(), request);
        match progress {
            LoginProgress::Done(result) => result,
            LoginProgress::Waiting(pending) => self.finish_login(pending).await,
        }
    }

    /// Decides on a login as far as that is possible without waiting.
    pub fn start_login(&self, view: &Snapshot, request: &LoginRequest<'_>) -> LoginProgress {
        let span = request.identity().trace_span(view, &request.context);
        let _entered = span.enter();
        debug!(
            method = request.context.method.name(),
            credentials = request.credentials.kind(),
            source = &*request.context.source,
            "login"
        );
        let wait = |policy, work| {
            let pending = Pending {
                request: request.to_static(),
                policy,
                work,
                span: span.clone(),
                waiting_since: Instant::now(),
            };
            LoginProgress::Waiting(PendingLogin(Box::new(pending)))
        };
        let done = |result: LoginResult| LoginProgress::Done(result.traced());

        if self.store.is_stale() {
            return done(Reason::StoreUnavailable.into());
        }
        let lookups =
            directory::due_before_tacacs_login(view, &request.context, request.identity());
        if !lookups.is_empty() {
            return wait(None, Work::Evaluate(lookups));
        }
        let identified = match identify(view, request) {
            Ok(identified) => identified,
            Err(refusal) => return done(refusal.into()),
        };
        let policy = Some(identified.policy.id());
        // A certificate involves no bind, so the directory must be asked if it still has the user.
        if let Credentials::Certificate(_) = request.credentials
            && let Some(lookup) = DirectoryLookup::if_due(
                view,
                &identified.user,
                Freshness::Now,
                request.context.time,
            )
        {
            return wait(policy, Work::Evaluate(vec![lookup]));
        }
        let account = match choose_verifier(request, &identified.user) {
            Ok(Verifier::Here(account)) => account,
            Ok(Verifier::Remote(_)) => return wait(policy, Work::Evaluate(Vec::new())),
            Err(reason) => return done(identified.policy.refuse(reason).into()),
        };
        let check = access_check(view, request, &identified, account);
        match attempt::evaluate(self, check, request, None) {
            Evaluation::NeedsPasswordCheck(_) => wait(policy, Work::Evaluate(Vec::new())),
            Evaluation::Done(verdict) if verdict.is_final() => done(verdict.result),
            Evaluation::Done(verdict) => wait(policy, Work::Complete(verdict)),
        }
    }

    /// Finishes a login that had to wait.
    ///
    /// The future must be run to its end. Dropping it half way could check a guess without
    /// counting it.
    pub async fn finish_login(&self, pending: PendingLogin) -> LoginResult {
        let Pending { request, policy, work, span, waiting_since } = *pending.0;
        let finish = async {
            // What few logins need is boxed, here and below, to keep the common future small.
            let verdict = match work {
                Work::Complete(verdict) => verdict,
                Work::Evaluate(lookups) => match Box::pin(self.evaluate(&request, lookups)).await {
                    Ok(verdict) => verdict,
                    Err(refusal) => {
                        let policy = refusal.policy.or(policy);
                        return LoginResult::from(AccessRefusal { policy, ..refusal }).traced();
                    }
                },
            };
            self.complete(request, verdict, waiting_since).await.traced()
        };
        finish.instrument(span).await
    }

    /// Evaluates a login with the password back end of its user's realm.
    async fn evaluate(
        &self,
        request: &LoginRequest<'_>,
        lookups: Vec<DirectoryLookup>,
    ) -> Result<Verdict, AccessRefusal> {
        self.run_directory_lookups(lookups, request.context.time).await?;
        let view = self.store.snapshot();
        let Identified { policy, user } = identify(&view, request)?;
        let refuse = |reason| policy.refuse(reason);
        match choose_verifier(request, &user).map_err(refuse)? {
            Verifier::Here(account) => {
                // A login that needs no hash must not wait in the queue for Argon2.
                let check = AccessCheck {
                    view: &view,
                    context: &request.context,
                    policy: &policy,
                    realm: user.realm,
                    account,
                };
                if let Evaluation::Done(verdict) = attempt::evaluate(self, check, request, None) {
                    return Ok(verdict);
                }
                let backend = LocalBackend::open(self, account.user.id).await.map_err(refuse)?;
                self.evaluate_with(backend, request, user.realm).await
            }
            Verifier::Remote(RemoteServer::Ldap(server)) => {
                let backend =
                    LdapBackend::open(self, server, &user, request).await.map_err(refuse)?;
                self.evaluate_with(backend, request, user.realm).await
            }
            Verifier::Remote(RemoteServer::Radius(server)) => {
                let backend =
                    UpstreamBackend::open(self, server, &user, request).await.map_err(refuse)?;
                self.evaluate_with(backend, request, user.realm).await
            }
        }
    }

    /// Evaluates the login, has `backend` check the password if it comes to that, and evaluates the
    /// login again with the result.
    ///
    /// An open back end holds the account's turn, so each guess sees the failure count that the one
    /// before it left, and no more guesses than the limit are ever checked.
    async fn evaluate_with(
        &self,
        mut backend: impl PasswordBackend,
        request: &LoginRequest<'_>,
        realm: Id<Realm>,
    ) -> Result<Verdict, AccessRefusal> {
        let mut password_check = None;
        // There is a third pass only if the password was replaced while Argon2 ran.
        loop {
            let view = self.store.snapshot();
            let identified = identify(&view, request)?;
            let refuse = |reason| identified.policy.refuse(reason);
            if identified.user.realm != realm {
                return Err(refuse(Reason::UnknownRealm));
            }
            let account = backend.account(&view).ok_or(refuse(Reason::UnknownUser))?;
            let check = access_check(&view, request, &identified, &account);
            let query = match attempt::evaluate(self, check, request, password_check.as_ref()) {
                Evaluation::Done(verdict) => return Ok(verdict),
                Evaluation::NeedsPasswordCheck(query) => query,
            };
            let verdict = backend.verify(&query).await.map_err(refuse)?;
            debug!(result = verdict.name(), "step 4: the back end has checked the password");
            password_check = Some(query.answered(verdict));
        }
    }

    /// Waits for a verdict's sync and carries out its follow-up. Then it renews any grant, or waits
    /// for the answer to a push.
    async fn complete(
        &self,
        mut request: LoginRequest<'_>,
        verdict: Verdict,
        waiting_since: Instant,
    ) -> LoginResult {
        let Verdict { result, sync, follow_up } = verdict;
        let policy = result.policy;
        if let Some(ticket) = sync
            && self.store.wait_for_sync(ticket).await.is_err()
        {
            // A node that has lost its database still locks accounts on its own.
            let is_cluster_node = self.store.cluster().is_some();
            if is_cluster_node && matches!(result.decision, Decision::Reject(_)) {
                return result;
            }
            return LoginResult { policy, decision: Reason::StoreUnavailable.into() };
        }
        if let Err(decision) = self.follow_up(follow_up, request.context.time).await {
            return LoginResult { policy, decision };
        }
        // An account may have expired during the wait.
        request.context.time = request.context.time.plus_seconds(waiting_since.elapsed().as_secs());
        let holds_for_push = !request.context.requester.polls_for_push();
        match result.decision {
            Decision::Accept(grant) => {
                grant.renew(&self.store.view(), &request.context, request.identity())
            }
            Decision::Challenge(challenge)
                if holds_for_push && challenge.push_session().is_some() =>
            {
                self.wait_for_push(&request, policy, challenge).await
            }
            decision => LoginResult { policy, decision },
        }
    }
}

/// Takes steps 1 and 2 for a login, and makes sure that an answer belongs to its challenge.
fn identify<'v, 'r>(
    view: &'v Snapshot,
    request: &'r LoginRequest<'_>,
) -> Result<Identified<'v, 'r>, AccessRefusal> {
    let identified = access::identify(view, &request.context, request.identity());
    let Some(challenge) = request.challenge() else {
        return identified;
    };
    let identified = identified.map_err(|refusal| match refusal.reason {
        Reason::UnknownRealm => AccessRefusal { reason: Reason::StaleChallenge, ..refusal },
        _ => refusal,
    })?;
    let user_is_gone = identified.user.account.is_none() && !challenge.is_upstream();
    if user_is_gone || !challenge.is_for(&request.username, identified.user.realm) {
        return Err(identified.policy.refuse(Reason::StaleChallenge));
    }
    Ok(identified)
}

fn access_check<'a>(
    view: &'a Snapshot,
    request: &'a LoginRequest<'a>,
    identified: &'a Identified<'a, 'a>,
    account: &'a Arc<Account>,
) -> AccessCheck<'a> {
    let policy = &identified.policy;
    AccessCheck { view, context: &request.context, policy, realm: identified.user.realm, account }
}

/// Decides where the credentials can be verified, or refuses those that cannot be.
fn choose_verifier<'v>(
    request: &LoginRequest<'_>,
    user: &ResolvedUser<'v, '_>,
) -> Result<Verifier<'v>, Reason> {
    let here = || user.account.map(Verifier::Here).ok_or(Reason::UnknownUser);
    let Some(server) = user.server else {
        return here();
    };
    let password = match &request.credentials {
        // A remote user's OTP, push and certificate are Postern's own to check.
        Credentials::PasswordAndOtp { password: None, .. }
        | Credentials::Push { .. }
        | Credentials::Certificate(_) => return here(),
        Credentials::Answer { challenge, .. } if !challenge.is_upstream() => return here(),
        // A remote server needs the text of the password, which CHAP does not reveal.
        Credentials::Chap(_) | Credentials::Answer { answer: ChallengeAnswer::Chap(_), .. } => {
            return Err(Reason::PasswordNotLocal);
        }
        Credentials::Password(password)
        | Credentials::PasswordAndOtp { password: Some(password), .. } => Some(password.expose()),
        Credentials::Answer { .. } => None,
    };
    let names_no_realm = request.context.requester.realm_choice() == RealmChoice::Any;
    if names_no_realm || request.channel == Channel::PasswordChange {
        return Err(Reason::PasswordNotLocal);
    }
    // A directory takes a bind with an empty password for an anonymous one, and accepts it.
    if password == Some("") {
        return Err(Reason::WrongPassword);
    }
    // The name must fit in a RADIUS User-Name. A directory's names get the same limit.
    if !(1..=MAX_VALUE_LEN).contains(&user.name.len()) {
        return Err(Reason::UnknownUser);
    }
    Ok(Verifier::Remote(server))
}
