//! Takes a login through all five steps of the access decision.
//!
//! [`Auth::start_login`] answers at once when it can, without allocating. A login that must wait
//! for Argon2, another server or the disk comes back as a [`PendingLogin`], which the frontend takes
//! off its packet loop and passes to [`Auth::finish_login`].

use std::sync::Arc;

use tokio::time::Instant;
use tracing::{Instrument, Span, debug};

use super::access::{self, AccessCheck, AccessRefusal, Identified};
use super::attempt::{self, Evaluation, Verdict};
use super::directory::{self, DirectoryLookup};
use super::verifier::{Verifier, choose_verifier};
use super::{Auth, Decision, LoginRequest, LoginResult, PolicyId};
use crate::model::{Account, Reason};
use crate::store::Snapshot;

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
    /// The login has been refused with no need for Argon2, which the time of the answer must not
    /// show. After its decoy turn it is completed.
    TakeDecoyTurn(Verdict),
    /// The login has been evaluated, and what it changed must be synced or sent.
    Complete(Verdict),
}

/// How far a login gets without waiting.
enum FirstPass {
    Evaluated(Verdict),
    /// The login needs these directory look-ups, or its password back end, or both.
    MustWait {
        policy: Option<PolicyId>,
        lookups: Vec<DirectoryLookup>,
    },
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
        let (policy, work) = match self.first_pass(view, request) {
            FirstPass::MustWait { policy, lookups } => (policy, Work::Evaluate(lookups)),
            FirstPass::Evaluated(mut verdict) => {
                let policy = verdict.result.policy;
                let is_refused = self.note_if_refused(view, request, &mut verdict);
                if is_refused && self.needs_decoy(view, request) {
                    (policy, Work::TakeDecoyTurn(verdict))
                } else if verdict.is_final() {
                    return LoginProgress::Done(verdict.result.traced());
                } else {
                    (policy, Work::Complete(verdict))
                }
            }
        };
        let pending = Pending {
            request: request.to_static(),
            policy,
            work,
            span: span.clone(),
            waiting_since: Instant::now(),
        };
        LoginProgress::Waiting(PendingLogin(Box::new(pending)))
    }

    fn first_pass(&self, view: &Snapshot, request: &LoginRequest<'_>) -> FirstPass {
        if self.store.is_stale() {
            return FirstPass::Evaluated(AccessRefusal::from(Reason::StoreUnavailable).into());
        }
        let lookups = directory::due_before_login(view, &request.context, request.identity());
        if !lookups.is_empty() {
            return FirstPass::MustWait { policy: None, lookups };
        }
        let identified = match identify(view, request) {
            Ok(identified) => identified,
            Err(refusal) => return FirstPass::Evaluated(refusal.into()),
        };
        let policy = Some(identified.policy.id());
        if DirectoryLookup::for_certificate(view, request, &identified).is_some() {
            return FirstPass::MustWait { policy, lookups: Vec::new() };
        }
        match self.evaluate_without_backend(view, request, &identified) {
            Some(verdict) => FirstPass::Evaluated(verdict),
            None => FirstPass::MustWait { policy, lookups: Vec::new() },
        }
    }

    /// Takes steps 3 to 5. Returns `None` if the password must go to a back end first.
    pub(super) fn evaluate_without_backend(
        &self,
        view: &Snapshot,
        request: &LoginRequest<'_>,
        identified: &Identified<'_, '_>,
    ) -> Option<Verdict> {
        let account = match choose_verifier(view, request, &identified.user) {
            Ok(Verifier::Here(account)) => account,
            Ok(Verifier::Remote(_)) => return None,
            Err(reason) => return Some(identified.policy.refuse(reason).into()),
        };
        let check = access_check(view, request, identified, account);
        match attempt::evaluate(self, check, request, None) {
            Evaluation::Done(verdict) => Some(verdict),
            Evaluation::NeedsPasswordCheck(_) => None,
        }
    }

    /// Counts a refused guess against its client and its source, and returns true if it was one.
    /// If that is to block the source, the block becomes part of the verdict's follow-up.
    pub(super) fn note_if_refused(
        &self,
        view: &Snapshot,
        request: &LoginRequest<'_>,
        verdict: &mut Verdict,
    ) -> bool {
        let Decision::Reject(refusal) = verdict.result.decision else {
            return false;
        };
        // A login that was shed may have been a good one. If it counted, a crowd of good logins
        // could keep its client looking sprayed.
        if !request.credentials.can_be_guessed() || refusal.reason == Reason::ShedDuringSpray {
            return false;
        }
        let origin = request.context.origin(view);
        self.recent_results.record_failure(origin, request.context.time);
        verdict.follow_up.source_to_block =
            self.count_towards_spray(view, request, origin, refusal.reason);
        true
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
                Work::TakeDecoyTurn(verdict) => {
                    Box::pin(self.after_decoy_turn(&request, verdict, waiting_since)).await
                }
                Work::Evaluate(lookups) => {
                    Box::pin(self.evaluate_after_waiting(&request, policy, lookups, waiting_since))
                        .await
                }
            };
            self.complete(request, verdict, waiting_since).await.traced()
        };
        finish.instrument(span).await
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
        let seconds_waited = waiting_since.elapsed().as_secs();
        request.context.time = request.context.time.plus_seconds(seconds_waited);
        let holds_for_push = !request.context.requester.polls_for_push();
        match result.decision {
            Decision::Accept(grant) => {
                let view = self.store.view();
                // With the same records and the same time, steps 1 to 3 could only find a lock that
                // came after this login. In a cluster, though, the sync may bring an earlier lock
                // from another node, which stops the login unless smart lockout is on.
                let is_single_server = self.store.cluster().is_none();
                if is_single_server && seconds_waited == 0 && grant.was_issued_on(&view) {
                    return LoginResult { policy, decision: Decision::Accept(grant) };
                }
                grant.renew(&view, &request.context, request.identity())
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
pub(super) fn identify<'v, 'r>(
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

pub(super) fn access_check<'a>(
    view: &'a Snapshot,
    request: &'a LoginRequest<'a>,
    identified: &'a Identified<'a, 'a>,
    account: &'a Arc<Account>,
) -> AccessCheck<'a> {
    let policy = &identified.policy;
    AccessCheck { view, context: &request.context, policy, realm: identified.user.realm, account }
}
