//! What logins change about an account.

use serde::{Deserialize, Serialize};

use super::{Disabled, FailureRule, Mergeable, Method, Push, SentCode, Timestamp, is_default};

/// What failed logins have done to an account.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LoginState {
    /// The [`User::activation`](super::User::activation) that this belongs to.
    #[serde(skip_serializing_if = "is_default")]
    pub activation: u32,
    #[serde(skip_serializing_if = "is_default")]
    password_failures: u32,
    #[serde(skip_serializing_if = "is_default")]
    token_failures: u32,
    #[serde(skip_serializing_if = "is_default")]
    locked_until: Timestamp,
    #[serde(skip_serializing_if = "is_default")]
    pub disabled: Option<Disabled>,
    #[serde(skip_serializing_if = "is_default")]
    pub answer_failures: u8,
    #[serde(skip_serializing_if = "is_default")]
    pub answers_locked_until: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sent: Option<Box<SentCode>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub push: Option<Box<Push>>,
    /// Passwords that ended like a code and got no answer from their server, since the last code.
    #[serde(skip)]
    pub unanswered: u8,
    /// When this node last found the user in their directory.
    #[serde(skip)]
    pub looked_up: Timestamp,
    /// For each factor: when a failure was last counted, and a bit for each method tried since.
    #[serde(skip)]
    bursts: Option<Box<[(Timestamp, u8); 2]>>,
    #[serde(skip)]
    uncommitted: Option<Box<Uncommitted>>,
    /// How often another node turned out to have spent a sent code or a push first.
    #[serde(skip)]
    pub losses: u32,
}

/// What has been done to each count since the last commit.
#[derive(Clone, Default)]
struct Uncommitted {
    added: [u32; 2],
    cleared: [bool; 2],
    last_failure: Option<(FailureRule, Timestamp)>,
    /// A code or push was spent and then replaced, so nothing shows whether another node was first.
    replaced_spent: bool,
}

/// Each has a failure count of its own.
#[derive(Clone, Copy)]
pub enum Factor {
    Password,
    Token,
}

impl LoginState {
    pub(super) fn restart(&mut self, activation: u32) {
        // Whatever was being spent can no longer be checked against other nodes.
        *self = Self { activation, losses: self.losses + 1, ..Self::default() };
    }

    pub fn replace_sent(&mut self, sent: SentCode) {
        let old = self.sent.replace(Box::new(sent));
        self.note_replaced(old.map(|old| old.local));
    }

    pub fn replace_push(&mut self, push: Push) {
        let old = self.push.replace(Box::new(push));
        self.note_replaced(old.map(|old| old.local));
    }

    fn note_replaced(&mut self, old: Option<Local>) {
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
    pub fn fail(&mut self, factor: Factor, rule: &FailureRule, now: Timestamp) -> Option<bool> {
        (rule.max(factor) > 0).then_some(())?;
        *self.failures(factor) = self.failures(factor).saturating_add(1);
        let uncommitted = self.uncommitted.get_or_insert_default();
        uncommitted.last_failure = Some((*rule, now));
        uncommitted.added.get_mut(factor as usize).into_iter().for_each(|added| *added += 1);
        Some(self.lock_if_due(factor, rule, now))
    }

    fn lock_if_due(&mut self, factor: Factor, rule: &FailureRule, now: Timestamp) -> bool {
        if !(1..=*self.failures(factor)).contains(&rule.max(factor)) {
            return false;
        }
        self.pass(factor);
        match rule.seconds {
            None => self.disabled = Some(Disabled::FailedAttempts),
            Some(seconds) => self.locked_until = now.plus_seconds(seconds.into()),
        }
        true
    }

    /// Whether a failure only repeats the last by another method. Each method does so once.
    pub fn continues_burst(&mut self, factor: Factor, method: Method, now: Timestamp) -> bool {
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
    pub fn pass(&mut self, factor: Factor) -> bool {
        self.unanswered = if matches!(factor, Factor::Token) { 0 } else { self.unanswered };
        let had_any = std::mem::take(self.failures(factor)) > 0;
        if had_any {
            let cleared = &mut self.uncommitted.get_or_insert_default().cleared;
            cleared.get_mut(factor as usize).into_iter().for_each(|cleared| *cleared = true);
        }
        had_any
    }

    fn failures(&mut self, factor: Factor) -> &mut u32 {
        match factor {
            Factor::Password => &mut self.password_failures,
            Factor::Token => &mut self.token_failures,
        }
    }
}

impl Mergeable for LoginState {
    fn committing(&mut self) {
        self.uncommitted = None;
        self.sent.iter_mut().for_each(|sent| sent.local = Local::default());
        self.push.iter_mut().for_each(|push| push.local = Local::default());
    }

    /// Theirs, with what was done here since the last commit done again on top.
    fn merge(&mut self, theirs: Self, changed: bool) {
        if changed && self.activation > theirs.activation {
            return;
        }
        let mut own = std::mem::replace(self, theirs);
        (self.looked_up, self.bursts, self.losses) = (own.looked_up, own.bursts.take(), own.losses);
        self.unanswered = own.unanswered;
        if !changed || own.activation < self.activation {
            self.losses += u32::from(changed);
            return;
        }
        self.locked_until = self.locked_until.max(own.locked_until);
        self.disabled = self.disabled.or(own.disabled);
        self.answer_failures = self.answer_failures.max(own.answer_failures);
        self.answers_locked_until = self.answers_locked_until.max(own.answers_locked_until);
        let lost = own.sent.take().is_some_and(|sent| sent.merge_into(&mut self.sent))
            | own.push.take().is_some_and(|push| push.merge_into(&mut self.push));
        self.losses += u32::from(lost);

        let Some(done) = own.uncommitted.take() else { return };
        self.losses += u32::from(done.replaced_spent);
        self.uncommitted = Some(done.clone());
        let each = [Factor::Password, Factor::Token].into_iter().zip(done.added).zip(done.cleared);
        for ((factor, added), cleared) in each {
            let sum = self.failures(factor).saturating_add(added);
            *self.failures(factor) = if cleared { *own.failures(factor) } else { sum };
            done.last_failure.inspect(|(rule, at)| _ = self.lock_if_due(factor, rule, *at));
        }
    }
}

/// What this node has done to a sent code or a push, and not yet committed.
#[derive(Clone, Copy, Default)]
pub struct Local {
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
        let key = &MasterKey::parse(&MasterKey::generate()).unwrap();
        let new_code = || SentCode::after(None, key, &user, now).unwrap();
        let mut first = LoginState::default();
        first.replace_sent(new_code());
        first.committing();
        let mut second = first.clone();
        for sent in [&mut first, &mut second].map(|state| state.sent.as_mut().unwrap()) {
            sent.check(key, &user, &sent.expose(key), now);
        }
        first.committing();
        second.replace_sent(new_code());
        second.merge(first, true);
        assert_eq!(second.losses, 1);
    }

    #[test]
    fn failures_on_any_nodes_in_any_order_add_up_to_a_lock() {
        let (mut rng, now) = (fastrand::Rng::with_seed(8), Timestamp::from_seconds(1));
        for _ in 0..500 {
            let (limit, failures) = (rng.u32(2..9), rng.u32(1..12));
            let rule = FailureRule { max_passwords: limit, max_codes: limit, seconds: None };
            let mut nodes: [(LoginState, bool); 3] = Default::default();
            let commit = |nodes: &mut [(LoginState, bool); 3], at: usize| {
                if std::mem::take(&mut nodes[at].1) {
                    nodes[at].0.committing();
                    let value = nodes[at].0.clone();
                    nodes
                        .iter_mut()
                        .for_each(|(state, changed)| state.merge(value.clone(), *changed));
                }
            };
            for _ in 0..failures {
                let node = &mut nodes[rng.usize(..3)];
                node.1 = node.0.fail(Factor::Password, &rule, now).is_some();
                (0..3).filter(|_| rng.u8(..4) == 0).for_each(|at| commit(&mut nodes, at));
            }
            (0..3).for_each(|at| commit(&mut nodes, at));
            assert!(nodes.iter().all(|(state, _)| state.is_locked(now) == (failures >= limit)));
        }
    }
}
