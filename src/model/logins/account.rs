//! Gathers everything that a login needs about one user, and decides whether they may log in now.

use std::sync::Arc;

use parking_lot::MutexGuard;

use crate::model::{
    AccountGroups, DisabledReason, Familiarity, LastLoginPage, LockoutPolicy, LoginState,
    PasswordPolicy, ReplyAttribute, SharedState, SourceDigest, Timestamp, Token, User,
};

/// A user joined with their related records, so that a login needs only one look-up. The store
/// rebuilds it when any of those records changes.
pub struct Account {
    pub user: Arc<User>,
    pub groups: AccountGroups,
    pub token: Option<Arc<Token>>,
    pub reply_attributes: Box<[Arc<ReplyAttribute>]>,
    /// The page that holds this user's last login time, among others.
    pub last_login_page: SharedState<LastLoginPage>,
}

/// Says whether an account may log in, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccountStatus {
    Active,
    /// Too many logins failed, and the lock ends by itself at this time.
    LockedUntil(Timestamp),
    /// Too many logins failed at unfamiliar sources, and only an administrator can end their lock.
    LockedForUnfamiliarSources,
    /// An administrator has set [`User::is_locked`].
    LockedByAdmin,
    Disabled(DisabledReason),
}

impl Account {
    /// Locks the user's login state. Holding the guard makes a login's check and count one step.
    ///
    /// If the user has been activated since the state was made, this resets the state, and that
    /// cannot be undone. So call it only on an account from a published snapshot. Inside a
    /// transaction, use [`Self::copy_state`].
    pub fn lock_state(&self) -> MutexGuard<'_, LoginState> {
        let mut state = self.user.state.lock();
        state.apply_activation(self.user.activation_serial);
        state
    }

    /// Returns a copy of the login state and leaves the original alone, which is safe even if a
    /// transaction goes on to discard this account.
    pub fn copy_state(&self) -> LoginState {
        let mut state = self.user.state.lock().clone();
        state.apply_activation(self.user.activation_serial);
        state
    }

    /// Returns the account's status. `policy` must be the password policy that applies to the user.
    ///
    /// An expired password is reported in place of a lock, but not in place of another reason for
    /// being disabled.
    pub fn status(
        &self,
        state: &LoginState,
        policy: &PasswordPolicy,
        now: Timestamp,
    ) -> AccountStatus {
        let status = self.status_ignoring_password_expiry(state, now);
        let is_disabled = matches!(status, AccountStatus::Disabled(_));
        if !is_disabled && policy.has_expired(&self.user, now) {
            return AccountStatus::Disabled(DisabledReason::PasswordExpiry);
        }
        status
    }

    /// Returns the status that the account would have if passwords never expired.
    pub fn status_ignoring_password_expiry(
        &self,
        state: &LoginState,
        now: Timestamp,
    ) -> AccountStatus {
        if let Some(reason) = self.disabled_reason(state, now) {
            AccountStatus::Disabled(reason)
        } else if self.user.is_locked {
            AccountStatus::LockedByAdmin
        } else if state.refuses_unfamiliar_sources {
            AccountStatus::LockedForUnfamiliarSources
        } else if let Some(until) = state.locked_until(now) {
            AccountStatus::LockedUntil(until)
        } else {
            AccountStatus::Active
        }
    }

    fn disabled_reason(&self, state: &LoginState, now: Timestamp) -> Option<DisabledReason> {
        if let Some(reason) = self.user.disabled.or(state.disabled) {
            return Some(reason);
        }
        if self.user.has_expired(now) {
            return Some(DisabledReason::AccountExpiry);
        }
        if self.token.as_ref().is_some_and(|token| token.has_activation_expired(now)) {
            return Some(DisabledReason::ActivationExpiry);
        }
        None
    }

    /// Says whether the user has logged in from `source` before.
    pub fn familiarity(&self, source: Option<SourceDigest>, now: Timestamp) -> Familiarity {
        self.user.state.lock().familiarity(&self.user, source, now)
    }

    /// Returns when the user last logged in, or `None` if they never have.
    pub fn last_login(&self) -> Option<Timestamp> {
        self.last_login_page.lock().get(self.user.id)
    }

    /// Returns true if the account has gone unused for too long, and is not yet disabled.
    pub fn is_due_for_inactivity_lockout(
        &self,
        state: &LoginState,
        policy: &LockoutPolicy,
        now: Timestamp,
    ) -> bool {
        if !policy.disable_on_inactivity {
            return false;
        }
        if state.activation_serial != self.user.activation_serial {
            // This copy of the user is older than their last activation, so its dates are stale.
            return false;
        }
        let last_active = self.last_login().unwrap_or_default().max(self.user.activated_at);
        now >= last_active.plus_days(policy.inactivity_days.into())
            && self.disabled_reason(state, now).is_none()
    }

    /// Disables the account if it has gone unused for too long. Returns true if it did.
    pub fn disable_if_inactive(
        &self,
        state: &mut LoginState,
        policy: &LockoutPolicy,
        now: Timestamp,
    ) -> bool {
        let is_inactive = self.is_due_for_inactivity_lockout(state, policy, now);
        if is_inactive {
            state.disabled = Some(DisabledReason::Inactivity);
        }
        is_inactive
    }
}
