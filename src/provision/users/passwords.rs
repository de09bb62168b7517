//! Setting passwords, and the policies on them.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::crypto::{PasswordHash, Secret, SecretText};
use crate::model::{
    Account, AccountStatus, Group, Id, Membership, PasswordPolicy, PasswordStorage, Record,
    StoredPassword, Timestamp, User,
};
use crate::provision::ProvisionContext;
use crate::store::{Snapshot, Transaction, ValidationError};

pub const PASSWORD_REUSED_MESSAGE: &str = "This password was used before.";

/// The reason why a password could not be set.
#[derive(Clone, Debug, thiserror::Error)]
pub enum PasswordError {
    /// The password is the current one, or is in the history that the policy keeps.
    #[error("{PASSWORD_REUSED_MESSAGE}")]
    Reused,
    /// The change breaks some other rule.
    #[error(transparent)]
    Invalid(#[from] ValidationError),
}

impl From<PasswordError> for ValidationError {
    fn from(error: PasswordError) -> Self {
        match error {
            PasswordError::Reused => Self::for_field("password", PASSWORD_REUSED_MESSAGE),
            PasswordError::Invalid(error) => error,
        }
    }
}

/// A password or recovery answer in clear. Clones share their results, so a rehearsal of a write
/// can do the Argon2 work before the real write takes the writer's lock.
#[derive(Clone)]
pub struct NewPassword(Arc<NewPasswordInner>);

struct NewPasswordInner {
    text: SecretText<'static>,
    hash: OnceLock<Option<Arc<PasswordHash>>>,
    compared: Mutex<Vec<(Arc<PasswordHash>, bool)>>,
}

impl NewPassword {
    pub fn new(text: &str) -> Self {
        let (hash, compared) = Default::default();
        Self(Arc::new(NewPasswordInner { text: text.to_owned().into(), hash, compared }))
    }

    pub fn expose(&self) -> &str {
        self.0.text.expose()
    }

    pub fn hash(&self) -> Result<Arc<PasswordHash>, ValidationError> {
        let hash = self.0.hash.get_or_init(|| PasswordHash::new(self.expose()).map(Arc::new));
        hash.clone()
            .ok_or_else(|| ValidationError::new("There is not enough memory to hash the password."))
    }

    pub fn matches(&self, stored: &StoredPassword) -> bool {
        match stored {
            StoredPassword::Reversible(secret) => secret.matches(self.expose().as_bytes()),
            StoredPassword::Hashed(hash) => self.made(hash),
        }
    }

    fn made(&self, hash: &Arc<PasswordHash>) -> bool {
        let mut compared = self.0.compared.lock();
        let known =
            compared.iter().find(|(other, _)| Arc::ptr_eq(other, hash)).map(|found| found.1);
        known.unwrap_or_else(|| compared.push_mut((hash.clone(), hash.verify(self.expose()))).1)
    }

    fn stored(
        &self,
        storage: PasswordStorage,
        context: ProvisionContext<'_>,
    ) -> Result<StoredPassword, ValidationError> {
        let (PasswordStorage::Hashed, Some(warm)) = (storage, context.password_cache) else {
            return Ok(StoredPassword::Reversible(Secret::new(self.expose())));
        };
        let hash = self.hash()?;
        warm.insert(&hash, self.expose(), context.now.seconds());
        Ok(StoredPassword::Hashed(hash))
    }
}

/// Gives `user` a password that their `policy` allows, in the form it asks for.
pub fn set_password(
    policy: &PasswordPolicy,
    context: ProvisionContext<'_>,
    user: &mut User,
    password: &NewPassword,
) -> Result<(), PasswordError> {
    policy
        .check(password.expose())
        .map_err(|message| ValidationError::for_field("password", message))?;
    if let Some(earlier) =
        usize::from(policy.history).checked_sub(1).filter(|_| context.password_cache.is_some())
        && (user.password.iter().any(|current| password.matches(current))
            || user.old_passwords.iter().take(earlier).any(|old| password.made(old)))
    {
        return Err(PasswordError::Reused);
    }
    replace(policy, context, user, Some(password.stored(policy.storage, context)?));
    Ok(())
}

/// With no check but for the history that it keeps.
pub(in crate::provision) fn replace(
    policy: &PasswordPolicy,
    context: ProvisionContext<'_>,
    user: &mut User,
    new: Option<StoredPassword>,
) {
    let kept = usize::from(policy.history).saturating_sub(new.is_some().into());
    let old = user.password.take().filter(|_| kept > 0).map(|old| match old {
        StoredPassword::Hashed(hash) => hash,
        StoredPassword::Reversible(secret) => {
            PasswordHash::salted_sha256(&String::from_utf8_lossy(secret.expose())).into()
        }
    });
    user.old_passwords = old.into_iter().chain(user.old_passwords.drain(..)).take(kept).collect();
    user.set_password(new, context.now);
}

/// What a login does to the password that it proved.
pub enum PasswordUpdate {
    /// Moves it to the storage of its policy.
    MigrateStorage(NewPassword),
    /// Replaces it with one that the user chose.
    Change(NewPassword),
}

impl PasswordUpdate {
    #[deprecated = "use try_apply"]
    pub fn apply(
        &self,
        transaction: &mut Transaction,
        context: ProvisionContext<'_>,
        proved: &User,
    ) -> Result<(), ValidationError> {
        Ok(self.try_apply(transaction, context, proved)?)
    }

    /// Stores the update. `proved` is the user as the login saw them. If their password has been
    /// set since then, that password stays and the update fails.
    pub fn try_apply(
        &self,
        transaction: &mut Transaction,
        context: ProvisionContext<'_>,
        proved: &User,
    ) -> Result<(), PasswordError> {
        let current =
            transaction.get(proved.id).filter(|now| now.password_serial == proved.password_serial);
        let mut user =
            User::clone(current.ok_or_else(|| ValidationError::new("The password has changed."))?);
        let policy = transaction.password_policy(&transaction.groups_for_user(user.id));
        match self {
            Self::MigrateStorage(password) => {
                if user.password.as_ref().is_some_and(|stored| stored.is_stored_as(policy.storage))
                {
                    return Ok(());
                }
                user.password = Some(password.stored(policy.storage, context)?);
            }
            Self::Change(password) => {
                set_password(policy, context, &mut user, password)?;
                user.change_password = false;
            }
        }
        transaction.put(user)?;
        Ok(())
    }
}

pub fn save_policy(
    transaction: &mut Transaction,
    context: ProvisionContext<'_>,
    mut policy: PasswordPolicy,
) -> Result<Id<PasswordPolicy>, ValidationError> {
    if policy.min_length > policy.max_length {
        return Err(ValidationError::for_field(
            "min_length",
            "This may not be more than max_length.",
        ));
    }
    if policy.required_class_characters() > policy.max_length.into() {
        return Err(ValidationError::for_field(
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
) -> Result<(), ValidationError> {
    if id == Id::FIRST {
        return Err(ValidationError::new("The default password policy cannot be deleted."));
    }
    let groups = transaction.table::<Group>().linking_to(id.link()).map(|group| group.id).collect();
    delete_reviving_none(transaction, id, groups, now)
}

/// Refuses if a member of `groups` would fall to a policy under which their expired password works.
pub(in crate::provision) fn delete_reviving_none<R: Record>(
    transaction: &mut Transaction,
    id: Id<R>,
    groups: Vec<Id<Group>>,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let has_expired = |view: &Snapshot, user: &User| {
        view.password_policy(&view.groups_for_user(user.id)).has_expired(user, now)
    };
    let members =
        groups.iter().flat_map(|id| transaction.table::<Membership>().linking_to(id.link()));
    let users = members.filter_map(|membership| transaction.get(membership.user));
    let stays_out = |account: &Arc<Account>| {
        matches!(
            account.status_ignoring_password_expiry(&account.copy_state(), now),
            AccountStatus::Disabled(_)
        )
    };
    let expired: Vec<_> = users
        .filter(|user| has_expired(transaction, user))
        .filter(|user| !transaction.account_for_user(user).is_some_and(stays_out))
        .cloned()
        .collect();
    transaction.delete(id)?;
    match expired.iter().find(|user| !has_expired(transaction, user)) {
        Some(user) => Err(ValidationError::new(format!(
            "The expired password of \"{}\" would work again. Disable that user, or set a new password, first.",
            user.name
        ))),
        None => Ok(()),
    }
}
