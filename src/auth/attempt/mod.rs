//! Step 4: verifies one login's credentials, and counts its failures.
//!
//! An attempt runs while its account's login state is locked, so checking a guess and counting it
//! are one step. For that reason nothing here waits. A password that needs Argon2 or another server
//! ends the attempt with a [`PasswordQuery`], and the login is evaluated again with the result.

mod answer;
mod chap;
mod enable;
mod failures;
mod otp;
mod password;
mod push;
mod repeats;
mod security_key;

use parking_lot::MutexGuard;
use tracing::debug;

use super::access::{AccessCheck, AccessRefusal};
use super::backend::{PasswordCheck, PasswordQuery};
use super::challenge::ChapState;
use super::decision::Refusal;
use super::factors::{Factor, FactorSet, RequiredFactors};
use super::follow_up::{FollowUp, UsedCode};
use super::grant::Proofs;
use super::{Auth, Credentials, Decision, Grant, LoginRequest, LoginResult};
use crate::model::{
    Account, FailureKind, Familiarity, LastLoginPage, LoginState, Reason, SourceDigest, Timestamp,
};
use crate::store::{Snapshot, SyncTicket};

pub(super) enum Evaluation {
    Done(Verdict),
    /// Nothing has been counted. Evaluate the login again with the back end's result.
    NeedsPasswordCheck(PasswordQuery),
}

/// A decision, and what has to happen before the frontend may be given it.
pub(super) struct Verdict {
    pub result: LoginResult,
    /// The commit that holds a used code or a new lock.
    pub sync: Option<SyncTicket>,
    pub follow_up: FollowUp,
}

impl From<LoginResult> for Verdict {
    fn from(result: LoginResult) -> Self {
        Self { result, sync: None, follow_up: FollowUp::default() }
    }
}

impl From<AccessRefusal> for Verdict {
    fn from(refusal: AccessRefusal) -> Self {
        LoginResult::from(refusal).into()
    }
}

impl Verdict {
    /// Returns true if the frontend can be given the decision at once.
    pub fn is_final(&self) -> bool {
        self.sync.is_none() && !self.follow_up.takes_time()
    }
}

/// Takes steps 3 to 5 for a login, under the lock on its account's state.
///
/// `password_check` is the back end's result, if an earlier evaluation asked for one.
pub(super) fn evaluate(
    auth: &Auth,
    check: AccessCheck<'_>,
    request: &LoginRequest<'_>,
    password_check: Option<&PasswordCheck>,
) -> Evaluation {
    let account = check.account;
    let policy = Some(check.policy.id());
    let now = request.context.time;
    let refused = |decision, sync| {
        Evaluation::Done(Verdict { sync, ..Verdict::from(LoginResult { policy, decision }) })
    };

    let source = request.context.source_digest(check.view);
    let mut state = account.lock_state();
    let required = match check.run_with_state(request.purpose(), source, &state) {
        Ok(required) => required,
        Err(reason) => {
            // Step 3 only reads. Inactivity that it has found is stored here, and then lasts.
            let user = &account.user;
            let sync = if reason == Reason::Inactive
                && !user.id.is_new()
                && account.disable_if_inactive(&mut state, check.view.lockout_policy(), now)
            {
                Some(auth.store.save_state(user.id.number(), &user.state))
            } else {
                // The refusal may be for a lock that another login has just set, which must not
                // be revealed before it is on disk.
                auth.store.pending_sync_ticket(&user.state)
            };
            return refused(Decision::reject(reason), sync);
        }
    };

    let mut attempt = LoginAttempt {
        auth,
        view: check.view,
        account,
        now,
        check,
        request,
        password_check,
        required,
        source,
        familiarity: state.familiarity(&account.user, source, now),
        state,
        proved: FactorSet::EMPTY,
        chap: ChapState::default(),
        sync: None,
        follow_up: FollowUp::default(),
    };
    match attempt.verify_credentials() {
        Ok(decision) => Evaluation::Done(Verdict {
            result: LoginResult { policy, decision },
            sync: attempt.sync,
            follow_up: attempt.follow_up,
        }),
        Err(Interruption::NeedsPasswordCheck(query)) => Evaluation::NeedsPasswordCheck(query),
        Err(Interruption::Refused(refusal)) if refusal.reason.is_outage() => {
            refused(Decision::Unavailable(refusal.reason), attempt.sync)
        }
        Err(Interruption::Refused(refusal)) => Evaluation::Done(Verdict {
            result: LoginResult { policy, decision: Decision::Reject(refusal) },
            sync: attempt.sync,
            // Nothing else that the attempt has planned may happen for a login that is refused.
            follow_up: FollowUp {
                guessed_user: attempt.follow_up.guessed_user,
                ..FollowUp::default()
            },
        }),
    }
}

/// One evaluation of a login that has passed step 3.
struct LoginAttempt<'a> {
    auth: &'a Auth,
    view: &'a Snapshot,
    account: &'a Account,
    now: Timestamp,
    check: AccessCheck<'a>,
    request: &'a LoginRequest<'a>,
    password_check: Option<&'a PasswordCheck>,
    required: RequiredFactors,
    source: Option<SourceDigest>,
    familiarity: Familiarity,

    state: MutexGuard<'a, LoginState>,
    /// The factors proved so far, including those of earlier packets of the conversation.
    proved: FactorSet,
    chap: ChapState,
    sync: Option<SyncTicket>,
    follow_up: FollowUp,
}

/// Why an attempt ends without an Accept or a challenge.
enum Interruption {
    Refused(Refusal),
    NeedsPasswordCheck(PasswordQuery),
}

/// A bare reason is a refusal that is not counted as a failure.
impl From<Reason> for Interruption {
    fn from(reason: Reason) -> Self {
        Self::Refused(Refusal { reason, caused_lockout: false })
    }
}

impl LoginAttempt<'_> {
    fn verify_credentials(&mut self) -> Result<Decision, Interruption> {
        self.request.credentials.check_has_password()?;
        match &self.request.credentials {
            Credentials::Password(text) => self.verify_password_box(text.expose()),
            Credentials::PasswordAndOtp { password, otp } => {
                let password = password.as_ref().map(|text| text.expose());
                let otp = otp.as_ref().map(|text| text.expose());
                self.verify_separate_fields(password, otp)
            }
            // An enable secret is only kept hashed, so no response can be checked against it.
            Credentials::Chap(_) if self.enable_secret().is_some() => {
                Err(Reason::PasswordNotReversible.into())
            }
            Credentials::Chap(response) => self.verify_chap(response),
            Credentials::Answer { challenge, answer } => self.verify_answer(challenge, answer),
            // Step 2 has verified the chain, in order to find the account.
            Credentials::Certificate(_) => {
                self.prove(Factor::Certificate);
                self.accept()
            }
            Credentials::Push { account, user_agent } => self.send_push(None, account, user_agent),
        }
    }

    /// Notes that a factor was right, and clears the failure count that belongs to it.
    fn prove(&mut self, factor: Factor) {
        debug!(?factor, "step 4: factor proved");
        self.proved = self.proved.with(factor);
        let kind = match factor {
            Factor::Password => FailureKind::Password,
            Factor::Otp | Factor::Push | Factor::SecurityKey => FailureKind::Otp,
            Factor::Certificate => return,
        };
        let counts = self.own_counts();
        if factor == Factor::Otp && self.familiarity == Familiarity::Familiar {
            self.state.forgive_typo(self.source, counts, self.now);
        }
        let had_failures = self.state.clear_failures(kind, counts);
        if had_failures {
            self.save_state_later();
        }
    }

    /// Says which of the account's failure counts this login's source has.
    fn own_counts(&self) -> Familiarity {
        self.view.login_protection().counts_for(self.familiarity)
    }

    /// Saves the login state, and makes the answer wait for the sync. An upstream server's user who
    /// has no record has their state in memory only.
    fn save_state_before_answering(&mut self) {
        let user = &self.account.user;
        if !user.id.is_new() {
            self.sync = Some(self.auth.store.save_state(user.id.number(), &user.state));
        }
    }

    /// Saves the login state with some later commit. The answer does not wait for it.
    fn save_state_later(&self) {
        let user = &self.account.user;
        if !user.id.is_new() {
            self.auth.store.save_state_deferred(user.id.number(), &user.state);
        }
    }

    /// Saves the use of a sent code or a push approval, both of which live in the login state.
    fn save_used_code(&mut self) {
        self.follow_up.used_code = Some(UsedCode::SentCodeOrPush {
            state: self.account.user.state.clone(),
            lost_races: self.state.lost_races,
        });
        self.save_state_before_answering();
    }

    fn accept(&mut self) -> Result<Decision, Interruption> {
        self.grant(self.proofs())
    }

    fn proofs(&self) -> Proofs {
        Proofs {
            factors: self.proved,
            channel: self.request.channel,
            changed_password: false,
            ms_chap: self.chap.ms_chap.clone(),
        }
    }

    /// Takes step 5, and records the time and the source of the login.
    fn grant(&mut self, proofs: Proofs) -> Result<Decision, Interruption> {
        let grant = Grant::issue(&self.check, self.required, proofs)?;
        let user = self.account.user.id;
        let page = &self.account.last_login_page;
        let has_changed = page.lock().set(user, self.now);
        if has_changed {
            self.auth.store.save_state_deferred(LastLoginPage::page_number(user), page);
        }
        if let Some(source) = self.source
            && self.has_proved_enough_to_trust_source()
            && self.state.remember_source(&self.account.user, source, self.now)
        {
            self.save_state_later();
        }
        Ok(Decision::Accept(grant))
    }

    /// An application may have only the password checked of a user who has a token too. That must
    /// not make the source familiar, since a thief would get that far.
    fn has_proved_enough_to_trust_source(&self) -> bool {
        self.required.are_met_by(self.proved) || self.proved.has_second_factor()
    }
}
