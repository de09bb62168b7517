//! The part of an account that logins change: failure counts, locks, familiar sources, and the
//! latest code or push.
//!
//! This state lives beside the [`User`] record, under a lock of its own, so a
//! login can check and update it in one step. The `merge` module reconciles it across a cluster.

mod failure_counts;
mod merge;
#[cfg(test)]
mod tests;
mod wrong_codes;
mod wrong_passwords;

use serde::{Deserialize, Serialize};

use self::failure_counts::FailureCounts;
use self::merge::{LastFailure, UncommittedChanges};
use self::wrong_codes::WrongCodes;
pub use self::wrong_codes::{CodeGuess, CodeGuessKind};
use self::wrong_passwords::{AcceptedPasswords, WrongPasswords};
pub use self::wrong_passwords::{PasswordFingerprint, PasswordVersion};
use crate::model::{
    AuthMethod, DisabledReason, FamiliarSources, Familiarity, LockoutRule, PushPrompt, SentCode,
    SourceDigest, Timestamp, User, is_default,
};

/// How long a burst of failures lasts: enough for four methods, with a delayed reject after each.
const BURST_SECONDS: u64 = 6;

/// What logins have done to an account since it was last activated.
///
/// This state is stored without encryption, so it must hold no secrets.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LoginState {
    /// The [`User::activation_serial`] that this state
    /// belongs to. The state is void once the user has a higher one.
    #[serde(rename = "activation", skip_serializing_if = "is_default")]
    pub activation_serial: u32,
    /// The counts for every source, or under smart lockout for the unfamiliar ones.
    #[serde(flatten)]
    counts: FailureCounts,
    /// The counts for familiar sources, which only smart lockout makes.
    #[serde(skip_serializing_if = "Option::is_none")]
    familiar_counts: Option<Box<FailureCounts>>,
    /// Set when a permanent lock spares the familiar sources, as it does under smart lockout.
    #[serde(skip_serializing_if = "is_default")]
    pub refuses_unfamiliar_sources: bool,
    #[serde(skip_serializing_if = "is_default")]
    familiar_sources: FamiliarSources,
    #[serde(skip_serializing_if = "Option::is_none")]
    wrong_codes: Option<Box<WrongCodes>>,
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
    wrong_passwords: Option<Box<WrongPasswords>>,
    #[serde(skip)]
    accepted_passwords: AcceptedPasswords,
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
    /// A wrong enable secret counts as a wrong password too. It has a count of its own because
    /// whoever knows the login password could clear the other between guesses.
    EnableSecret,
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
    enable_secret: T,
}

impl<T> PerFailureKind<T> {
    fn get_mut(&mut self, kind: FailureKind) -> &mut T {
        match kind {
            FailureKind::Password => &mut self.password,
            FailureKind::Otp => &mut self.otp,
            FailureKind::EnableSecret => &mut self.enable_secret,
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
        // Whoever is unlocked during an attack needs their familiar sources most, and their phone
        // may still have the old password.
        *self = Self {
            activation_serial,
            lost_races,
            familiar_sources: self.familiar_sources,
            accepted_passwords: self.accepted_passwords,
            ..Self::default()
        };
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

    /// Says whether `user`, whose state this is, has logged in from `source` before.
    pub fn familiarity(
        &self,
        user: &User,
        source: Option<SourceDigest>,
        now: Timestamp,
    ) -> Familiarity {
        self.familiar_sources.familiarity(source.map(|source| source.for_user(user)), now)
    }

    /// Records a login from `source`. Returns true if that needs to be saved.
    pub fn remember_source(&mut self, user: &User, source: SourceDigest, now: Timestamp) -> bool {
        self.familiar_sources.remember(source.for_user(user), now)
    }

    /// Returns the end of the longest timed lock that is in force, for any source.
    pub fn locked_until(&self, now: Timestamp) -> Option<Timestamp> {
        let familiar = self.locked_until_for(Familiarity::Familiar, now);
        familiar.max(self.locked_until_for(Familiarity::Unfamiliar, now))
    }

    /// Returns the end of the timed lock that belongs to one set of counts, if it is in force.
    pub fn locked_until_for(&self, counts: Familiarity, now: Timestamp) -> Option<Timestamp> {
        let end = self.counts(counts).locked_until;
        (now < end).then_some(end)
    }

    /// Returns true if the lockout policy has disabled the account, or has locked it for a while.
    pub fn is_locked(&self, now: Timestamp) -> bool {
        self.disabled.is_some() || self.locked_until(now).is_some()
    }

    /// Returns true if a wrong password has been counted since the last right one or the last lock.
    pub fn has_wrong_passwords_counted(&self) -> bool {
        let has_failures = |counts| self.counts(counts).failures(FailureKind::Password) > 0;
        has_failures(Familiarity::Familiar) || has_failures(Familiarity::Unfamiliar)
    }

    /// Resets the count of wrong enable secrets after a right one, along with the count of wrong
    /// passwords that they raised. Returns true if anything needs to be saved.
    ///
    /// A count that includes wrong login passwords stays. Otherwise whoever knows the secret, which
    /// teams often share, could guess the login password for ever.
    pub fn clear_wrong_enable_secrets(&mut self, counts: Familiarity) -> bool {
        let before = self.counts(counts);
        if before.failures(FailureKind::Password) <= before.failures(FailureKind::EnableSecret) {
            self.clear_failures(FailureKind::Password, counts);
        }
        self.clear_failures(FailureKind::EnableSecret, counts)
    }

    /// Counts a failed login from `source`, and locks if that reaches the rule's limit.
    pub fn count_failure(
        &mut self,
        kind: FailureKind,
        source: Familiarity,
        rule: &LockoutRule,
        now: Timestamp,
    ) -> FailureOutcome {
        if rule.max_failures(kind) == 0 {
            return FailureOutcome::NotCounted;
        }
        let counts = rule.protection.counts_for(source);
        let failures = self.counts_mut(counts).failures_mut(kind);
        *failures = failures.saturating_add(1);

        let uncommitted = self.uncommitted_mut();
        uncommitted.last_failure = Some(LastFailure { rule: *rule, at: now });
        uncommitted.count_change(kind, counts).added += 1;

        if self.lock_if_at_limit(kind, counts, rule, now) {
            FailureOutcome::Locked
        } else {
            FailureOutcome::Counted
        }
    }

    /// Locks if a count has reached its limit, and resets that count. Returns true if it did.
    fn lock_if_at_limit(
        &mut self,
        kind: FailureKind,
        counts: Familiarity,
        rule: &LockoutRule,
        now: Timestamp,
    ) -> bool {
        let limit = rule.max_failures(kind);
        if limit == 0 || self.counts(counts).failures(kind) < limit {
            return false;
        }
        self.clear_failures(kind, counts);
        let spares_familiar_sources = rule.protection.smart_lockout
            && counts == Familiarity::Unfamiliar
            && self.familiar_sources.has_any(now);
        match rule.lockout_seconds {
            Some(seconds) => self.counts_mut(counts).lock_until(now.plus_seconds(seconds.into())),
            None if spares_familiar_sources => self.refuses_unfamiliar_sources = true,
            None => self.disabled = Some(DisabledReason::FailedAttempts),
        }
        true
    }

    /// Notes a failure by `method`. Returns true if it only repeats the last counted failure by
    /// another method, and so should not be counted.
    ///
    /// Some devices try one typed password by several methods in turn. Each method is excused only
    /// once in a burst, which bounds the extra guesses that this allows.
    pub fn continues_failure_burst(
        &mut self,
        kind: FailureKind,
        counts: Familiarity,
        method: AuthMethod,
        now: Timestamp,
    ) -> bool {
        let method_bit = 1 << method as u8;
        let has_counted_failure = self.counts(counts).failures(kind) > 0;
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
    pub fn clear_failures(&mut self, kind: FailureKind, counts: Familiarity) -> bool {
        if matches!(kind, FailureKind::Otp) {
            self.unanswered_remote_attempts = 0;
        }
        if self.counts(counts).failures(kind) == 0 {
            return false;
        }
        *self.counts_mut(counts).failures_mut(kind) = 0;
        self.uncommitted_mut().count_change(kind, counts).was_cleared = true;
        true
    }

    fn counts(&self, which: Familiarity) -> FailureCounts {
        match which {
            Familiarity::Familiar => self.familiar_counts.as_deref().copied().unwrap_or_default(),
            Familiarity::Unfamiliar => self.counts,
        }
    }

    fn counts_mut(&mut self, which: Familiarity) -> &mut FailureCounts {
        match which {
            Familiarity::Familiar => self.familiar_counts.get_or_insert_default(),
            Familiarity::Unfamiliar => &mut self.counts,
        }
    }

    fn uncommitted_mut(&mut self) -> &mut UncommittedChanges {
        self.uncommitted.get_or_insert_default()
    }
}
