//! Asks for the second factor, and verifies a one-time code from a token, a mail or an SMS.

use std::borrow::Cow;

use super::{Interruption, LoginAttempt};
use crate::auth::challenge::Question;
use crate::auth::factors::Factor;
use crate::auth::follow_up::UsedCode;
use crate::auth::{Channel, Decision, sent_codes};
use crate::crypto::Secret;
use crate::model::{CodeCheck, CodeGuessKind, Reason, SentCode, Token};

const TOKEN_PROMPT: &str = "Enter your one-time code: ";
/// The leading `+` tells a FortiGate that a push is on offer.
const TOKEN_OR_PUSH_PROMPT: &str = "+Enter your one-time code, or nothing for a push: ";
const SENT_CODE_PROMPT: &str = "Enter the one-time code that was just sent to you: ";
const SECURITY_KEY_PROMPT: &str = "Use your security key: ";

/// A password box, read as a password with an OTP appended.
pub(super) struct AppendedOtp<'t> {
    pub password: &'t str,
    pub otp: &'t str,
}

impl LoginAttempt<'_> {
    /// Splits an OTP off the end of `text`, if there could be one with something before it.
    pub(super) fn split_appended_otp<'t>(&self, text: &'t str) -> Option<AppendedOtp<'t>> {
        let password_length = text.len().checked_sub(self.otp_length()?)?;
        let (password, otp) = text.split_at_checked(password_length)?;
        if password.is_empty() || !self.looks_like_otp(otp) {
            return None;
        }
        Some(AppendedOtp { password, otp })
    }

    /// Returns true if `text` is all digits, and as long as this user's OTPs.
    pub(super) fn looks_like_otp(&self, text: &str) -> bool {
        self.otp_length() == Some(text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
    }

    fn otp_length(&self) -> Option<usize> {
        if let Some(token) = &self.account.token {
            return Some(token.digits.into());
        }
        self.account.user.code_delivery.map(|_| SentCode::DIGITS.into())
    }

    /// Challenges a user whose password was right for their second factor.
    pub(super) fn ask_for_second_factor(
        &mut self,
        password_to_replace: Option<Secret>,
    ) -> Result<Decision, Interruption> {
        let offers_push = self.push_recipient().is_ok();
        let security_key = self.security_key_request();
        let prompt = match &self.account.token {
            Some(token) if token.locked && security_key.is_some() => SECURITY_KEY_PROMPT,
            Some(token) if token.locked => return Err(Reason::TokenLocked.into()),
            Some(_) if offers_push => TOKEN_OR_PUSH_PROMPT,
            Some(_) => TOKEN_PROMPT,
            None if self.account.user.code_delivery.is_some() => {
                self.send_code()?;
                SENT_CODE_PROMPT
            }
            None => SECURITY_KEY_PROMPT,
        };
        if !self.request.channel.can_prompt() {
            // An `Err` would discard the follow-up that sends the code. With `Ok` it is still sent,
            // and the user can append it to their password next time.
            return Ok(Decision::reject(Reason::CodeMissing));
        }
        let question = Question::SecondFactor { password_to_replace, offers_push, security_key };
        Ok(self.challenge(question, prompt.into()))
    }

    fn send_code(&mut self) -> Result<(), Reason> {
        // An application has codes sent by a call of its own, and a new one would void that code.
        if self.request.channel == Channel::Validation {
            return Err(Reason::CodeMissing);
        }
        let key = self.auth.store.master_key();
        self.follow_up.messages =
            sent_codes::issue_code(key, &self.account.user, &mut self.state, self.now)?;
        self.save_state_before_answering();
        Ok(())
    }

    /// Logs in a user who has no password, by the OTP in the password box.
    pub(super) fn verify_otp_alone(&mut self, otp: &str) -> Result<Decision, Interruption> {
        if matches!(self.request.channel, Channel::Validation | Channel::PasswordChange) {
            return Err(Reason::NoPassword.into());
        }
        self.verify_otp(otp)?;
        self.accept()
    }

    /// Verifies what was typed at the prompt for an OTP.
    pub(super) fn verify_otp_at_prompt(&mut self, typed: &str) -> Result<(), Interruption> {
        // Some clients answer every prompt with the password, and others with nothing.
        if self.otp_length().is_some() && !self.looks_like_otp(&without_spaces(typed)) {
            return Err(Reason::CodeMissing.into());
        }
        self.verify_otp(typed)
    }

    /// Refuses to go on if no code may be evaluated now, whether it would be right or wrong.
    pub(super) fn check_code_can_be_evaluated(&self) -> Result<(), Reason> {
        // If the use could not be synced, a right code must be neither used up nor told apart from
        // a wrong one.
        self.auth.store.check_health()?;
        match &self.account.token {
            Some(token) if token.locked => return Err(Reason::TokenLocked),
            None if self.account.user.code_delivery.is_none() => return Err(Reason::NoToken),
            Some(_) | None => {}
        }
        if !self.may_evaluate_code(CodeGuessKind::CodeAlone) {
            return Err(Reason::TooManyWrongCodes);
        }
        Ok(())
    }

    /// Verifies an OTP and uses it up, or counts a failure.
    pub(super) fn verify_otp(&mut self, otp: &str) -> Result<(), Interruption> {
        self.check_code_can_be_evaluated()?;
        let otp = without_spaces(otp);
        // What does not have the form of a code could never be right, so it is no guess.
        if !self.looks_like_otp(&otp) {
            return Err(Reason::WrongCode.into());
        }
        let outcome = match &self.account.token {
            Some(token) => self.use_token_code(token, &otp),
            None => self.use_sent_code(&otp),
        };
        match outcome {
            CodeCheck::Valid => {
                self.prove(Factor::Otp);
                Ok(())
            }
            // A used code is no guess: it tells nothing new, and a device that fails over sends it
            // again.
            CodeCheck::AlreadyUsed => Err(Reason::CodeReused.into()),
            CodeCheck::OutOfSync => Err(self.fail_code(Reason::TokenOutOfSync)),
            CodeCheck::Wrong => Err(self.fail_code(Reason::WrongCode)),
        }
    }

    fn use_token_code(&mut self, token: &Token, otp: &str) -> CodeCheck {
        let mut token_state = token.state.lock();
        let outcome = token.verify_code(&mut token_state, otp, self.now);
        if outcome == CodeCheck::Valid {
            let lost_races = token_state.lost_races;
            self.follow_up.used_code =
                Some(UsedCode::Token { state: token.state.clone(), lost_races });
            self.sync = Some(self.auth.store.save_state(token.id.number(), &token.state));
        }
        outcome
    }

    fn use_sent_code(&mut self, otp: &str) -> CodeCheck {
        let user = &self.account.user;
        let Some(sent_code) = &mut self.state.sent_code else {
            return CodeCheck::Wrong;
        };
        let outcome = sent_code.check(self.auth.store.master_key(), user, otp, self.now);
        if outcome == CodeCheck::Valid {
            self.save_used_code();
        } else {
            // A sent code counts the wrong guesses at it.
            self.save_state_later();
        }
        outcome
    }

    /// Lists the OTPs that the user could rightly have typed just now.
    pub(super) fn candidate_otps(&self) -> Vec<String> {
        if let Some(token) = &self.account.token {
            return token.candidate_codes(&token.state.lock(), self.now);
        }
        match &self.state.sent_code {
            Some(sent_code) => vec![sent_code.derive_code(self.auth.store.master_key())],
            None => Vec::new(),
        }
    }

    /// Returns true if `otp` is one of this user's, even if it is used or out of sync. It checks a
    /// copy of the state, so it changes nothing.
    pub(super) fn is_users_otp(&self, otp: &str) -> bool {
        let outcome = if let Some(token) = &self.account.token {
            let mut token_state = token.state.lock().clone();
            token.verify_code(&mut token_state, otp, self.now)
        } else if let Some(mut sent_code) = self.state.sent_code.clone() {
            sent_code.check(self.auth.store.master_key(), &self.account.user, otp, self.now)
        } else {
            CodeCheck::Wrong
        };
        outcome != CodeCheck::Wrong
    }
}

/// Removes white space. Authenticator apps show a code as `123 456`, and people type it so.
fn without_spaces(typed: &str) -> Cow<'_, str> {
    if !typed.contains(char::is_whitespace) {
        return typed.into();
    }
    typed.split_whitespace().collect()
}
