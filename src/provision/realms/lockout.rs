//! Changes a realm's own lockout policy, which takes the place of the global failure limits.

use crate::model::{Id, Realm, RealmLockout, Timestamp};
use crate::store::Transaction;

/// The numbers of failed attempts that lock an account.
#[derive(Clone, Copy)]
pub struct RealmFailureLimits {
    pub max_password_failures: u32,
    pub max_otp_failures: u32,
}

#[derive(Clone, Copy)]
pub enum RealmLockoutChange {
    /// Gives a policy to a realm that has none.
    Add(RealmFailureLimits),
    /// Changes the policy that the realm has.
    Update(RealmFailureLimits),
    /// Removes the realm's policy, so that the global one applies again.
    Reset,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum LockoutChangeError {
    #[error("The realm already has a lockout policy.")]
    AlreadyExists,
    #[error("The realm has no lockout policy of its own.")]
    NotFound,
    #[error("The lockout policy is already so.")]
    Unchanged,
}

/// Applies `change`, and returns the realm as it is afterwards.
pub fn change_realm_lockout(
    transaction: &mut Transaction,
    realm_id: Id<Realm>,
    change: RealmLockoutChange,
    now: Timestamp,
) -> Result<Realm, LockoutChangeError> {
    let mut realm = Realm::clone(transaction.get(realm_id).ok_or(LockoutChangeError::NotFound)?);
    realm.lockout = changed_lockout(realm.lockout, change, now)?;
    realm.lockout_sequence += 1;
    transaction.put(realm.clone()).map_err(|_| LockoutChangeError::NotFound)?;
    Ok(realm)
}

fn changed_lockout(
    existing: Option<RealmLockout>,
    change: RealmLockoutChange,
    now: Timestamp,
) -> Result<Option<RealmLockout>, LockoutChangeError> {
    match (change, existing) {
        (RealmLockoutChange::Add(limits), None) => Ok(Some(RealmLockout {
            max_password_failures: limits.max_password_failures,
            max_otp_failures: limits.max_otp_failures,
            created: now,
            changed: now,
        })),
        (RealmLockoutChange::Add(_), Some(_)) => Err(LockoutChangeError::AlreadyExists),
        (RealmLockoutChange::Update(limits), Some(existing)) => {
            if limits.max_password_failures == existing.max_password_failures
                && limits.max_otp_failures == existing.max_otp_failures
            {
                return Err(LockoutChangeError::Unchanged);
            }
            Ok(Some(RealmLockout {
                max_password_failures: limits.max_password_failures,
                max_otp_failures: limits.max_otp_failures,
                created: existing.created,
                changed: now,
            }))
        }
        (RealmLockoutChange::Reset, Some(_)) => Ok(None),
        (RealmLockoutChange::Update(_) | RealmLockoutChange::Reset, None) => {
            Err(LockoutChangeError::NotFound)
        }
    }
}
