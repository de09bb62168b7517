//! Recognises, under smart lockout, a wrong password that is no new guess: one that has just been
//! tried, or the user's previous one.
//!
//! A directory user's repeats are recognised in `backend/ldap.rs`, which knows whether their
//! password may have changed.

use super::LoginAttempt;
use super::chap::{is_response_to_hash, is_response_to_secret};
use crate::crypto::CacheVerdict;
use crate::crypto::chap::ChapResponse;
use crate::model::{PasswordVersion, PreviousPassword};

impl LoginAttempt<'_> {
    /// Returns true if this text has been a wrong password lately.
    pub(super) fn is_repeated_password(&mut self, text: &str) -> bool {
        if !self.is_smart_lockout_on() || !self.state.has_wrong_passwords() {
            return false;
        }
        let user = &self.account.user;
        let fingerprint = self.auth.password_fingerprint(user, text);
        self.state.recognize_wrong_password(user, fingerprint, self.now)
    }

    /// Remembers a text that is not the local user's password.
    pub(super) fn remember_wrong_password(&mut self, text: &str) {
        if !self.is_smart_lockout_on() {
            return;
        }
        let user = &self.account.user;
        let fingerprint = self.auth.password_fingerprint(user, text);
        self.state.remember_wrong_password(user, fingerprint, PasswordVersion::default(), self.now);
    }

    pub(super) fn is_previous_password(&self, text: &str) -> bool {
        match self.previous_password() {
            Some(PreviousPassword::Reversible(secret)) => secret.matches(text.as_bytes()),
            // Running Argon2 here too would double what each wrong guess costs.
            Some(PreviousPassword::Hashed { hash: Some(hash) }) => {
                let cache = &self.auth.password_cache;
                cache.check(hash, text, self.now.seconds()) == CacheVerdict::Correct
            }
            Some(PreviousPassword::Hashed { hash: None }) | None => false,
        }
    }

    pub(super) fn is_response_to_previous_password(&self, response: &ChapResponse<'_>) -> bool {
        match self.previous_password() {
            Some(PreviousPassword::Reversible(secret)) => is_response_to_secret(response, secret),
            Some(PreviousPassword::Hashed { hash: Some(hash) }) => {
                is_response_to_hash(response, hash)
            }
            Some(PreviousPassword::Hashed { hash: None }) | None => false,
        }
    }

    fn previous_password(&self) -> Option<&PreviousPassword> {
        self.account.user.previous_password.as_deref().filter(|_| self.is_smart_lockout_on())
    }

    fn is_smart_lockout_on(&self) -> bool {
        self.view.login_protection().smart_lockout
    }
}
