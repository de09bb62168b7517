//! Everything a login needs about one user, and whether that user may log in now.

use std::sync::Arc;

use parking_lot::MutexGuard;
use serde::{Deserialize, Serialize};

use super::{
    Disabled, FailureRule, Group, Id, Live, LockoutPolicy, Method, PasswordPolicy, Push,
    ReplyAttribute, SentCode, Timestamp, Token, User, is_default,
};

/// A user joined with the records around it. The store rebuilds it when any of them changes.
pub struct Account {
    pub user: Arc<User>,
    /// In order of id.
    pub groups: Box<[Id<Group>]>,
    pub token: Option<Arc<Token>>,
    pub reply: Box<[Arc<ReplyAttribute>]>,
    pub login_times: Live<LoginTimes>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Open,
    LockedUntil(Timestamp),
    /// The administrative lock, `is_locked`.
    Held,
    Disabled(Disabled),
}

impl Account {
    /// Holding this makes a login's check and count one step. It applies an activation for good,
    /// so call it only on an account from a published snapshot.
    pub fn state(&self) -> MutexGuard<'_, LoginState> {
        let mut state = self.user.state.lock();
        if state.activation < self.user.activation {
            *state = LoginState { activation: self.user.activation, ..LoginState::default() };
        }
        state
    }

    /// A copy that changes nothing, for an account that a transaction may yet discard.
    pub fn peek(&self) -> LoginState {
        let state = self.user.state.lock().clone();
        let fresh = LoginState { activation: self.user.activation, ..LoginState::default() };
        if state.activation < self.user.activation { fresh } else { state }
    }

    /// `policy` is the user's own.
    pub fn standing(
        &self,
        state: &LoginState,
        policy: &PasswordPolicy,
        now: Timestamp,
    ) -> Standing {
        match self.standing_with_any_password(state, now) {
            disabled @ Standing::Disabled(_) => disabled,
            _ if policy.has_expired(&self.user, now) => {
                Standing::Disabled(Disabled::PasswordExpiry)
            }
            other => other,
        }
    }

    pub fn standing_with_any_password(&self, state: &LoginState, now: Timestamp) -> Standing {
        if let Some(reason) = self.disabled(state, now) {
            Standing::Disabled(reason)
        } else if self.user.is_locked {
            Standing::Held
        } else {
            state.locked_until(now).map_or(Standing::Open, Standing::LockedUntil)
        }
    }

    fn disabled(&self, state: &LoginState, now: Timestamp) -> Option<Disabled> {
        let expired = self.user.has_expired(now).then_some(Disabled::AccountExpiry);
        let unclaimed = self.token.as_ref().filter(|token| token.went_unclaimed(now));
        let unclaimed = unclaimed.map(|_| Disabled::ActivationExpiry);
        self.user.disabled.or(state.disabled).or(expired).or(unclaimed)
    }

    pub fn last_login(&self) -> Option<Timestamp> {
        let seconds = *self.login_times.lock().slot(self.user.id)?;
        (seconds > 0).then(|| Timestamp::from_seconds(seconds.into()))
    }

    /// Whether it has gone unused too long, and is not yet disabled.
    pub fn is_idle(&self, state: &LoginState, policy: &LockoutPolicy, now: Timestamp) -> bool {
        let since = || self.last_login().unwrap_or_default().max(self.user.activated_at);
        policy.on_inactivity
            // Otherwise this copy of the user is older than its last activation.
            && state.activation == self.user.activation
            && now >= since().plus_days(policy.inactivity_days.into())
            && self.disabled(state, now).is_none()
    }

    /// Disables the account if it is idle. Returns whether it did.
    pub fn retire(&self, state: &mut LoginState, policy: &LockoutPolicy, now: Timestamp) -> bool {
        let inactive = self.is_idle(state, policy, now);
        if inactive {
            state.disabled = Some(Disabled::Inactivity);
        }
        inactive
    }
}

/// What failed logins have done to an account.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LoginState {
    /// The [`User::activation`] that this belongs to.
    #[serde(skip_serializing_if = "is_default")]
    activation: u32,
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
    /// When this node last found the user in their directory.
    #[serde(skip)]
    pub looked_up: Timestamp,
    /// For each factor: when a failure was last counted, and a bit for each method tried since.
    #[serde(skip)]
    bursts: Option<Box<[(Timestamp, u8); 2]>>,
}

/// Each has a failure count of its own.
#[derive(Clone, Copy)]
pub enum Factor {
    Password,
    Token,
}

impl LoginState {
    pub fn locked_until(&self, now: Timestamp) -> Option<Timestamp> {
        (now < self.locked_until).then_some(self.locked_until)
    }

    pub fn is_locked(&self, now: Timestamp) -> bool {
        self.disabled.is_some() || now < self.locked_until
    }

    /// Counts a failure. Returns whether it locked the account, or `None` if it does not count.
    pub fn fail(&mut self, factor: Factor, rule: &FailureRule, now: Timestamp) -> Option<bool> {
        let max = match factor {
            Factor::Password => rule.max_passwords,
            Factor::Token => rule.max_codes,
        };
        let failures = Some(self.failures(factor)).filter(|_| max > 0)?;
        *failures = failures.saturating_add(1);
        if *failures < max {
            return Some(false);
        }
        *failures = 0;
        match rule.seconds {
            None => self.disabled = Some(Disabled::FailedAttempts),
            Some(seconds) => self.locked_until = now.plus_seconds(seconds.into()),
        }
        Some(true)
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
        std::mem::take(self.failures(factor)) > 0
    }

    fn failures(&mut self, factor: Factor) -> &mut u32 {
        match factor {
            Factor::Password => &mut self.password_failures,
            Factor::Token => &mut self.token_failures,
        }
    }
}

/// The last logins of users with neighbouring ids, in Unix seconds.
///
/// Every accept changes one, so they are written by the page: the disk then sees at most one
/// write a second for each [`Self::USERS`] users, however many log in.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct LoginTimes(Box<[u32]>);

impl LoginTimes {
    const USERS: u32 = 128;

    pub fn page(user: Id<User>) -> u32 {
        user.number() / Self::USERS
    }

    /// Returns whether that changed anything.
    pub fn set(&mut self, user: Id<User>, now: Timestamp) -> bool {
        let seconds = u32::try_from(now.seconds()).unwrap_or(u32::MAX);
        self.slot(user).is_some_and(|slot| std::mem::replace(slot, seconds) != seconds)
    }

    fn slot(&mut self, user: Id<User>) -> Option<&mut u32> {
        self.0.get_mut((user.number() % Self::USERS) as usize)
    }
}

impl Default for LoginTimes {
    fn default() -> Self {
        Self(vec![0; Self::USERS as usize].into())
    }
}
