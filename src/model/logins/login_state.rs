//! What logins change about an account.

use serde::{Deserialize, Serialize};

use crate::model::{
    AuthMethod, DisabledReason, LockoutRule, Mergeable, PushPrompt, SentCode, Timestamp, is_default,
};

/// What failed logins have done to an account.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LoginState {
    /// The [`User::activation`](crate::model::User::activation) that this belongs to.
    #[serde(skip_serializing_if = "is_default")]
    #[serde(rename = "activation")]
    pub activation_serial: u32,
    #[serde(skip_serializing_if = "is_default")]
    password_failures: u32,
    #[serde(skip_serializing_if = "is_default")]
    token_failures: u32,
    #[serde(skip_serializing_if = "is_default")]
    locked_until: Timestamp,
    #[serde(skip_serializing_if = "is_default")]
    pub disabled: Option<DisabledReason>,
    #[serde(skip_serializing_if = "is_default")]
    #[serde(rename = "answer_failures")]
    pub recovery_answer_failures: u8,
    #[serde(skip_serializing_if = "is_default")]
    #[serde(rename = "answers_locked_until")]
    pub recovery_locked_until: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[serde(rename = "sent")]
    pub sent_code: Option<Box<SentCode>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub push: Option<Box<PushPrompt>>,
    /// Passwords that ended like a code and got no answer from their server, since the last code.
    #[serde(skip)]
    pub unanswered_remote_attempts: u8,
    /// When this node last found the user in their directory.
    #[serde(skip)]
    pub last_directory_lookup: Timestamp,
    /// For each factor: when a failure was last counted, and a bit for each method tried since.
    #[serde(skip)]
    bursts: Option<Box<[(Timestamp, u8); 2]>>,
    #[serde(skip)]
    uncommitted: Option<Box<UncommittedChanges>>,
    /// How often another node turned out to have spent a sent code or a push first.
    #[serde(skip)]
    pub lost_races: u32,
}

/// What has been done to each count since the last commit.
#[derive(Clone, Default)]
struct UncommittedChanges {
    added: [u32; 2],
    cleared: [bool; 2],
    last_failure: Option<(LockoutRule, Timestamp)>,
    /// A code or push was spent and then replaced, so nothing shows whether another node was first.
    replaced_spent: bool,
}

/// Each has a failure count of its own.
#[derive(Clone, Copy)]
pub enum FailureKind {
    Password,
    Otp,
}

impl LoginState {
    pub(in crate::model) fn restart(&mut self, activation: u32) {
        // Whatever was being spent can no longer be checked against other nodes.
        *self = Self {
            activation_serial: activation,
            lost_races: self.lost_races + 1,
            ..Self::default()
        };
    }

    pub fn replace_sent_code(&mut self, sent: SentCode) {
        let old = self.sent_code.replace(Box::new(sent));
        self.note_replaced(old.map(|old| old.local));
    }

    pub fn replace_push(&mut self, push: PushPrompt) {
        let old = self.push.replace(Box::new(push));
        self.note_replaced(old.map(|old| old.local));
    }

    fn note_replaced(&mut self, old: Option<UncommittedFlags>) {
        if old.is_some_and(|old| old.spent) {
            self.uncommitted.get_or_insert_default().replaced_spent = true;
        }
    }

    pub fn locked_until(&self, now: Timestamp) -> Option<Timestamp> {
        (now < self.locked_until).then_some(self.locked_until)
    }

    pub fn is_locked(&self, now: Timestamp) -> bool {
        self.disabled.is_some() || now < self.locked_until
    }

    /// Counts a failure. Returns whether it locked the account, or `None` if it does not count.
    pub fn record_failure(
        &mut self,
        factor: FailureKind,
        rule: &LockoutRule,
        now: Timestamp,
    ) -> Option<bool> {
        (rule.max_failures(factor) > 0).then_some(())?;
        *self.failures(factor) = self.failures(factor).saturating_add(1);
        let uncommitted = self.uncommitted.get_or_insert_default();
        uncommitted.last_failure = Some((*rule, now));
        uncommitted.added.get_mut(factor as usize).into_iter().for_each(|added| *added += 1);
        Some(self.lock_if_due(factor, rule, now))
    }

    fn lock_if_due(&mut self, factor: FailureKind, rule: &LockoutRule, now: Timestamp) -> bool {
        if !(1..=*self.failures(factor)).contains(&rule.max_failures(factor)) {
            return false;
        }
        self.clear_failures(factor);
        match rule.lockout_seconds {
            None => self.disabled = Some(DisabledReason::FailedAttempts),
            Some(seconds) => self.locked_until = now.plus_seconds(seconds.into()),
        }
        true
    }

    /// Whether a failure only repeats the last by another method. Each method does so once.
    pub fn continues_failure_burst(
        &mut self,
        factor: FailureKind,
        method: AuthMethod,
        now: Timestamp,
    ) -> bool {
        /// Four methods, with a delayed reject after each.
        const SECONDS: u64 = 6;
        let (bit, counted) = (1 << method as u8, *self.failures(factor) > 0);
        let bursts = self.bursts.get_or_insert_default();
        let Some((since, methods)) = bursts.get_mut(factor as usize) else { return false };
        let continues = counted && now.is_within(*since, SECONDS) && *methods & bit == 0;
        (*since, *methods) = if continues { (*since, *methods | bit) } else { (now, bit) };
        continues
    }

    /// Clears one count. Returns whether there was anything to clear.
    pub fn clear_failures(&mut self, factor: FailureKind) -> bool {
        self.unanswered_remote_attempts =
            if matches!(factor, FailureKind::Otp) { 0 } else { self.unanswered_remote_attempts };
        let had_any = std::mem::take(self.failures(factor)) > 0;
        if had_any {
            let cleared = &mut self.uncommitted.get_or_insert_default().cleared;
            cleared.get_mut(factor as usize).into_iter().for_each(|cleared| *cleared = true);
        }
        had_any
    }

    fn failures(&mut self, factor: FailureKind) -> &mut u32 {
        match factor {
            FailureKind::Password => &mut self.password_failures,
            FailureKind::Otp => &mut self.token_failures,
        }
    }
}

impl Mergeable for LoginState {
    fn mark_committing(&mut self) {
        self.uncommitted = None;
        self.sent_code.iter_mut().for_each(|sent| sent.local = UncommittedFlags::default());
        self.push.iter_mut().for_each(|push| push.local = UncommittedFlags::default());
    }

    /// Theirs, with what was done here since the last commit done again on top.
    fn merge(&mut self, theirs: Self, changed: bool) {
        if changed && self.activation_serial > theirs.activation_serial {
            return;
        }
        let mut own = std::mem::replace(self, theirs);
        (self.last_directory_lookup, self.bursts, self.lost_races) =
            (own.last_directory_lookup, own.bursts.take(), own.lost_races);
        self.unanswered_remote_attempts = own.unanswered_remote_attempts;
        if !changed || own.activation_serial < self.activation_serial {
            self.lost_races += u32::from(changed);
            return;
        }
        self.locked_until = self.locked_until.max(own.locked_until);
        self.disabled = self.disabled.or(own.disabled);
        self.recovery_answer_failures =
            self.recovery_answer_failures.max(own.recovery_answer_failures);
        self.recovery_locked_until = self.recovery_locked_until.max(own.recovery_locked_until);
        let lost = own.sent_code.take().is_some_and(|sent| sent.merge_into(&mut self.sent_code))
            | own.push.take().is_some_and(|push| push.merge_into(&mut self.push));
        self.lost_races += u32::from(lost);

        let Some(done) = own.uncommitted.take() else { return };
        self.lost_races += u32::from(done.replaced_spent);
        self.uncommitted = Some(done.clone());
        let each =
            [FailureKind::Password, FailureKind::Otp].into_iter().zip(done.added).zip(done.cleared);
        for ((factor, added), cleared) in each {
            let sum = self.failures(factor).saturating_add(added);
            *self.failures(factor) = if cleared { *own.failures(factor) } else { sum };
            done.last_failure.inspect(|(rule, at)| _ = self.lock_if_due(factor, rule, *at));
        }
    }
}

/// What this node has done to a sent code or a push, and not yet committed.
#[derive(Clone, Copy, Default)]
pub struct UncommittedFlags {
    pub made: bool,
    pub spent: bool,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_that_was_spent_too_late_is_lost_even_if_a_new_one_was_sent_meanwhile() {
        use crate::crypto::MasterKey;
        let (user, now) = (crate::model::User::default(), Timestamp::from_seconds(1));
        let key = &MasterKey::parse(&MasterKey::generate_key_file()).unwrap();
        let new_code = || SentCode::issue(None, key, &user, now).unwrap();
        let mut first = LoginState::default();
        first.replace_sent_code(new_code());
        first.mark_committing();
        let mut second = first.clone();
        for sent in [&mut first, &mut second].map(|state| state.sent_code.as_mut().unwrap()) {
            sent.check(key, &user, &sent.derive_code(key), now);
        }
        first.mark_committing();
        second.replace_sent_code(new_code());
        second.merge(first, true);
        assert_eq!(second.lost_races, 1);
    }

    #[test]
    fn failures_on_any_nodes_in_any_order_add_up_to_a_lock() {
        let (mut rng, now) = (fastrand::Rng::with_seed(8), Timestamp::from_seconds(1));
        for _ in 0..500 {
            let (limit, failures) = (rng.u32(2..9), rng.u32(1..12));
            let rule = LockoutRule {
                max_password_failures: limit,
                max_otp_failures: limit,
                lockout_seconds: None,
            };
            let mut nodes: [(LoginState, bool); 3] = Default::default();
            let commit = |nodes: &mut [(LoginState, bool); 3], at: usize| {
                if std::mem::take(&mut nodes[at].1) {
                    nodes[at].0.mark_committing();
                    let value = nodes[at].0.clone();
                    nodes
                        .iter_mut()
                        .for_each(|(state, changed)| state.merge(value.clone(), *changed));
                }
            };
            for _ in 0..failures {
                let node = &mut nodes[rng.usize(..3)];
                node.1 = node.0.record_failure(FailureKind::Password, &rule, now).is_some();
                (0..3).filter(|_| rng.u8(..4) == 0).for_each(|at| commit(&mut nodes, at));
            }
            (0..3).for_each(|at| commit(&mut nodes, at));
            assert!(nodes.iter().all(|(state, _)| state.is_locked(now) == (failures >= limit)));
        }
    }
}
