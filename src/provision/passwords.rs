//! Setting passwords, and the policies on them.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::Context;
use crate::crypto::{PasswordHash, Secret, SecretText};
use crate::model::{
    Account, Group, Id, Membership, Password, PasswordPolicy, Record, Standing, Storage, Timestamp,
    User,
};
use crate::store::{Invalid, Snapshot, Transaction};

pub const REUSED: &str = "This password was used before.";

/// A password or recovery answer in clear. Clones share their results, so a rehearsal of a write
/// can do the Argon2 work before the real write takes the writer's lock.
#[derive(Clone)]
pub struct NewPassword(Arc<Worked>);

struct Worked {
    text: SecretText<'static>,
    hash: OnceLock<Option<Arc<PasswordHash>>>,
    compared: Mutex<Vec<(Arc<PasswordHash>, bool)>>,
}

impl NewPassword {
    pub fn new(text: &str) -> Self {
        let (hash, compared) = Default::default();
        Self(Arc::new(Worked { text: text.to_owned().into(), hash, compared }))
    }

    pub fn expose(&self) -> &str {
        self.0.text.expose()
    }

    pub fn hash(&self) -> Result<Arc<PasswordHash>, Invalid> {
        let hash = self.0.hash.get_or_init(|| PasswordHash::new(self.expose()).map(Arc::new));
        hash.clone().ok_or_else(|| Invalid::new("There is not enough memory to hash the password."))
    }

    pub fn is(&self, stored: &Password) -> bool {
        match stored {
            Password::Reversible(secret) => secret.matches(self.expose().as_bytes()),
            Password::Hashed(hash) => self.made(hash),
        }
    }

    fn made(&self, hash: &Arc<PasswordHash>) -> bool {
        let mut compared = self.0.compared.lock();
        let known =
            compared.iter().find(|(other, _)| Arc::ptr_eq(other, hash)).map(|found| found.1);
        known.unwrap_or_else(|| compared.push_mut((hash.clone(), hash.verify(self.expose()))).1)
    }

    fn stored(&self, storage: Storage, context: Context<'_>) -> Result<Password, Invalid> {
        let (Storage::Hashed, Some(warm)) = (storage, context.warm) else {
            return Ok(Password::Reversible(Secret::new(self.expose())));
        };
        let hash = self.hash()?;
        warm.remember(&hash, self.expose(), context.now.seconds());
        Ok(Password::Hashed(hash))
    }
}

/// Gives `user` a password that their `policy` allows, in the form it asks for.
pub fn set(
    policy: &PasswordPolicy,
    context: Context<'_>,
    user: &mut User,
    password: &NewPassword,
) -> Result<(), Invalid> {
    policy.check(password.expose()).map_err(|message| Invalid::field("password", message))?;
    if let Some(earlier) =
        usize::from(policy.history).checked_sub(1).filter(|_| context.warm.is_some())
        && (user.password.iter().any(|current| password.is(current))
            || user.old_passwords.iter().take(earlier).any(|old| password.made(old)))
    {
        return Err(Invalid::field("password", REUSED));
    }
    replace(policy, context, user, Some(password.stored(policy.storage, context)?));
    Ok(())
}

/// With no check but for the history that it keeps.
pub(super) fn replace(
    policy: &PasswordPolicy,
    context: Context<'_>,
    user: &mut User,
    new: Option<Password>,
) {
    let kept = usize::from(policy.history).saturating_sub(new.is_some().into());
    let old = user.password.take().filter(|_| kept > 0).map(|old| match old {
        Password::Hashed(hash) => hash,
        Password::Reversible(secret) => {
            PasswordHash::fast(&String::from_utf8_lossy(secret.expose())).into()
        }
    });
    user.old_passwords = old.into_iter().chain(user.old_passwords.drain(..)).take(kept).collect();
    user.set_password(new, context.now);
}

/// What a login does to the password that it proved.
pub enum Rewrite {
    /// Moves it to the storage of its policy.
    Restore(NewPassword),
    /// Replaces it with one that the user chose.
    Change(NewPassword),
}

impl Rewrite {
    /// `proved` is the user as the login saw them. A password set since then stays.
    pub fn apply(
        &self,
        transaction: &mut Transaction,
        context: Context<'_>,
        proved: &User,
    ) -> Result<(), Invalid> {
        let current =
            transaction.get(proved.id).filter(|now| now.password_serial == proved.password_serial);
        let mut user =
            User::clone(current.ok_or_else(|| Invalid::new("The password has changed."))?);
        let policy = transaction.password_policy(&transaction.groups_of(user.id));
        match self {
            Self::Restore(password) => {
                if user.password.as_ref().is_some_and(|stored| stored.is_in(policy.storage)) {
                    return Ok(());
                }
                user.password = Some(password.stored(policy.storage, context)?);
            }
            Self::Change(password) => {
                set(policy, context, &mut user, password)?;
                user.change_password = false;
            }
        }
        transaction.put(user).map(drop)
    }
}

pub fn save_policy(
    transaction: &mut Transaction,
    context: Context<'_>,
    mut policy: PasswordPolicy,
) -> Result<Id<PasswordPolicy>, Invalid> {
    if policy.min_length > policy.max_length {
        return Err(Invalid::field("min_length", "This may not be more than max_length."));
    }
    if policy.classes_length() > policy.max_length.into() {
        return Err(Invalid::field(
            "max_length",
            "This leaves no room for the characters that are required.",
        ));
    }
    if transaction.get(policy.id).is_none_or(|old| old.max_age_days == 0) {
        policy.ageing_since = context.now;
    }
    transaction.put(policy)
}

pub fn delete_policy(
    transaction: &mut Transaction,
    id: Id<PasswordPolicy>,
    now: Timestamp,
) -> Result<(), Invalid> {
    if id == Id::FIRST {
        return Err(Invalid::new("The default password policy cannot be deleted."));
    }
    let groups = transaction.table::<Group>().linked(id.link()).map(|group| group.id).collect();
    delete_reviving_none(transaction, id, groups, now)
}

/// Refuses if a member of `groups` would fall to a policy under which their expired password works.
pub(super) fn delete_reviving_none<R: Record>(
    transaction: &mut Transaction,
    id: Id<R>,
    groups: Vec<Id<Group>>,
    now: Timestamp,
) -> Result<(), Invalid> {
    let has_expired = |view: &Snapshot, user: &User| {
        view.password_policy(&view.groups_of(user.id)).has_expired(user, now)
    };
    let members = groups.iter().flat_map(|id| transaction.table::<Membership>().linked(id.link()));
    let users = members.filter_map(|membership| transaction.get(membership.user));
    let stays_out = |account: &Arc<Account>| {
        matches!(account.standing_with_any_password(&account.peek(), now), Standing::Disabled(_))
    };
    let expired: Vec<_> = users
        .filter(|user| has_expired(transaction, user))
        .filter(|user| !transaction.account_of(user).is_some_and(stays_out))
        .cloned()
        .collect();
    transaction.delete(id)?;
    match expired.iter().find(|user| !has_expired(transaction, user)) {
        Some(user) => Err(Invalid::new(format!(
            "The expired password of \"{}\" would work again. Disable that user, or set a new password, first.",
            user.name
        ))),
        None => Ok(()),
    }
}
