//! Verifies the enable secret, which takes the place of the password in a TACACS+ enable request by
//! a user who has one.
//!
//! Smart lockout's memory of wrong passwords is neither read nor written here. A login password
//! that is typed at this prompt is wrong, and must not be refused as a repeat at the next login.

use std::sync::Arc;

use tracing::debug;

use super::{Interruption, LoginAttempt};
use crate::auth::factors::Factor;
use crate::auth::{Channel, Decision};
use crate::crypto::PasswordHash;
use crate::model::{PasswordPolicy, Reason};

impl LoginAttempt<'_> {
    /// Returns the secret that this request must prove, if it is not the password.
    pub(super) fn enable_secret(&self) -> Option<&Arc<PasswordHash>> {
        self.request.context.enable_secret(&self.account.user)
    }

    /// Verifies the enable secret, which may have the OTP appended, and goes on to the second factor.
    pub(super) fn verify_enable_secret(
        &mut self,
        hash: &Arc<PasswordHash>,
        text: &str,
    ) -> Result<Decision, Interruption> {
        // The enable secret never leads to a new login password.
        if self.request.channel == Channel::PasswordChange {
            return Err(Reason::UnsupportedMethod.into());
        }
        // A secret may itself end in digits, so both readings are tried, as one attempt.
        let split = self.split_appended_otp(text);
        let readings = split.as_ref().map(|split| split.password).into_iter().chain([text]);
        let candidates = readings.filter(|reading| reading.len() <= PasswordPolicy::MAX_BYTES);
        // No secret is that long, so this is no guess.
        if candidates.clone().next().is_none() {
            return Err(Reason::WrongPassword.into());
        }
        let Some(secret) = self.match_hash(hash, candidates)? else {
            return Err(self.fail_enable_secret());
        };
        self.prove_enable_secret();

        if self.account.user.must_change_password() {
            return Err(Reason::PasswordChangeRequired.into());
        }
        if let Some(split) = split
            && secret.len() < text.len()
        {
            self.verify_otp(split.otp)?;
        }
        if self.required.are_met_by(self.proved) {
            self.accept()
        } else {
            self.ask_for_second_factor(None)
        }
    }

    /// Lets the secret stand for the password, without forgiving any wrong login passwords.
    fn prove_enable_secret(&mut self) {
        debug!("step 4: enable secret proved");
        self.proved = self.proved.with(Factor::Password);
        let counts = self.own_counts();
        let had_failures = self.state.clear_wrong_enable_secrets(counts);
        if had_failures {
            self.save_state_later();
        }
    }
}
