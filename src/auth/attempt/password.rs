//! Verifies a password that was sent as text, whether Postern or another server keeps it.

use std::sync::Arc;

use super::otp::AppendedOtp;
use super::{Interruption, LoginAttempt};
use crate::auth::backend::{PasswordQuery, PasswordVerdict};
use crate::auth::challenge::Question;
use crate::auth::context::SecurityKeySupport;
use crate::auth::factors::Factor;
use crate::auth::follow_up::PendingPasswordUpdate;
use crate::auth::{Channel, Decision};
use crate::crypto::{CacheVerdict, PasswordHash, Secret};
use crate::model::{CodeGuessKind, FailureKind, PasswordPolicy, Reason, StoredPassword};
use crate::provision::users::passwords::{NewPassword, PasswordUpdate};

/// A server's silence is not counted as a failure, and a server may be slower to reject than to
/// accept. Whoever knows the password could use that to guess appended OTPs for ever. So after this
/// many unanswered tries, the OTP is taken only at a prompt.
const MAX_UNANSWERED_ATTEMPTS: u8 = 20;

/// What a remote server made of a password that it did not refuse.
pub(super) enum RemoteOutcome {
    Accepted,
    /// The server has a further question, which this decision puts to the user.
    Challenged(Decision),
}

/// Says whether the text that went to a remote server could have had a wrong OTP at its end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OtpSuffix {
    Possible,
    None,
}

impl LoginAttempt<'_> {
    /// Verifies what was typed in a password box. That is a password, a password with the OTP
    /// appended, or the OTP alone for a user who has no password.
    pub(super) fn verify_password_box(&mut self, text: &str) -> Result<Decision, Interruption> {
        if let Some(hash) = self.enable_secret().cloned() {
            return self.verify_enable_secret(&hash, text);
        }
        if self.account.user.remote.is_some() {
            return self.verify_remote_password_box(text);
        }
        if self.account.user.password.is_none() {
            return self.verify_otp_alone(text);
        }
        // A password may itself end in digits, so both readings are tried, as one attempt.
        let Some(split) = self.split_appended_otp(text) else {
            self.verify_local_password(text, &[text])?;
            return self.continue_after_password(text, None);
        };
        let password = self.verify_local_password(text, &[split.password, text])?;
        // If the shorter reading was the password, the digits after it are the OTP.
        let otp = if password.len() < text.len() { Some(split.otp) } else { None };
        self.continue_after_password(password, otp)
    }

    /// Verifies whichever of the two fields an application sent, and asks for nothing more.
    pub(super) fn verify_separate_fields(
        &mut self,
        password: Option<&str>,
        otp: Option<&str>,
    ) -> Result<Decision, Interruption> {
        if self.request.channel != Channel::Validation || (password.is_none() && otp.is_none()) {
            return Err(Reason::UnsupportedMethod.into());
        }
        let key_support = self.request.context.requester.security_key_support();
        // A user with `fido` set never gets in by a password alone.
        if otp.is_none() && self.account.user.fido && key_support == SecurityKeySupport::None {
            return Err(Reason::FidoOnly.into());
        }
        if let Some(password) = password {
            if self.account.user.remote.is_some() {
                // This channel cannot prompt, so a server's further question comes back as an error.
                self.verify_remote_password(password, OtpSuffix::None)?;
            } else {
                self.verify_local_password(password, &[password])?;
            }
        }
        if let Some(otp) = otp {
            self.verify_otp(otp)?;
        }
        self.accept()
    }

    /// Goes on from a right password to the second factor. `appended_otp` came with the password.
    pub(super) fn continue_after_password(
        &mut self,
        password: &str,
        appended_otp: Option<&str>,
    ) -> Result<Decision, Interruption> {
        let user = &self.account.user;
        // Step 3 left this out for MS-CHAPv2, which must not reveal it before a right password.
        if self.chap.is_in_use && self.password_policy().has_expired(user, self.now) {
            return Err(Reason::PasswordExpired.into());
        }
        let must_change = match self.request.channel {
            Channel::PasswordChange => true,
            Channel::Interactive | Channel::OneShot => user.change_password,
            Channel::Validation => false,
        };
        let password_to_replace = must_change.then(|| Secret::new(password));
        if let Some(otp) = appended_otp {
            self.verify_otp(otp)?;
        }
        if self.required.are_met_by(self.proved) {
            self.accept_or_ask_for_new_password(password_to_replace)
        } else {
            self.ask_for_second_factor(password_to_replace)
        }
    }

    pub(super) fn password_policy(&self) -> &PasswordPolicy {
        self.view.password_policy_for(self.account, self.now)
    }

    /// Queues a password update for when the attempt is over. `if_reused` replaces the login's
    /// decision if the new password turns out to be in the user's history.
    pub(super) fn update_password_afterwards(
        &mut self,
        update: PasswordUpdate,
        if_reused: Decision,
    ) {
        let user = self.account.user.clone();
        let pending = PendingPasswordUpdate { user, update, if_reused };
        self.follow_up.password_update = Some(Box::new(pending));
    }

    /// Returns whichever of `candidates` is the user's password, or counts one failure. They are
    /// the readings of `typed`.
    fn verify_local_password<'t>(
        &mut self,
        typed: &str,
        candidates: &[&'t str],
    ) -> Result<&'t str, Interruption> {
        let stored = self.account.user.password.as_ref().ok_or(Reason::NoPassword)?;
        let has_valid_length = |text: &&str| (1..=PasswordPolicy::MAX_BYTES).contains(&text.len());
        let mut candidates = candidates.iter().copied().filter(has_valid_length);
        // No password is that long, so this is no guess.
        if candidates.clone().next().is_none() {
            return Err(Reason::WrongPassword.into());
        }
        if self.is_repeated_password(typed) {
            return Err(Reason::RepeatedPassword.into());
        }
        let matching = match stored {
            StoredPassword::Reversible(secret) => {
                candidates.find(|text| secret.matches(text.as_bytes()))
            }
            StoredPassword::Hashed(hash) => self.match_hash(hash, candidates)?,
        };
        let Some(password) = matching else {
            if self.is_previous_password(typed) {
                return Err(Reason::PreviousPassword.into());
            }
            self.remember_wrong_password(typed);
            return Err(self.fail(FailureKind::Password, Reason::WrongPassword));
        };
        self.prove(Factor::Password);
        if !stored.is_stored_as(self.password_policy().storage) {
            let update = PasswordUpdate::MigrateStorage(NewPassword::new(password));
            // A migration does not look at the history, so this decision is never used.
            self.update_password_afterwards(update, Decision::reject(Reason::NewPasswordRefused));
        }
        Ok(password)
    }

    /// Finds the candidate that matches `hash`, by the back end's result or by the password cache.
    pub(super) fn match_hash<'t>(
        &self,
        hash: &Arc<PasswordHash>,
        mut candidates: impl Iterator<Item = &'t str> + Clone,
    ) -> Result<Option<&'t str>, Interruption> {
        let cache = &self.auth.password_cache;
        if let Some(check) = self.password_check
            && check.query.hash().is_some_and(|checked| Arc::ptr_eq(checked, hash))
        {
            let PasswordVerdict::Right(right) = &check.verdict else {
                return Ok(None);
            };
            cache.insert(hash, right.expose(), self.now.seconds());
            return Ok(candidates.find(|text| *text == right.expose()));
        }
        for text in candidates.clone() {
            match cache.check(hash, text, self.now.seconds()) {
                CacheVerdict::Correct => return Ok(Some(text)),
                CacheVerdict::Wrong => {}
                CacheVerdict::NotCached => return Err(self.needs_password_check(candidates)),
            }
        }
        Ok(None)
    }

    /// Verifies a remote user's password box.
    ///
    /// The server is asked only once, so digits at the end are cut off only if they really are the
    /// user's OTP.
    fn verify_remote_password_box(&mut self, text: &str) -> Result<Decision, Interruption> {
        // An OTP with nothing before it has no password in it, and must not reach the server.
        if self.looks_like_otp(text) {
            return Err(self.fail(FailureKind::Password, Reason::WrongPassword));
        }
        let mut password = text;
        let mut otp = None;
        let mut suffix = OtpSuffix::None;
        if let Some(split) = self.split_appended_otp(text) {
            if self.takes_as_appended_otp(text, &split) {
                password = split.password;
                otp = Some(split.otp);
            } else {
                suffix = OtpSuffix::Possible;
                self.track_unanswered_attempt();
            }
        }
        match self.verify_remote_password(password, suffix)? {
            RemoteOutcome::Accepted => self.continue_after_password(password, otp),
            RemoteOutcome::Challenged(challenge) => Ok(challenge),
        }
    }

    /// Decides whether the digits at the end of `text` are an OTP or part of the password. The
    /// evaluation that has the server's verdict keeps the first one's choice, because the verdict
    /// holds only for the text that was sent.
    fn takes_as_appended_otp(&mut self, text: &str, split: &AppendedOtp<'_>) -> bool {
        if let Some(check) = self.password_check {
            return check.query.first_candidate() == split.password;
        }
        // A repeated text is not counted. But the right code changes with time, so each repeat would
        // be a new guess at it.
        self.state.unanswered_remote_attempts < MAX_UNANSWERED_ATTEMPTS
            && self.may_evaluate_code(CodeGuessKind::MaybeWrongPassword)
            && !self.is_repeated_password(text)
            && self.is_users_otp(split.otp)
    }

    /// Adds one to the unanswered attempts before the server is asked, and takes it off again when
    /// the server has answered.
    fn track_unanswered_attempt(&mut self) {
        let unanswered = &mut self.state.unanswered_remote_attempts;
        *unanswered = match self.password_check {
            None => unanswered.saturating_add(1),
            Some(_) => unanswered.saturating_sub(1),
        };
    }

    /// Applies what the user's server said of `text`, or ends the attempt in order to ask it.
    pub(super) fn verify_remote_password(
        &mut self,
        text: &str,
        suffix: OtpSuffix,
    ) -> Result<RemoteOutcome, Interruption> {
        let Some(check) = self.password_check else {
            return Err(self.needs_password_check([text]));
        };
        match &check.verdict {
            PasswordVerdict::Right(_) => {
                self.prove(Factor::Password);
                Ok(RemoteOutcome::Accepted)
            }
            PasswordVerdict::Wrong => Err(match suffix {
                OtpSuffix::Possible => self.fail_password_and_otp(),
                OtpSuffix::None => self.fail(FailureKind::Password, Reason::WrongPassword),
            }),
            PasswordVerdict::NoNewGuess(reason) | PasswordVerdict::Unusable(reason) => {
                Err((*reason).into())
            }
            PasswordVerdict::Challenge(upstream) => {
                if !self.request.channel.can_prompt() {
                    return Err(Reason::CodeMissing.into());
                }
                let prompt = upstream.prompt.clone().into();
                let challenge = self.challenge(Question::Upstream(upstream.clone()), prompt);
                Ok(RemoteOutcome::Challenged(challenge))
            }
        }
    }

    fn needs_password_check<'t>(
        &self,
        candidates: impl IntoIterator<Item = &'t str>,
    ) -> Interruption {
        Interruption::NeedsPasswordCheck(PasswordQuery {
            user: self.account.user.clone(),
            enable_secret: self.enable_secret().cloned(),
            candidates: candidates.into_iter().map(|text| text.to_owned().into()).collect(),
        })
    }
}
