//! The part of an account that logins change: failure counts, locks, and the latest code or push.
//!
//! This state lives beside the [`User`](crate::model::User) record, under a lock of its own, so a
//! login can check and update it in one step. The `merge` module reconciles it across a cluster.

mod merge;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::merge::{LastFailure, UncommittedChanges};
use crate::model::{
    AuthMethod, DisabledReason, LockoutRule, PushPrompt, SentCode, Timestamp, is_default,
};

/// How long a burst of failures lasts: enough for four methods, with a delayed reject after each.
const BURST_SECONDS: u64 = 6;

/// What logins have done to an account since it was last activated.
///
/// This state is stored without encryption, so it must hold no secrets.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LoginState {
    /// The [`User::activation_serial`](crate::model::User::activation_serial) that this state
    /// belongs to. The state is void once the user has a higher one.
    #[serde(rename = "activation", skip_serializing_if = "is_default")]
    pub activation_serial: u32,
    /// The number of wrong passwords in a row.
    #[serde(skip_serializing_if = "is_default")]
    password_failures: u32,
    /// The number of wrong one-time codes in a row.
    #[serde(rename = "token_failures", skip_serializing_if = "is_default")]
    otp_failures: u32,
    #[serde(skip_serializing_if = "is_default")]
    locked_until: Timestamp,
    /// Set when the lockout policy disables the account, for failures or for inactivity.
    #[serde(skip_serializing_if = "is_default")]
    pub disabled: Option<DisabledReason>,
    /// The number of wrong answers to the password recovery question.
    #[serde(rename = "answer_failures", skip_serializing_if = "is_default")]
    pub recovery_answer_failures: u8,
    /// The time until which recovery answers are refused, after too many wrong ones.
    #[serde(rename = "answers_locked_until", skip_serializing_if = "is_default")]
    pub recovery_locked_until: Timestamp,
    /// The latest code that was sent by e-mail or SMS.
    #[serde(rename = "sent", skip_serializing_if = "Option::is_none")]
    pub sent_code: Option<Box<SentCode>>,
    /// The latest push prompt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub push: Option<Box<PushPrompt>>,

    // The remaining fields are never stored, and each node has its own values.
    /// The number of passwords that seemed to end in a one-time code and got no answer from the
    /// user's remote server, since the last valid code.
    #[serde(skip)]
    pub unanswered_remote_attempts: u8,
    /// When this node last found the user in their directory.
    #[serde(skip)]
    pub last_directory_lookup: Timestamp,
    #[serde(skip)]
    bursts: Option<Box<PerFailureKind<FailureBurst>>>,
    #[serde(skip)]
    uncommitted: Option<Box<UncommittedChanges>>,
    /// Counts the times that this node accepted a sent code or a push which another node had, or
    /// may have, used first. A login fails if this rises while it waits for its commit.
    #[serde(skip)]
    pub lost_races: u32,
}

/// The credential that was wrong. Each kind has a failure count of its own.
#[derive(Clone, Copy)]
pub enum FailureKind {
    Password,
    Otp,
}

/// What [`LoginState::count_failure`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureOutcome {
    /// Lockout is turned off for this kind of failure, so nothing changed.
    NotCounted,
    /// The count went up, and is still below the limit.
    Counted,
    /// The count reached the limit, and the account is now locked.
    Locked,
}

/// Holds one value for each [`FailureKind`].
#[derive(Clone, Copy, Default)]
struct PerFailureKind<T> {
    password: T,
    otp: T,
}

impl<T> PerFailureKind<T> {
    fn get_mut(&mut self, kind: FailureKind) -> &mut T {
        match kind {
            FailureKind::Password => &mut self.password,
            FailureKind::Otp => &mut self.otp,
        }
    }
}

/// A counted failure, and the retries by other methods that have followed it.
#[derive(Clone, Copy, Default)]
struct FailureBurst {
    started_at: Timestamp,
    /// Has one bit for each [`AuthMethod`] that has been tried. The eight methods fill it, so a
    /// ninth needs a wider type.
    methods_tried: u8,
}

impl LoginState {
    /// Starts afresh if the user has been activated since this state was made. `activation_serial`
    /// is the user's.
    pub(super) fn apply_activation(&mut self, activation_serial: u32) {
        if self.activation_serial >= activation_serial {
            return;
        }
        // A code that is being used right now can no longer be checked against the other nodes, so
        // it counts as a lost race.
        let lost_races = self.lost_races + 1;
        *self = Self { activation_serial, lost_races, ..Self::default() };
    }

    /// Keeps a newly sent code. The previous one stops working.
    pub fn replace_sent_code(&mut self, code: SentCode) {
        let previous = self.sent_code.replace(Box::new(code));
        if previous.is_some_and(|previous| previous.uncommitted.used) {
            self.uncommitted_mut().replaced_after_use = true;
        }
    }

    /// Keeps a new push prompt. The previous one stops working.
    pub fn replace_push(&mut self, push: PushPrompt) {
        let previous = self.push.replace(Box::new(push));
        if previous.is_some_and(|previous| previous.uncommitted.used) {
            self.uncommitted_mut().replaced_after_use = true;
        }
    }

    /// Returns the end of the temporary lock, if one is in force.
    pub fn locked_until(&self, now: Timestamp) -> Option<Timestamp> {
        (now < self.locked_until).then_some(self.locked_until)
    }

    /// Returns true if the lockout policy has disabled the account, or has locked it for a while.
    pub fn is_locked(&self, now: Timestamp) -> bool {
        self.disabled.is_some() || now < self.locked_until
    }

    /// Counts a failed login, and locks the account if that reaches the rule's limit.
    pub fn count_failure(
        &mut self,
        kind: FailureKind,
        rule: &LockoutRule,
        now: Timestamp,
    ) -> FailureOutcome {
        if rule.max_failures(kind) == 0 {
            return FailureOutcome::NotCounted;
        }
        *self.failures_mut(kind) = self.failures(kind).saturating_add(1);

        let uncommitted = self.uncommitted_mut();
        uncommitted.last_failure = Some(LastFailure { rule: *rule, at: now });
        uncommitted.counts.get_mut(kind).added += 1;

        if !self.has_reached_limit(kind, rule) {
            return FailureOutcome::Counted;
        }
        self.lock_account(kind, rule, now);
        FailureOutcome::Locked
    }

    fn has_reached_limit(&self, kind: FailureKind, rule: &LockoutRule) -> bool {
        let limit = rule.max_failures(kind);
        limit > 0 && self.failures(kind) >= limit
    }

    /// Locks the account, and resets the count that caused the lock.
    fn lock_account(&mut self, kind: FailureKind, rule: &LockoutRule, now: Timestamp) {
        self.clear_failures(kind);
        match rule.lockout_seconds {
            Some(seconds) => self.locked_until = now.plus_seconds(seconds.into()),
            None => self.disabled = Some(DisabledReason::FailedAttempts),
        }
    }

    /// Notes a failure by `method`. Returns true if it only repeats the last counted failure by
    /// another method, and so should not be counted.
    ///
    /// Some devices try one typed password by several methods in turn. Each method is excused only
    /// once in a burst, which bounds the extra guesses that this allows.
    pub fn continues_failure_burst(
        &mut self,
        kind: FailureKind,
        method: AuthMethod,
        now: Timestamp,
    ) -> bool {
        let method_bit = 1 << method as u8;
        let has_counted_failure = self.failures(kind) > 0;
        let burst = self.bursts.get_or_insert_default().get_mut(kind);
        let continues = has_counted_failure
            && now.is_within(burst.started_at, BURST_SECONDS)
            && burst.methods_tried & method_bit == 0;
        if continues {
            burst.methods_tried |= method_bit;
        } else {
            *burst = FailureBurst { started_at: now, methods_tried: method_bit };
        }
        continues
    }

    /// Resets one failure count. Returns true if it was above zero, and so needs to be saved.
    pub fn clear_failures(&mut self, kind: FailureKind) -> bool {
        if matches!(kind, FailureKind::Otp) {
            self.unanswered_remote_attempts = 0;
        }
        if self.failures(kind) == 0 {
            return false;
        }
        *self.failures_mut(kind) = 0;
        self.uncommitted_mut().counts.get_mut(kind).was_cleared = true;
        true
    }

    fn failures(&self, kind: FailureKind) -> u32 {
        match kind {
            FailureKind::Password => self.password_failures,
            FailureKind::Otp => self.otp_failures,
        }
    }

    fn failures_mut(&mut self, kind: FailureKind) -> &mut u32 {
        match kind {
            FailureKind::Password => &mut self.password_failures,
            FailureKind::Otp => &mut self.otp_failures,
        }
    }

    fn uncommitted_mut(&mut self) -> &mut UncommittedChanges {
        self.uncommitted.get_or_insert_default()
    }
}
