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
use crate::model::{CodeGuessKind, FailureKind, Reason, StoredPassword};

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
            None if response.matches_password("") => Err(Reason::EmptyPassword.into()),
            None => {
                let otp = self.find_otp_alone(response)?;
                self.verify_otp_alone(&otp)
            }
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
        if response.matches_password("") || self.is_response_to_password(response) {
            return Err(Reason::CodeMissing.into());
        }
        let otp = self.find_otp_alone(response)?;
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
        self.check_is_new_guess(response)?;
        if !self.required.include_otp() {
            return Err(self.fail(FailureKind::Password, Reason::WrongPassword));
        }
        if !self.may_evaluate_code(CodeGuessKind::MaybeWrongPassword) {
            return Err(self.fail_password_and_otp());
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
        let ChapResponse::MsChapV2(ms_chap_response) = response else {
            return Err(Reason::PasswordNotReversible.into());
        };
        let nt_hash = hash.nt_hash().ok_or(Reason::PasswordNotReversible)?;
        self.chap.ms_chap = ms_chap_response.verify(&nt_hash);
        if self.chap.ms_chap.is_none() {
            self.check_is_new_guess(response)?;
            return Err(self.fail(FailureKind::Password, Reason::WrongPassword));
        }
        self.prove(Factor::Password);
        // CHAP cannot lead through a password change, so the text of the password is not needed.
        self.continue_after_password("", None)
    }

    /// Refuses, without counting it, a wrong response that is known to be no guess. Each response
    /// answers a new challenge, so a repeat of any other wrong password cannot be recognised.
    fn check_is_new_guess(&self, response: &ChapResponse<'_>) -> Result<(), Reason> {
        if response.matches_password("") {
            return Err(Reason::EmptyPassword);
        }
        if self.is_response_to_previous_password(response) {
            return Err(Reason::PreviousPassword);
        }
        Ok(())
    }

    fn is_response_to_password(&self, response: &ChapResponse<'_>) -> bool {
        self.account.user.password.as_ref().is_some_and(|stored| match stored {
            StoredPassword::Reversible(secret) => is_response_to_secret(response, secret),
            StoredPassword::Hashed(hash) => is_response_to_hash(response, hash),
        })
    }

    /// Finds the OTP that gives `response` when it is typed by itself, or counts a wrong code.
    fn find_otp_alone(&mut self, response: &ChapResponse<'_>) -> Result<String, Interruption> {
        self.check_code_can_be_evaluated()?;
        if let Some(otp) = self.find_otp_in(response, NO_PASSWORD) {
            return Ok(otp);
        }
        if let Some(sent_code) = &mut self.state.sent_code {
            sent_code.record_wrong_guess();
            self.save_state_later();
        }
        Err(self.fail_code(Reason::WrongCode))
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

pub(super) fn is_response_to_secret(response: &ChapResponse<'_>, password: &Secret) -> bool {
    str::from_utf8(password.expose()).is_ok_and(|password| response.matches_password(password))
}

/// Only an imported NT hash can verify a response, and only that of MS-CHAPv2.
pub(super) fn is_response_to_hash(response: &ChapResponse<'_>, hash: &PasswordHash) -> bool {
    let ChapResponse::MsChapV2(response) = response else {
        return false;
    };
    hash.nt_hash().is_some_and(|nt_hash| response.verify(&nt_hash).is_some())
}
