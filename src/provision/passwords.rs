//! Setting passwords, and the policies on them.

use std::sync::{Arc, OnceLock};

use super::Context;
use crate::crypto::{PasswordHash, Secret, SecretText};
use crate::model::{Id, Password, PasswordPolicy, Storage, User};
use crate::store::{Invalid, Snapshot, Transaction};

/// A password or recovery answer in clear. Clones share one hash, so a rehearsal of a write can
/// do the Argon2 work before the real write takes the writer's lock.
#[derive(Clone)]
pub struct NewPassword(Arc<(SecretText<'static>, OnceLock<Option<Arc<PasswordHash>>>)>);

impl NewPassword {
    pub fn new(text: &str) -> Self {
        Self(Arc::new((text.to_owned().into(), OnceLock::new())))
    }

    pub fn expose(&self) -> &str {
        self.0.0.expose()
    }

    pub fn hash(&self) -> Result<Arc<PasswordHash>, Invalid> {
        let hash = self.0.1.get_or_init(|| PasswordHash::new(self.expose()).map(Arc::new));
        hash.clone().ok_or_else(|| Invalid::new("There is not enough memory to hash the password."))
    }

    fn stored(&self, storage: Storage, context: Context<'_>) -> Result<Password, Invalid> {
        Ok(match storage {
            Storage::Reversible => Password::Reversible(Secret::new(self.expose())),
            Storage::Hashed => {
                let hash = self.hash()?;
                context.warm.remember(&hash, self.expose(), context.now.seconds());
                Password::Hashed(hash)
            }
        })
    }
}

/// Gives `user` a password that their policy allows, in the form it asks for.
pub fn set(
    view: &Snapshot,
    context: Context<'_>,
    user: &mut User,
    password: &NewPassword,
) -> Result<(), Invalid> {
    let policy = policy_of(view, user)?;
    policy.check(password.expose()).map_err(|message| Invalid::field("password", message))?;
    user.set_password(Some(password.stored(policy.storage, context)?));
    Ok(())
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
        match self {
            Self::Restore(password) => {
                let storage = policy_of(transaction, &user)?.storage;
                if user.password.as_ref().map(Password::storage) == Some(storage) {
                    return Ok(());
                }
                user.password = Some(password.stored(storage, context)?);
            }
            Self::Change(password) => {
                set(transaction, context, &mut user, password)?;
                user.change_password = false;
            }
        }
        transaction.put(user).map(drop)
    }
}

fn policy_of<'a>(view: &'a Snapshot, user: &User) -> Result<&'a Arc<PasswordPolicy>, Invalid> {
    let policy = view.password_policy(&view.groups_of(user.id));
    policy.ok_or_else(|| Invalid::new("There is no default password policy."))
}

pub fn save_policy(
    transaction: &mut Transaction,
    policy: PasswordPolicy,
) -> Result<Id<PasswordPolicy>, Invalid> {
    if policy.min_length > policy.max_length {
        return Err(Invalid::field("min_length", "This may not be more than max_length."));
    }
    transaction.put(policy)
}

pub fn delete_policy(transaction: &mut Transaction, id: Id<PasswordPolicy>) -> Result<(), Invalid> {
    if id == Id::FIRST {
        return Err(Invalid::new("The default password policy cannot be deleted."));
    }
    transaction.delete(id)
}
