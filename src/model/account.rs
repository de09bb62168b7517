//! Everything a login needs about one user, and whether that user may log in now.

use std::sync::Arc;

use parking_lot::MutexGuard;
use serde::{Deserialize, Serialize};

use super::{
    Disabled, Group, Id, Live, LockoutPolicy, LoginState, Mergeable, PasswordPolicy,
    ReplyAttribute, Timestamp, Token, User,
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
            state.restart(self.user.activation);
        }
        state
    }

    /// A copy that changes nothing, for an account that a transaction may yet discard.
    pub fn peek(&self) -> LoginState {
        let mut state = self.user.state.lock().clone();
        if state.activation < self.user.activation {
            state.restart(self.user.activation);
        }
        state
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

impl Mergeable for LoginTimes {
    fn merge(&mut self, theirs: Self, _changed: bool) {
        self.0.iter_mut().zip(theirs.0).for_each(|(own, theirs)| *own = theirs.max(*own));
    }
}
