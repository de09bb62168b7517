//! Realms, and a realm's own lockout policy.

use crate::model::{Id, Realm, RealmLockout, Record, TacacsPolicy, Timestamp};
use crate::store::{Invalid, Transaction};

pub fn delete(transaction: &mut Transaction, realm: Id<Realm>) -> Result<(), Invalid> {
    if realm == Id::FIRST {
        return Err(Invalid::new("The first realm cannot be deleted."));
    }
    for policy in transaction.table::<TacacsPolicy>().linked(realm.link()) {
        super::devices::check_is_last(transaction, &**policy)?;
    }
    transaction.delete(realm)
}

/// Its users go with it.
pub fn delete_server<R: Record>(transaction: &mut Transaction, server: &R) -> Result<(), Invalid> {
    if let Some(realm) = transaction.table::<Realm>().linked(server.id().link()).next() {
        return Err(Invalid::new(format!("The realm \"{}\" still uses this server.", realm.name)));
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
pub enum Refusal {
    #[error("The realm already has a lockout policy.")]
    Exists,
    #[error("The realm has no lockout policy of its own.")]
    Missing,
    #[error("The lockout policy is already so.")]
    Unchanged,
}

/// Returns the realm as it now is.
pub fn change_lockout(
    transaction: &mut Transaction,
    realm: Id<Realm>,
    change: LockoutChange,
    now: Timestamp,
) -> Result<Realm, Refusal> {
    let mut realm = Realm::clone(transaction.get(realm).ok_or(Refusal::Missing)?);
    let policy = |max_passwords, max_codes, created| RealmLockout {
        max_passwords,
        max_codes,
        created,
        changed: now,
    };
    realm.lockout = match (change, realm.lockout) {
        (LockoutChange::Add(passwords, codes), None) => Some(policy(passwords, codes, now)),
        (LockoutChange::Add(..), Some(_)) => return Err(Refusal::Exists),
        (_, None) => return Err(Refusal::Missing),
        (LockoutChange::Update(passwords, codes), Some(old))
            if (passwords, codes) == (old.max_passwords, old.max_codes) =>
        {
            return Err(Refusal::Unchanged);
        }
        (LockoutChange::Update(passwords, codes), Some(old)) => {
            Some(policy(passwords, codes, old.created))
        }
        (LockoutChange::Reset, Some(_)) => None,
    };
    realm.lockout_sequence += 1;
    transaction.put(realm.clone()).map_err(|_| Refusal::Missing)?;
    Ok(realm)
}
