//! Counts a login's failures, and decides which of them are no new guess.

use tracing::debug;

use super::{Interruption, LoginAttempt};
use crate::auth::decision::Refusal;
use crate::auth::{ChallengeAnswer, Credentials};
use crate::crypto::chap::ChapResponse;
use crate::model::{
    AuthMethod, CodeGuess, CodeGuessKind, FailureKind, FailureOutcome, LockoutRule, Reason,
};

/// Administrators get a lock of this length in place of a permanent one, with which a stranger
/// could shut every administrator out.
const ADMIN_LOCK_SECONDS: u32 = 900;

impl LoginAttempt<'_> {
    /// Counts a wrong password or a wrong security key, and returns the refusal for it.
    pub(super) fn fail(&mut self, kind: FailureKind, reason: Reason) -> Interruption {
        let caused_lockout = self.count_failure(kind) == FailureOutcome::Locked;
        Interruption::Refused(Refusal { reason, caused_lockout })
    }

    /// Counts a wrong enable secret, both as such and as a wrong password.
    pub(super) fn fail_enable_secret(&mut self) -> Interruption {
        const KINDS: [FailureKind; 2] = [FailureKind::Password, FailureKind::EnableSecret];
        let outcomes = KINDS.map(|kind| self.count_failure(kind));
        let caused_lockout = outcomes.contains(&FailureOutcome::Locked);
        if caused_lockout {
            // The state is still locked, so the save that the lock has queued includes this.
            let counts = self.own_counts();
            for kind in KINDS {
                self.state.clear_failures(kind, counts);
            }
        }
        Interruption::Refused(Refusal { reason: Reason::WrongPassword, caused_lockout })
    }

    /// Counts a code that was evaluated by itself and was wrong.
    pub(super) fn fail_code(&mut self, reason: Reason) -> Interruption {
        let caused_lockout =
            self.count_wrong_code(CodeGuessKind::CodeAlone) == FailureOutcome::Locked;
        Interruption::Refused(Refusal { reason, caused_lockout })
    }

    /// Counts a guess in which either the password or the OTP could be the wrong part.
    ///
    /// If only the password counted, whoever knows it could guess OTPs for ever, by clearing the
    /// count with a right password in between.
    pub(super) fn fail_password_and_otp(&mut self) -> Interruption {
        if !self.may_evaluate_code(CodeGuessKind::MaybeWrongPassword) {
            // No code was tried, so the text has failed only as a password.
            return self.fail(FailureKind::Password, Reason::TooManyWrongCodes);
        }
        if let Some(sent_code) = &mut self.state.sent_code {
            sent_code.record_wrong_guess();
        }
        let password_outcome = self.count_failure(FailureKind::Password);
        let otp_outcome = self.count_wrong_code(CodeGuessKind::MaybeWrongPassword);
        let caused_lockout =
            password_outcome == FailureOutcome::Locked || otp_outcome == FailureOutcome::Locked;
        Interruption::Refused(Refusal { reason: Reason::WrongPassword, caused_lockout })
    }

    /// Returns false if so many codes have been wrong lately that no more may be evaluated.
    pub(super) fn may_evaluate_code(&self, kind: CodeGuessKind) -> bool {
        // Most accounts have no wrong codes, and their logins need not look the rule up.
        !self.state.has_wrong_codes()
            || self.state.may_evaluate_code(self.code_guess(kind), &self.lockout_rule(), self.now)
    }

    fn count_wrong_code(&mut self, kind: CodeGuessKind) -> FailureOutcome {
        let failure = self.count_failure(FailureKind::Otp);
        let guess = self.code_guess(kind);
        let rule = self.lockout_rule();
        let user = &self.account.user;
        let outcome = self.state.record_wrong_code(user, guess, failure, &rule, self.now);
        if outcome.raised_alert {
            self.follow_up.guessed_user = Some(user.clone());
        }
        self.save_state_after(outcome.failure);
        outcome.failure
    }

    fn count_failure(&mut self, kind: FailureKind) -> FailureOutcome {
        let counts = self.own_counts();
        if let Some(method) = self.burst_method()
            && self.state.continues_failure_burst(kind, counts, method, self.now)
        {
            debug!("step 4: the failure repeats the last by another method, and is not counted");
            // A code that it tried still adds to the account's wrong codes.
            self.save_state_later();
            return FailureOutcome::NotCounted;
        }
        let rule = self.lockout_rule();
        let outcome = self.state.count_failure(kind, self.familiarity, &rule, self.now);
        self.save_state_after(outcome);
        debug!(?outcome, source = ?self.familiarity, "step 4: wrong credentials");
        outcome
    }

    fn save_state_after(&mut self, outcome: FailureOutcome) {
        match outcome {
            FailureOutcome::Locked => self.save_state_before_answering(),
            FailureOutcome::Counted => self.save_state_later(),
            FailureOutcome::NotCounted => {}
        }
    }

    fn code_guess(&self, kind: CodeGuessKind) -> CodeGuess {
        CodeGuess { kind, familiarity: self.familiarity, source: self.source }
    }

    fn lockout_rule(&self) -> LockoutRule {
        let mut rule = self.view.lockout_rule_for_realm(self.check.realm);
        if self.account.user.admin.is_some() {
            // `None` means a permanent lock.
            rule.lockout_seconds.get_or_insert(ADMIN_LOCK_SECONDS);
        }
        rule
    }

    /// Returns this packet's method, if its RADIUS client tries one password by several methods in
    /// turn and is set to have such a burst counted once.
    fn burst_method(&self) -> Option<AuthMethod> {
        let context = &self.request.context;
        let client = context.requester.radius_client(self.view)?;
        if !client.count_bursts_once || context.method.is_eap() {
            return None;
        }
        match &self.request.credentials {
            Credentials::Chap(response)
            | Credentials::Answer { answer: ChallengeAnswer::Chap(response), .. } => match response
            {
                ChapResponse::Chap { .. } => Some(AuthMethod::Chap),
                ChapResponse::MsChapV2(_) => Some(AuthMethod::MsChapV2),
            },
            _ => Some(AuthMethod::Pap),
        }
    }
}
