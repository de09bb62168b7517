//! Realms, and a realm's own lockout policy.

use crate::model::{Id, Realm, RealmLockout, Record, TacacsPolicy, Timestamp};
use crate::store::{Transaction, ValidationError};

pub fn delete_realm(
    transaction: &mut Transaction,
    realm: Id<Realm>,
) -> Result<(), ValidationError> {
    if realm == Id::FIRST {
        return Err(ValidationError::new("The first realm cannot be deleted."));
    }
    for policy in transaction.table::<TacacsPolicy>().linking_to(realm.link()) {
        crate::provision::policies::devices::check_is_last(transaction, &**policy)?;
    }
    transaction.delete(realm)
}

/// Its users go with it.
pub fn delete_remote_server<R: Record>(
    transaction: &mut Transaction,
    server: &R,
) -> Result<(), ValidationError> {
    if let Some(realm) = transaction.table::<Realm>().linking_to(server.id().link()).next() {
        return Err(ValidationError::new(format!(
            "The realm \"{}\" still uses this server.",
            realm.name
        )));
    }
    transaction.delete(server.id())
}

/// With the most failed passwords, and the most failed codes.
#[derive(Clone, Copy)]
pub enum LockoutChange {
    Add(u32, u32),
    Update(u32, u32),
    Reset,
}

#[derive(Debug, thiserror::Error)]
pub enum LockoutChangeError {
    #[error("The realm already has a lockout policy.")]
    AlreadyExists,
    #[error("The realm has no lockout policy of its own.")]
    NotFound,
    #[error("The lockout policy is already so.")]
    Unchanged,
}

/// Returns the realm as it now is.
pub fn change_lockout(
    transaction: &mut Transaction,
    realm: Id<Realm>,
    change: LockoutChange,
    now: Timestamp,
) -> Result<Realm, LockoutChangeError> {
    let mut realm = Realm::clone(transaction.get(realm).ok_or(LockoutChangeError::NotFound)?);
    let policy = |max_passwords, max_codes, created| RealmLockout {
        max_password_failures: max_passwords,
        max_otp_failures: max_codes,
        created,
        changed: now,
    };
    realm.lockout = match (change, realm.lockout) {
        (LockoutChange::Add(passwords, codes), None) => Some(policy(passwords, codes, now)),
        (LockoutChange::Add(..), Some(_)) => return Err(LockoutChangeError::AlreadyExists),
        (_, None) => return Err(LockoutChangeError::NotFound),
        (LockoutChange::Update(passwords, codes), Some(old))
            if (passwords, codes) == (old.max_password_failures, old.max_otp_failures) =>
        {
            return Err(LockoutChangeError::Unchanged);
        }
        (LockoutChange::Update(passwords, codes), Some(old)) => {
            Some(policy(passwords, codes, old.created))
        }
        (LockoutChange::Reset, Some(_)) => None,
    };
    realm.lockout_sequence += 1;
    transaction.put(realm.clone()).map_err(|_| LockoutChangeError::NotFound)?;
    Ok(realm)
}
