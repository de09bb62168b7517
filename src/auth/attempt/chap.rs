//! Verifies a CHAP or MS-CHAPv2 response.
//!
//! A response is a digest of what the user typed, so it cannot be split into a password and an OTP.
//! Instead, everything that the user could rightly have typed is tried against it.

use zeroize::Zeroizing;

use super::{Interruption, LoginAttempt};
use crate::auth::Decision;
use crate::auth::challenge::PUSH_KEYWORD;
use crate::auth::factors::Factor;
use crate::crypto::chap::{ChapResponse, ChapVerdict};
use crate::crypto::{PasswordHash, Secret};
use crate::model::{FailureKind, Reason, StoredPassword};

/// What comes before an OTP that is typed by itself.
const NO_PASSWORD: &str = "";

impl LoginAttempt<'_> {
    /// Verifies the response that starts a login.
    pub(super) fn verify_chap(
        &mut self,
        response: &ChapResponse<'_>,
    ) -> Result<Decision, Interruption> {
        self.chap.is_in_use = true;
        match &self.account.user.password {
            Some(StoredPassword::Reversible(secret)) => {
                let password = str::from_utf8(secret.expose());
                let password = password.map_err(|_| Reason::PasswordNotReversible)?;
                self.verify_chap_by_password(response, password)
            }
            Some(StoredPassword::Hashed(hash)) => self.verify_chap_by_nt_hash(response, hash),
            // A user who has no password logs in by the OTP alone.
            None => match self.find_otp_in(response, NO_PASSWORD) {
                Some(otp) => self.verify_otp_alone(&otp),
                None => Err(self.fail(FailureKind::Otp, Reason::WrongCode)),
            },
        }
    }

    /// Verifies a response that answers the challenge for a second factor.
    pub(super) fn verify_chap_answer(
        &mut self,
        response: &ChapResponse<'_>,
        password_to_replace: Option<Secret>,
        offers_push: bool,
    ) -> Result<Decision, Interruption> {
        self.chap.is_in_use = true;
        // Typing nothing, or the keyword, asks for a push.
        if offers_push
            && (self.is_response_to(response, "") || self.is_response_to(response, PUSH_KEYWORD))
        {
            return self.send_push(password_to_replace, "", "");
        }
        // No OTP is empty, so a response that matches none counts as a wrong one.
        let otp = self.find_otp_in(response, NO_PASSWORD).unwrap_or_default();
        self.verify_otp(&otp)?;
        self.accept_or_ask_for_new_password(password_to_replace)
    }

    fn verify_chap_by_password(
        &mut self,
        response: &ChapResponse<'_>,
        password: &str,
    ) -> Result<Decision, Interruption> {
        if self.is_response_to(response, password) {
            self.prove(Factor::Password);
            return self.continue_after_password(password, None);
        }
        if !self.required.include_otp() {
            return Err(self.fail(FailureKind::Password, Reason::WrongPassword));
        }
        let Some(otp) = self.find_otp_in(response, password) else {
            return Err(self.fail_password_and_otp());
        };
        self.prove(Factor::Password);
        self.continue_after_password(password, Some(&otp))
    }

    /// Verifies MS-CHAPv2 against an imported NT hash. That is enough for the password alone, but
    /// not for a password with an OTP appended. No other hash can verify a response.
    fn verify_chap_by_nt_hash(
        &mut self,
        response: &ChapResponse<'_>,
        hash: &PasswordHash,
    ) -> Result<Decision, Interruption> {
        let ChapResponse::MsChapV2(response) = response else {
            return Err(Reason::PasswordNotReversible.into());
        };
        let nt_hash = hash.nt_hash().ok_or(Reason::PasswordNotReversible)?;
        self.chap.ms_chap = response.verify(&nt_hash);
        if self.chap.ms_chap.is_none() {
            return Err(self.fail(FailureKind::Password, Reason::WrongPassword));
        }
        self.prove(Factor::Password);
        // CHAP cannot lead through a password change, so the text of the password is not needed.
        self.continue_after_password("", None)
    }

    /// Finds the OTP that gives `response` when it is typed after `prefix`.
    fn find_otp_in(&mut self, response: &ChapResponse<'_>, prefix: &str) -> Option<String> {
        self.candidate_otps().into_iter().find(|otp| {
            let typed = Zeroizing::new([prefix, otp].concat());
            self.is_response_to(response, &typed)
        })
    }

    /// Returns true if `response` was computed from `text`, and then keeps any MS-CHAPv2 keys.
    fn is_response_to(&mut self, response: &ChapResponse<'_>, text: &str) -> bool {
        self.chap.ms_chap = match response.check(text) {
            ChapVerdict::Wrong => return false,
            ChapVerdict::CorrectChap => None,
            ChapVerdict::CorrectMsChapV2(success) => Some(success),
        };
        true
    }
}
