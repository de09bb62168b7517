//! Issues challenges and takes their answers, including the dialogue that changes a password.

use std::borrow::Cow;

use super::password::{OtpSuffix, RemoteOutcome};
use super::{Interruption, LoginAttempt};
use crate::auth::challenge::Question;
use crate::auth::grant::Proofs;
use crate::auth::{Challenge, ChallengeAnswer, Decision};
use crate::crypto::Secret;
use crate::model::{FailureKind, Reason, normalize_username};
use crate::provision::users::passwords::{NewPassword, PasswordError, PasswordUpdate};

/// How many new passwords a user may propose before the login is refused.
const MAX_NEW_PASSWORD_ATTEMPTS: u8 = 3;

impl LoginAttempt<'_> {
    /// Makes a challenge that carries all that this attempt has proved.
    pub(super) fn challenge(&self, question: Question, prompt: Cow<'static, str>) -> Decision {
        let user = &self.account.user;
        Decision::Challenge(Box::new(Challenge {
            user: user.id,
            username: normalize_username(&self.request.username).into(),
            realm: self.check.realm,
            proved: self.proved,
            password_serial: user.password_serial,
            token: user.token,
            expires: self.now.plus_seconds(Challenge::LIFETIME_SECONDS),
            prompt,
            question,
            chap: self.chap.clone(),
            enable_secret: self.enable_secret().cloned(),
        }))
    }

    pub(super) fn verify_answer(
        &mut self,
        challenge: &Challenge,
        answer: &ChallengeAnswer<'_>,
    ) -> Result<Decision, Interruption> {
        self.resume(challenge)?;
        match (challenge.question.clone(), answer) {
            (
                Question::SecondFactor { password_to_replace, .. }
                | Question::PushApproval { password_to_replace, .. },
                ChallengeAnswer::Text(otp),
            ) => {
                self.verify_otp_at_prompt(otp.expose())?;
                self.accept_or_ask_for_new_password(password_to_replace)
            }
            (
                Question::SecondFactor { password_to_replace, offers_push, .. },
                ChallengeAnswer::Chap(response),
            ) => self.verify_chap_answer(response, password_to_replace, offers_push),
            (
                Question::SecondFactor { password_to_replace, offers_push: true, .. },
                ChallengeAnswer::RequestPush,
            ) => self.send_push(password_to_replace, "", ""),
            (
                Question::SecondFactor { password_to_replace, security_key: Some(request), .. },
                ChallengeAnswer::SecurityKey(assertion),
            ) => {
                self.verify_security_key(&request, assertion)?;
                self.accept_or_ask_for_new_password(password_to_replace)
            }
            (
                Question::PushApproval { password_to_replace, nonce, .. },
                ChallengeAnswer::PushResponse(response),
            ) => {
                self.use_push_approval(nonce, response.expose())?;
                self.accept_or_ask_for_new_password(password_to_replace)
            }
            (Question::Upstream(_), ChallengeAnswer::Text(text)) => {
                match self.verify_remote_password(text.expose(), OtpSuffix::None)? {
                    // A remote user's password is never changed here, so its text is not needed.
                    RemoteOutcome::Accepted => self.continue_after_password("", None),
                    RemoteOutcome::Challenged(next_challenge) => Ok(next_challenge),
                }
            }
            (Question::NewPassword { old, attempt }, ChallengeAnswer::Text(new)) => {
                Ok(self.take_new_password(old, new.expose(), attempt))
            }
            (Question::RepeatPassword { old, new, attempt }, ChallengeAnswer::Text(repeated)) => {
                self.take_repeated_password(old, &new, repeated.expose(), attempt)
            }
            // The rest are answers of a kind that the question does not take.
            //
            // A CHAP response cannot carry a new password, because it does not reveal the text.
            (_, ChallengeAnswer::Chap(_)) => Err(Reason::PasswordChangeRequired.into()),
            (Question::SecondFactor { .. }, ChallengeAnswer::SecurityKey(_)) => {
                Err(self.fail(FailureKind::Otp, Reason::WrongKey))
            }
            (
                _,
                ChallengeAnswer::RequestPush
                | ChallengeAnswer::PushResponse(_)
                | ChallengeAnswer::SecurityKey(_),
            ) => Err(Reason::StaleChallenge.into()),
        }
    }

    /// Takes over what the challenge has proved, unless it has become void.
    fn resume(&mut self, challenge: &Challenge) -> Result<(), Reason> {
        let user = &self.account.user;
        // An upstream server may have issued the challenge before its user had a record.
        let is_same_user = challenge.user == user.id || challenge.user.is_new();
        let has_same_credentials = challenge.password_serial == user.password_serial
            && challenge.token == user.token
            && self.request.context.has_same_enable_secret(user, challenge.enable_secret.as_ref());
        if !is_same_user || !has_same_credentials || challenge.has_expired(self.now) {
            return Err(Reason::StaleChallenge);
        }
        self.proved = challenge.proved;
        self.chap = challenge.chap.clone();
        Ok(())
    }

    /// Ends a login whose factors are all proved. If there is a password to replace, the user must
    /// choose a new one first.
    pub(super) fn accept_or_ask_for_new_password(
        &mut self,
        password_to_replace: Option<Secret>,
    ) -> Result<Decision, Interruption> {
        let Some(old) = password_to_replace else {
            return self.accept();
        };
        if !self.request.channel.can_prompt() || self.chap.is_in_use {
            return Err(Reason::PasswordChangeRequired.into());
        }
        Ok(self
            .challenge(Question::NewPassword { old, attempt: 1 }, "Enter a new password: ".into()))
    }

    fn take_new_password(&self, old: Secret, new: &str, attempt: u8) -> Decision {
        if old.matches(new.as_bytes()) {
            return self.ask_for_another_password(
                old,
                attempt,
                "The new password must differ from the old.",
            );
        }
        if let Err(error) = self.password_policy().check_password(new) {
            return self.ask_for_another_password(old, attempt, &error.to_string());
        }
        let question = Question::RepeatPassword { old, new: Secret::new(new), attempt };
        self.challenge(question, "Repeat the new password: ".into())
    }

    fn take_repeated_password(
        &mut self,
        old: Secret,
        new: &Secret,
        repeated: &str,
        attempt: u8,
    ) -> Result<Decision, Interruption> {
        if !new.matches(repeated.as_bytes()) {
            return Ok(self.ask_for_another_password(old, attempt, "The two differ."));
        }
        // Comparing with the history takes Argon2, so it happens when the password is stored.
        let if_reused =
            self.ask_for_another_password(old, attempt, &PasswordError::Reused.to_string());
        self.update_password_afterwards(
            PasswordUpdate::Change(NewPassword::new(repeated)),
            if_reused,
        );
        self.grant(Proofs { changed_password: true, ..self.proofs() })
    }

    /// Tells the user what was wrong with their new password, and asks for another.
    fn ask_for_another_password(&self, old: Secret, attempt: u8, problem: &str) -> Decision {
        if attempt >= MAX_NEW_PASSWORD_ATTEMPTS {
            return Decision::reject(Reason::NewPasswordRefused);
        }
        let question = Question::NewPassword { old, attempt: attempt + 1 };
        self.challenge(question, format!("{problem} Enter a new password: ").into())
    }
}
