//! Everything a login needs about one user, and whether that user may log in now.

use std::sync::Arc;

use parking_lot::MutexGuard;
use serde::{Deserialize, Serialize};

use crate::model::{
    DisabledReason, Group, Id, LockoutPolicy, LoginState, Mergeable, PasswordPolicy,
    ReplyAttribute, SharedState, Timestamp, Token, User,
};

/// A user joined with the records around it. The store rebuilds it when any of them changes.
pub struct Account {
    pub user: Arc<User>,
    /// In order of id.
    pub groups: Box<[Id<Group>]>,
    pub token: Option<Arc<Token>>,
    pub reply_attributes: Box<[Arc<ReplyAttribute>]>,
    pub last_login_page: SharedState<LastLoginPage>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccountStatus {
    Active,
    LockedUntil(Timestamp),
    /// The administrative lock, `is_locked`.
    LockedByAdmin,
    Disabled(DisabledReason),
}

impl Account {
    /// Holding this makes a login's check and count one step. It applies an activation for good,
    /// so call it only on an account from a published snapshot.
    pub fn lock_state(&self) -> MutexGuard<'_, LoginState> {
        let mut state = self.user.state.lock();
        if state.activation_serial < self.user.activation_serial {
            state.restart(self.user.activation_serial);
        }
        state
    }

    /// A copy that changes nothing, for an account that a transaction may yet discard.
    pub fn copy_state(&self) -> LoginState {
        let mut state = self.user.state.lock().clone();
        if state.activation_serial < self.user.activation_serial {
            state.restart(self.user.activation_serial);
        }
        state
    }

    /// `policy` is the user's own.
    pub fn status(
        &self,
        state: &LoginState,
        policy: &PasswordPolicy,
        now: Timestamp,
    ) -> AccountStatus {
        match self.status_ignoring_password_expiry(state, now) {
            disabled @ AccountStatus::Disabled(_) => disabled,
            _ if policy.has_expired(&self.user, now) => {
                AccountStatus::Disabled(DisabledReason::PasswordExpiry)
            }
            other => other,
        }
    }

    pub fn status_ignoring_password_expiry(
        &self,
        state: &LoginState,
        now: Timestamp,
    ) -> AccountStatus {
        if let Some(reason) = self.disabled(state, now) {
            AccountStatus::Disabled(reason)
        } else if self.user.is_locked {
            AccountStatus::LockedByAdmin
        } else {
            state.locked_until(now).map_or(AccountStatus::Active, AccountStatus::LockedUntil)
        }
    }

    fn disabled(&self, state: &LoginState, now: Timestamp) -> Option<DisabledReason> {
        let expired = self.user.has_expired(now).then_some(DisabledReason::AccountExpiry);
        let unclaimed = self.token.as_ref().filter(|token| token.has_activation_expired(now));
        let unclaimed = unclaimed.map(|_| DisabledReason::ActivationExpiry);
        self.user.disabled.or(state.disabled).or(expired).or(unclaimed)
    }

    pub fn last_login(&self) -> Option<Timestamp> {
        let seconds = *self.last_login_page.lock().slot(self.user.id)?;
        (seconds > 0).then(|| Timestamp::from_seconds(seconds.into()))
    }

    /// Whether it has gone unused too long, and is not yet disabled.
    pub fn is_due_for_inactivity_lockout(
        &self,
        state: &LoginState,
        policy: &LockoutPolicy,
        now: Timestamp,
    ) -> bool {
        let since = || self.last_login().unwrap_or_default().max(self.user.activated_at);
        policy.disable_on_inactivity
            // Otherwise this copy of the user is older than its last activation.
            && state.activation_serial == self.user.activation_serial
            && now >= since().plus_days(policy.inactivity_days.into())
            && self.disabled(state, now).is_none()
    }

    /// Disables the account if it is idle. Returns whether it did.
    pub fn disable_if_inactive(
        &self,
        state: &mut LoginState,
        policy: &LockoutPolicy,
        now: Timestamp,
    ) -> bool {
        let inactive = self.is_due_for_inactivity_lockout(state, policy, now);
        if inactive {
            state.disabled = Some(DisabledReason::Inactivity);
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
pub struct LastLoginPage(Box<[u32]>);

impl LastLoginPage {
    const USERS: u32 = 128;

    pub fn page_number(user: Id<User>) -> u32 {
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

impl Default for LastLoginPage {
    fn default() -> Self {
        Self(vec![0; Self::USERS as usize].into())
    }
}

impl Mergeable for LastLoginPage {
    fn merge(&mut self, theirs: Self, _changed: bool) {
        self.0.iter_mut().zip(theirs.0).for_each(|(own, theirs)| *own = theirs.max(*own));
    }
}
