//! Checks a password, in whichever form it is stored.

use std::sync::Arc;

use super::{Outside, Stop, Trial};
use crate::auth::Decision;
use crate::crypto::{PasswordHash, SecretText};
use crate::model::{FailureKind, Id, PasswordPolicy, Reason, StoredPassword, User};
use crate::provision::users::passwords::{NewPassword, PasswordUpdate};

/// Argon2 work, to be done with no lock held.
pub struct HashRequest {
    pub user: Id<User>,
    hash: Arc<PasswordHash>,
    readings: Vec<SecretText<'static>>,
}

pub struct Computed {
    hash: Arc<PasswordHash>,
    right: Option<usize>,
}

impl HashRequest {
    pub fn compute(self) -> Computed {
        let right = self.readings.iter().position(|text| self.hash.verify(text.expose()));
        Computed { hash: self.hash, right }
    }
}

impl Trial<'_> {
    /// Returns whichever of the two readings is the password. They count as one attempt.
    pub(super) fn check_password<'t>(
        &mut self,
        without_code: Option<&'t str>,
        whole: &'t str,
    ) -> Result<&'t str, Stop> {
        let stored = self.account.user.password.as_ref().ok_or(Reason::NoPassword)?;
        let possible = |text: &&str| (1..=PasswordPolicy::MAX_BYTES).contains(&text.len());
        let mut readings = without_code.into_iter().chain([whole]).filter(possible);
        let right = match stored {
            StoredPassword::Reversible(secret) => {
                readings.find(|text| secret.matches(text.as_bytes()))
            }
            StoredPassword::Hashed(hash) => self.check_hash(hash, readings)?,
        };
        let Some(password) = right else {
            return Err(self.fail(FailureKind::Password, Reason::WrongPassword));
        };
        self.pass(FailureKind::Password);
        if !stored.is_stored_as(self.policy.storage) {
            let unused = Decision::reject(Reason::NewPasswordRefused);
            self.rewrite(PasswordUpdate::MigrateStorage(NewPassword::new(password)), unused);
        }
        Ok(password)
    }

    fn check_hash<'t>(
        &self,
        hash: &Arc<PasswordHash>,
        mut readings: impl Iterator<Item = &'t str> + Clone,
    ) -> Result<Option<&'t str>, Stop> {
        let (warm, now) = (&self.auth.warm, self.now.seconds());
        if let Some(Outside::Hash(computed)) = self.outside
            && Arc::ptr_eq(&computed.hash, hash)
        {
            let right = computed.right.and_then(|index| readings.nth(index));
            return Ok(right.inspect(|password| warm.insert(hash, password, now)));
        }
        for text in readings.clone() {
            match warm.verify_cached(hash, text, now) {
                Some(true) => return Ok(Some(text)),
                Some(false) => {}
                None => {
                    let readings = readings.map(|text| text.to_owned().into()).collect();
                    let (user, hash) = (self.account.user.id, hash.clone());
                    return Err(Stop::NeedsHash(HashRequest { user, hash, readings }));
                }
            }
        }
        Ok(None)
    }
}
