//! Asks for the second factor, and checks it.

use super::{Claim, Stop, Trial};
use crate::auth::decision::Stage;
use crate::auth::{Channel, Decision, Refusal, sending};
use crate::crypto::Secret;
use crate::model::{CodeCheck, FailureKind, Reason, SentCode};

const KEY_PROMPT: &str = "Use your security key: ";

impl Trial<'_> {
    /// Splits a code off the end of `typed`, if there could be one with something before it.
    pub(super) fn split_joined<'t>(&self, typed: &'t str) -> Option<(&'t str, &'t str)> {
        let sent = self.account.user.code_delivery.map(|_| SentCode::DIGITS);
        let digits = self.account.token.as_ref().map(|token| token.digits).or(sent)?;
        let (password, code) = typed.split_at_checked(typed.len().checked_sub(digits.into())?)?;
        (!password.is_empty() && code.bytes().all(|byte| byte.is_ascii_digit()))
            .then_some((password, code))
    }

    pub(super) fn is_code_asked(&self) -> bool {
        self.login.admission.policy_requires_otp(&self.account.user)
    }

    pub(super) fn needs_code(&self) -> bool {
        self.login.admission.requires_otp(&self.account.user)
    }

    /// The password was right. `change` is as for [`Self::proved`].
    pub(super) fn ask_for_code(&mut self, change: Option<Secret>) -> Result<Decision, Stop> {
        let offers_push = self.push_recipient().is_ok();
        let prompt = match &self.account.token {
            Some(token) if token.locked && self.has_key() => KEY_PROMPT,
            None if self.account.user.code_delivery.is_none() => KEY_PROMPT,
            Some(token) if token.locked => return Err(Reason::TokenLocked.into()),
            // The + is what tells a FortiGate.
            Some(_) if offers_push => "+Enter your one-time code, or nothing for a push: ",
            Some(_) => "Enter your one-time code: ",
            None if self.login.channel == Channel::Validation => {
                return Err(Reason::CodeMissing.into());
            }
            // Sent even where we cannot prompt, so that the user can append it next time.
            None => {
                self.follow_up.messages = sending::issue(
                    self.auth.store.master_key(),
                    &self.account.user,
                    &mut self.state,
                    self.now,
                )?;
                self.save();
                "Enter the one-time code that was just sent to you: "
            }
        };
        Ok(match self.login.channel.can_prompt() {
            true => self.challenge(Stage::Code { change, offers_push }, prompt.into()),
            false => Decision::reject(Reason::CodeMissing),
        })
    }

    pub(super) fn likely_codes(&self) -> Vec<String> {
        match &self.account.token {
            Some(token) => token.candidate_codes(&token.state.lock(), self.now),
            None => self
                .state
                .sent_code
                .iter()
                .map(|sent| sent.derive_code(self.auth.store.master_key()))
                .collect(),
        }
    }

    /// Whether it is the user's, even if spent or out of sync. It changes nothing.
    pub(super) fn is_own_code(&self, code: &str) -> bool {
        let check = match (&self.account.token, &self.state.sent_code) {
            (Some(token), _) => token.verify_code(&mut token.state.lock().clone(), code, self.now),
            (None, Some(sent)) => {
                sent.clone().check(self.auth.store.master_key(), &self.account.user, code, self.now)
            }
            (None, None) => CodeCheck::Wrong,
        };
        check != CodeCheck::Wrong
    }

    /// For a failure in which either could be the wrong one. If only the password counted, whoever
    /// knows it could guess codes for ever, by clearing the count in between.
    pub(super) fn fail_both(&mut self) -> Stop {
        self.state.sent_code.iter_mut().for_each(|sent| sent.record_wrong_guess());
        let locked = self.count(FailureKind::Password) | self.count(FailureKind::Otp);
        Stop::Refuse(Refusal { reason: Reason::WrongPassword, locked })
    }

    pub(super) fn check_code(&mut self, code: &str) -> Result<(), Stop> {
        // Before it is looked at, so that a right code is neither spent nor told from a wrong one.
        self.auth.store.check_health().map_err(|_| Reason::StoreUnavailable)?;
        let (user, code) = (&self.account.user, code.trim());
        let check = match (&self.account.token, &mut self.state.sent_code) {
            (Some(token), _) if token.locked => return Err(Reason::TokenLocked.into()),
            (Some(token), _) => {
                let mut state = token.state.lock();
                let check = token.verify_code(&mut state, code, self.now);
                if check == CodeCheck::Valid {
                    self.follow_up.claim =
                        Some(Claim::Token(token.state.clone(), state.lost_races));
                    self.sync = Some(self.auth.store.save_state(token.id.number(), &token.state));
                }
                check
            }
            _ if user.code_delivery.is_none() => return Err(Reason::NoToken.into()),
            (None, Some(sent)) => {
                let check = sent.check(self.auth.store.master_key(), user, code, self.now);
                if check == CodeCheck::Valid {
                    self.claim_own()
                } else {
                    self.save_soon()
                }
                check
            }
            (None, None) => CodeCheck::Wrong,
        };
        match check {
            CodeCheck::Valid => {
                self.pass(FailureKind::Otp);
                Ok(())
            }
            // Not a guess: it tells nothing new, and a device that fails over resends it.
            CodeCheck::AlreadyUsed => Err(Reason::CodeReused.into()),
            CodeCheck::OutOfSync => Err(self.fail(FailureKind::Otp, Reason::TokenOutOfSync)),
            CodeCheck::Wrong => Err(self.fail(FailureKind::Otp, Reason::WrongCode)),
        }
    }
}
