//! What is checked before any proof is looked at, for logins and authorizations alike.

use crate::model::{
    AccessRules, Account, AccountStatus, DisabledReason, Id, Realm, Reason, SecondFactorMode,
    Timestamp, User,
};
use crate::store::Snapshot;

/// Why an account in this standing is refused, if it is.
pub(super) fn refusal(standing: AccountStatus) -> Option<Reason> {
    Some(match standing {
        AccountStatus::Active => return None,
        AccountStatus::LockedUntil(_) => Reason::Locked,
        AccountStatus::LockedByAdmin => Reason::LockedByAdmin,
        AccountStatus::Disabled(DisabledReason::FailedAttempts) => Reason::LockedPermanently,
        AccountStatus::Disabled(DisabledReason::Inactivity) => Reason::Inactive,
        AccountStatus::Disabled(DisabledReason::AccountExpiry) => Reason::Expired,
        AccountStatus::Disabled(DisabledReason::PasswordExpiry) => Reason::PasswordExpired,
        AccountStatus::Disabled(DisabledReason::ActivationExpiry) => Reason::ActivationExpired,
        AccountStatus::Disabled(DisabledReason::UsageLimit) => Reason::UsageLimit,
        AccountStatus::Disabled(_) => Reason::Disabled,
    })
}

/// As a login would find it, but changing nothing.
pub(super) fn check_standing(
    view: &Snapshot,
    account: &Account,
    now: Timestamp,
) -> Result<(), Reason> {
    if account.is_due_for_inactivity_lockout(&account.copy_state(), view.lockout_policy(), now) {
        return Err(Reason::Inactive);
    }
    refusal(view.account_status(account, now)).map_or(Ok(()), Err)
}

pub(super) fn check(admission: &AccessRules, account: &Account) -> Result<(), Reason> {
    let has_both = account.user.has_password() && account.user.has_second_factor();
    if !admission.allows_groups(&account.groups) {
        Err(Reason::GroupNotAllowed)
    } else if admission.second_factor == SecondFactorMode::Required && !has_both {
        Err(Reason::SecondFactorRequired)
    } else if account.user.fido && !account.user.has_second_factor() {
        Err(Reason::FidoOnly)
    } else {
        Ok(())
    }
}

/// Returns the seconds that are left, if they are limited. A session from the same `origin` is
/// the one being renewed, so it does not count.
pub(super) fn check_usage(
    view: &Snapshot,
    account: &Account,
    origin: &str,
) -> Result<Option<u32>, Reason> {
    let Some(limits) = view.usage_limits(account) else { return Ok(None) };
    let used = view.usage(&account.user);
    let mut sessions =
        view.metered_sessions(account.user.id).map(|session| &session.attributes.calling_station);
    let is_renewal = !origin.is_empty() && sessions.any(|from| from == origin);
    if limits.limit_reached_by(&used).is_some() {
        return Err(Reason::UsageLimit);
    }
    if !is_renewal
        && (1..=view.concurrent_session_count(account.user.id)).contains(&limits.sessions)
    {
        return Err(Reason::TooManySessions);
    }
    let left = limits.seconds.checked_sub(used.seconds).filter(|_| limits.seconds > 0);
    Ok(left.map(|seconds| seconds.try_into().unwrap_or(u32::MAX)))
}

pub(super) fn check_imported(view: &Snapshot, realm: Id<Realm>, user: &User) -> Result<(), Reason> {
    let is_stranger = user.remote.as_ref().is_some_and(|remote| !remote.imported);
    match is_stranger && view.get(realm).is_some_and(|realm| realm.imported_only) {
        true => Err(Reason::NotImported),
        false => Ok(()),
    }
}
