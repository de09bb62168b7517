//! Bounds how many one-time codes can be guessed at one account: fewer than 100 in any 30 days.
//!
//! Locks alone cannot promise that. A right code clears the failure count, so whoever has stolen a
//! password could make a few guesses between each of the owner's logins and never be locked. So
//! each wrong code also adds one to a debt, which falls by one a day and which no login clears. A
//! code is evaluated only while the debt is below a ceiling.

use serde::{Deserialize, Serialize};

use super::failure_counts::NORMAL_CODE_LOCKS;
use super::{FailureKind, FailureOutcome, LoginState};
use crate::model::{Familiarity, LockoutRule, SourceDigest, Timestamp, User, is_default};

/// A single wrong code is a typing error if the same source sends a right one within this time.
const TYPO_SECONDS: u64 = 60;
/// No debt can reach this many days. One that does dates from a time when the clock was far ahead.
const IMPOSSIBLE_DEBT_DAYS: u64 = 100;
/// The warning about guessed codes lasts this long, and the user is mailed once in that time.
const ALERT_DAYS: u64 = 7;

/// What is known about the password when a code turns out to be wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodeGuessKind {
    /// The password was right, or none was needed, so the code is what was wrong.
    CodeAlone,
    /// The code was appended to a password in a way that does not show which of the two was wrong.
    /// Anyone can cause this, so it makes no lock grow, and it cannot use up the whole allowance.
    MaybeWrongPassword,
}

/// One evaluation of a code.
#[derive(Clone, Copy)]
pub struct CodeGuess {
    pub kind: CodeGuessKind,
    pub familiarity: Familiarity,
    pub source: Option<SourceDigest>,
}

impl CodeGuess {
    /// Returns the debt at which guesses like this one are no longer evaluated.
    ///
    /// The highest ceiling and the 30 that are paid off in 30 days stay below 100. The steps between
    /// the ceilings keep some codes for the owner, whatever a stranger does. 61 allows the three
    /// normal locks even if a lock takes the highest setting of 20 failures.
    fn ceiling(self) -> u64 {
        match (self.familiarity, self.kind) {
            (Familiarity::Unfamiliar, CodeGuessKind::MaybeWrongPassword) => 40,
            (Familiarity::Unfamiliar, CodeGuessKind::CodeAlone) => 61,
            (Familiarity::Familiar, CodeGuessKind::MaybeWrongPassword) => 65,
            (Familiarity::Familiar, CodeGuessKind::CodeAlone) => 68,
        }
    }
}

/// An account's history of wrong codes.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct WrongCodes {
    /// When the debt will be zero. Each wrong code moves this a day further.
    paid_off_at: Timestamp,
    #[serde(skip_serializing_if = "is_default")]
    alert: Option<GuessingAlert>,
    /// The latest wrong code on this node.
    #[serde(skip)]
    latest: Option<LatestWrongCode>,
}

/// Records that wrong codes have locked the account again and again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct GuessingAlert {
    raised_at: Timestamp,
    /// The [`User::password_serial`] of the password that the guesser knew.
    password_serial: u32,
}

#[derive(Clone, Copy)]
struct LatestWrongCode {
    at: Timestamp,
    source: Option<SourceDigest>,
}

/// What [`LoginState::record_wrong_code`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongCodeOutcome {
    pub failure: FailureOutcome,
    /// True if this code raised the alert that someone is guessing, which the user must be told of.
    pub raised_alert: bool,
}

impl WrongCodes {
    /// Returns the time from which `guess` may be evaluated. It is in the past while the debt is
    /// below the ceiling.
    fn allowed_from(&self, guess: CodeGuess, now: Timestamp) -> Timestamp {
        self.payoff_time(now).minus_days(guess.ceiling() - 1)
    }

    fn payoff_time(&self, now: Timestamp) -> Timestamp {
        if self.paid_off_at > now.plus_days(IMPOSSIBLE_DEBT_DAYS) {
            return now;
        }
        self.paid_off_at.max(now)
    }

    /// Adds `codes` to the debt, or takes them off if the number is negative.
    pub fn change_debt(&mut self, codes: i32, now: Timestamp) {
        let days = codes.unsigned_abs().into();
        self.paid_off_at = if codes > 0 {
            self.payoff_time(now).plus_days(days)
        } else {
            self.paid_off_at.minus_days(days)
        };
    }

    /// Carries over what this node knew before it adopted another node's copy.
    pub fn keep_local(&mut self, local: &Self) {
        self.latest = local.latest;
        self.alert = self.alert.max(local.alert);
    }
}

impl LoginState {
    pub fn has_wrong_codes(&self) -> bool {
        self.wrong_codes.is_some()
    }

    /// Returns true if a code may be evaluated now. Only timed lockout sets a bound: a permanent
    /// lock needs none, and with lockout off the operator wants none.
    pub fn may_evaluate_code(&self, guess: CodeGuess, rule: &LockoutRule, now: Timestamp) -> bool {
        let Some(wrong_codes) = &self.wrong_codes else {
            return true;
        };
        rule.timed_code_lock_seconds().is_none() || wrong_codes.allowed_from(guess, now) <= now
    }

    /// Adds a wrong code to the debt, and lengthens the lock if guessing has gone on for too long.
    /// `failure` is what [`Self::count_failure`] made of the same code.
    pub fn record_wrong_code(
        &mut self,
        user: &User,
        guess: CodeGuess,
        failure: FailureOutcome,
        rule: &LockoutRule,
        now: Timestamp,
    ) -> WrongCodeOutcome {
        let unchanged = WrongCodeOutcome { failure, raised_alert: false };
        let Some(configured_seconds) = rule.timed_code_lock_seconds() else {
            return unchanged;
        };
        let wrong_codes = self.change_code_debt(1, now);
        wrong_codes.latest = Some(LatestWrongCode { at: now, source: guess.source });
        let next_allowed = wrong_codes.allowed_from(guess, now);

        let has_reached_ceiling = next_allowed > now;
        let must_lock = failure == FailureOutcome::Locked || has_reached_ceiling;
        if guess.kind == CodeGuessKind::MaybeWrongPassword || !must_lock {
            return unchanged;
        }
        let counts = self.counts_mut(rule.protection.counts_for(guess.familiarity));
        counts.lock_for_wrong_codes(configured_seconds, now);
        counts.lock_until(next_allowed);

        let is_suspicious = has_reached_ceiling || counts.code_locks >= NORMAL_CODE_LOCKS;
        let raised_alert = is_suspicious && self.guessing_alert(user, now).is_none();
        if raised_alert {
            let alert = GuessingAlert { raised_at: now, password_serial: user.password_serial };
            self.wrong_codes.get_or_insert_default().alert = Some(alert);
        }
        WrongCodeOutcome { failure: FailureOutcome::Locked, raised_alert }
    }

    /// Takes a typing error off the debt, when a familiar `source` has just sent a right code. Call it
    /// before the failure count is cleared. `counts` says which counts the source has.
    ///
    /// Without this, someone who logs in many times a day would reach the ceiling by honest slips.
    pub fn forgive_typo(
        &mut self,
        source: Option<SourceDigest>,
        counts: Familiarity,
        now: Timestamp,
    ) {
        let Some(wrong_codes) = &self.wrong_codes else {
            return;
        };
        let is_recent_slip = wrong_codes.latest.is_some_and(|latest| {
            latest.source == source && now.is_within(latest.at, TYPO_SECONDS)
        });
        if is_recent_slip && self.counts(counts).failures(FailureKind::Otp) == 1 {
            self.change_code_debt(-1, now).latest = None;
        }
    }

    /// Returns true if codes that are appended to an unproved password are no longer evaluated for
    /// unfamiliar sources, which is the first ceiling that the debt reaches.
    pub fn refuses_appended_codes(&self, user: &User, now: Timestamp) -> bool {
        let guess = CodeGuess {
            kind: CodeGuessKind::MaybeWrongPassword,
            familiarity: Familiarity::Unfamiliar,
            source: None,
        };
        self.activation_serial >= user.activation_serial
            && self.wrong_codes.as_ref().is_some_and(|codes| codes.allowed_from(guess, now) > now)
    }

    /// Returns when the alert was raised that someone is guessing this user's codes, if it still
    /// stands. A new password ends it, as does activating the user.
    pub fn guessing_alert(&self, user: &User, now: Timestamp) -> Option<Timestamp> {
        let alert = self.wrong_codes.as_ref()?.alert?;
        let stands = alert.password_serial == user.password_serial
            && self.activation_serial >= user.activation_serial
            && now < alert.raised_at.plus_days(ALERT_DAYS);
        stands.then_some(alert.raised_at)
    }

    fn change_code_debt(&mut self, codes: i32, now: Timestamp) -> &mut WrongCodes {
        let uncommitted = self.uncommitted_mut();
        uncommitted.code_debt += codes;
        uncommitted.code_debt_changed_at = now;
        let wrong_codes = self.wrong_codes.get_or_insert_default();
        wrong_codes.change_debt(codes, now);
        wrong_codes
    }
}
