//! Sets users' passwords: checks the policy and the history, and stores the password hashed or
//! reversibly.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::crypto::{PasswordHash, Secret, SecretText};
use crate::model::{PasswordPolicy, PasswordStorage, PreviousPassword, StoredPassword, User};
use crate::provision::ProvisionContext;
use crate::store::{Transaction, ValidationError};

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

/// A password or recovery answer in clear text, on its way to being stored.
///
/// Argon2 is slow, so the value remembers its hash and the result of every comparison, and clones
/// share them. A dry run can then do that work before the real write takes the writer's lock.
#[derive(Clone)]
pub struct NewPassword(Arc<NewPasswordInner>);

struct NewPasswordInner {
    text: SecretText<'static>,
    /// Holds `None` if hashing ran out of memory.
    hash: OnceLock<Option<Arc<PasswordHash>>>,
    comparisons: Mutex<Vec<HashComparison>>,
}

/// The remembered result of verifying a [`NewPassword`] against a stored hash.
struct HashComparison {
    hash: Arc<PasswordHash>,
    is_match: bool,
}

impl NewPassword {
    pub fn new(text: &str) -> Self {
        Self(Arc::new(NewPasswordInner {
            text: text.to_owned().into(),
            hash: OnceLock::new(),
            comparisons: Mutex::default(),
        }))
    }

    pub fn expose(&self) -> &str {
        self.0.text.expose()
    }

    /// Returns the Argon2 hash, which the first call computes.
    pub fn hash(&self) -> Result<Arc<PasswordHash>, ValidationError> {
        let hash = self.0.hash.get_or_init(|| PasswordHash::new(self.expose()).map(Arc::new));
        hash.clone()
            .ok_or_else(|| ValidationError::new("There is not enough memory to hash the password."))
    }

    /// Returns true if this is the password behind `stored`.
    pub fn matches(&self, stored: &StoredPassword) -> bool {
        match stored {
            StoredPassword::Reversible(secret) => secret.matches(self.expose().as_bytes()),
            StoredPassword::Hashed(hash) => self.matches_hash(hash),
        }
    }

    fn matches_hash(&self, hash: &Arc<PasswordHash>) -> bool {
        let mut comparisons = self.0.comparisons.lock();
        if let Some(earlier) = comparisons.iter().find(|earlier| Arc::ptr_eq(&earlier.hash, hash)) {
            return earlier.is_match;
        }
        let is_match = hash.verify(self.expose());
        comparisons.push(HashComparison { hash: hash.clone(), is_match });
        is_match
    }

    /// Converts the password to the form that `storage` asks for.
    fn to_stored(
        &self,
        storage: PasswordStorage,
        context: ProvisionContext<'_>,
    ) -> Result<StoredPassword, ValidationError> {
        // The password stays reversible if the policy asks for that, and also in a validation pass.
        // Such a pass has no cache, and its result is thrown away, so it skips the hashing.
        let (PasswordStorage::Hashed, Some(cache)) = (storage, context.password_cache) else {
            return Ok(StoredPassword::Reversible(Secret::new(self.expose())));
        };
        let hash = self.hash()?;
        cache.insert(&hash, self.expose(), context.now.seconds());
        Ok(StoredPassword::Hashed(hash))
    }
}

/// Gives `user` a new password if `policy` allows it. The caller stores the user.
pub fn set_password(
    policy: &PasswordPolicy,
    context: ProvisionContext<'_>,
    user: &mut User,
    password: &NewPassword,
) -> Result<(), PasswordError> {
    policy
        .check_password(password.expose())
        .map_err(|error| ValidationError::for_field("password", error.to_string()))?;
    // Comparing with the history needs Argon2, which a validation pass (with no cache) skips.
    let may_hash = context.password_cache.is_some();
    if may_hash && is_in_history(policy, user, password) {
        return Err(PasswordError::Reused);
    }
    let stored = password.to_stored(policy.storage, context)?;
    replace_unchecked(policy, context, user, Some(stored));
    Ok(())
}

/// Returns true if `password` is among the user's latest `policy.history` passwords. The current
/// password counts as one of them.
fn is_in_history(policy: &PasswordPolicy, user: &User, password: &NewPassword) -> bool {
    let Some(old_password_count) = usize::from(policy.history).checked_sub(1) else {
        return false;
    };
    if user.password.as_ref().is_some_and(|current| password.matches(current)) {
        return true;
    }
    user.old_passwords.iter().take(old_password_count).any(|hash| password.matches_hash(hash))
}

/// Replaces or removes the user's password, and moves the previous one into the history. Nothing
/// is checked against the policy.
pub(super) fn replace_unchecked(
    policy: &PasswordPolicy,
    context: ProvisionContext<'_>,
    user: &mut User,
    new_password: Option<StoredPassword>,
) {
    user.previous_password = match (&user.password, &new_password) {
        (Some(old), Some(new)) if context.keeps_previous_password => {
            PreviousPassword::keep(old, new).map(Box::new)
        }
        _ => None,
    };

    let mut history_len = usize::from(policy.history);
    if new_password.is_some() {
        // The new password takes one of the history's places.
        history_len = history_len.saturating_sub(1);
    }
    let mut history = Vec::new();
    if let Some(previous) = user.password.take()
        && history_len > 0
    {
        history.push(to_history_hash(previous));
    }
    history.extend(std::mem::take(&mut user.old_passwords));
    history.truncate(history_len);
    user.old_passwords = history.into();
    user.set_password(new_password, context.now);
}

/// Converts a password for the history, which holds only hashes.
fn to_history_hash(password: StoredPassword) -> Arc<PasswordHash> {
    match password {
        StoredPassword::Hashed(hash) => hash,
        StoredPassword::Reversible(secret) => {
            PasswordHash::salted_sha256(&String::from_utf8_lossy(secret.expose())).into()
        }
    }
}

/// A change to the password of a user who has just proved who they are.
pub enum PasswordUpdate {
    /// Stores the same password again, in the form that the user's policy now asks for.
    MigrateStorage(NewPassword),
    /// Replaces the password with one that the user chose.
    Change(NewPassword),
}

impl PasswordUpdate {
    /// Stores the update. `verified_user` is the user as the login saw them. If their password has
    /// been set since then, that password stays and the update fails.
    pub fn apply(
        &self,
        transaction: &mut Transaction,
        context: ProvisionContext<'_>,
        verified_user: &User,
    ) -> Result<(), PasswordError> {
        let current = transaction
            .get(verified_user.id)
            .filter(|current| current.password_serial == verified_user.password_serial)
            .ok_or_else(|| ValidationError::new("The password has changed."))?;
        let mut user = User::clone(current);
        let policy =
            transaction.password_policy(&transaction.groups_for_user(user.id, context.now));
        match self {
            Self::MigrateStorage(password) => {
                if let Some(stored) = &user.password
                    && stored.is_stored_as(policy.storage)
                {
                    return Ok(());
                }
                user.password = Some(password.to_stored(policy.storage, context)?);
                // A reversible copy of the old password must not outlast that of the present one.
                user.previous_password = None;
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
