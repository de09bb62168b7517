//! Decides whether an account's status (disabled, locked, expired or inactive) refuses a request.

use crate::model::{
    Account, AccountStatus, DisabledReason, Familiarity, LoginState, Reason, SourceDigest,
    Timestamp,
};
use crate::store::Snapshot;

/// Which statuses refuse a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StatusRule {
    /// Applies to a login that offers a password or a code. Any status but active refuses, except
    /// that under smart lockout the lock of the other kind of source does not.
    Guess {
        source: Option<SourceDigest>,
        /// If true, a refusal never says that the password has expired. MS-CHAPv2 passes that on to
        /// whoever is guessing, so the login checks it only after a right password.
        hides_password_expiry: bool,
    },
    /// Applies to a request with nothing in it to guess, such as a certificate or a command. Any
    /// status but active refuses, except that under smart lockout a timed lock does not.
    NoGuess,
    /// Applies to something that rests on an earlier login, such as a session or a token. A timed
    /// lock does not refuse, or a stranger's wrong guesses could sign the user out.
    IgnoreTimedLock,
}

/// Checks an account's status as it is now, and changes nothing.
pub fn check_account_status(
    view: &Snapshot,
    account: &Account,
    rule: StatusRule,
    now: Timestamp,
) -> Result<(), Reason> {
    check_status_in(view, account, &account.copy_state(), rule, now)
}

/// Checks an account's status, given its login state. A login passes the state that it has locked.
pub(super) fn check_status_in(
    view: &Snapshot,
    account: &Account,
    state: &LoginState,
    rule: StatusRule,
    now: Timestamp,
) -> Result<(), Reason> {
    // The periodic sweep disables inactive users, and this covers the time until it does. It leaves
    // administrators alone, so their sessions and tokens outlast inactivity too.
    let is_admin_session = rule == StatusRule::IgnoreTimedLock && account.user.admin.is_some();
    if !is_admin_session && account.is_due_for_inactivity_lockout(state, view.lockout_policy(), now)
    {
        return Err(Reason::Inactive);
    }
    let hides_password_expiry =
        matches!(rule, StatusRule::Guess { hides_password_expiry: true, .. });
    let status = if hides_password_expiry {
        account.status_ignoring_password_expiry(state, now)
    } else {
        account.status(state, view.password_policy_for(account, now), now)
    };
    match status {
        AccountStatus::Active => Ok(()),
        AccountStatus::LockedUntil(_) | AccountStatus::LockedForUnfamiliarSources => {
            check_locks(view, account, state, rule, now)
        }
        AccountStatus::LockedByAdmin => Err(Reason::LockedByAdmin),
        AccountStatus::Disabled(DisabledReason::PasswordExpiry) if hides_password_expiry => {
            Err(Reason::Disabled)
        }
        AccountStatus::Disabled(cause) => Err(reason_for_disabled(cause)),
    }
}

/// Decides whether the lock that failed logins have put on an account applies to this request.
fn check_locks(
    view: &Snapshot,
    account: &Account,
    state: &LoginState,
    rule: StatusRule,
    now: Timestamp,
) -> Result<(), Reason> {
    let is_smart = view.login_protection().smart_lockout;
    match rule {
        StatusRule::IgnoreTimedLock => Ok(()),
        StatusRule::NoGuess if is_smart => Ok(()),
        StatusRule::Guess { source, .. } if is_smart => {
            let familiarity = state.familiarity(&account.user, source, now);
            if familiarity == Familiarity::Unfamiliar && state.refuses_unfamiliar_sources {
                return Err(Reason::LockedPermanently);
            }
            match state.locked_until_for(familiarity, now) {
                Some(_) => Err(Reason::Locked),
                None => Ok(()),
            }
        }
        _ if state.refuses_unfamiliar_sources => Err(Reason::LockedPermanently),
        _ => Err(Reason::Locked),
    }
}

fn reason_for_disabled(cause: DisabledReason) -> Reason {
    match cause {
        DisabledReason::FailedAttempts => Reason::LockedPermanently,
        DisabledReason::Inactivity => Reason::Inactive,
        DisabledReason::AccountExpiry => Reason::Expired,
        DisabledReason::PasswordExpiry => Reason::PasswordExpired,
        DisabledReason::ActivationExpiry => Reason::ActivationExpired,
        DisabledReason::UsageLimit => Reason::UsageLimit,
        DisabledReason::Manually
        | DisabledReason::RevokedToken
        | DisabledReason::PendingApproval => Reason::Disabled,
    }
}
