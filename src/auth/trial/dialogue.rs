//! The questions that follow a right password: the code, and a new password.

use std::borrow::Cow;

use super::{Stop, Trial};
use crate::auth::decision::Stage;
use crate::auth::{Challenge, Decision};
use crate::crypto::Secret;
use crate::model::{Id, Reason, Token, normalize_username};
use crate::provision::users::passwords::{NewPassword, PASSWORD_REUSED_MESSAGE, PasswordUpdate};

const MAX_TRIES: u8 = 3;

impl Trial<'_> {
    pub(super) fn resume(&mut self, challenge: &Challenge) -> Result<(), Reason> {
        // A server may have asked before its user had a record.
        if challenge.user != self.account.user.id && !challenge.user.is_new()
            || challenge.credentials != self.credentials()
            || challenge.has_expired(self.now)
        {
            return Err(Reason::StaleChallenge);
        }
        self.hidden = challenge.hidden.clone();
        Ok(())
    }

    pub(super) fn answer(&mut self, challenge: &Challenge, text: &str) -> Result<Decision, Stop> {
        self.resume(challenge)?;
        match challenge.stage.clone() {
            Stage::Code { change, offers_push: true }
                if ["", "push"].contains(&&*text.trim().to_lowercase()) =>
            {
                self.send_push(change, Reason::PasswordAndPush, "", "")
            }
            Stage::Push { change, nonce, reason, .. } => self.use_push(nonce, text, reason, change),
            Stage::Upstream(_) => match self.ask_server(text, false)? {
                Some(further) => Ok(further),
                None => self.after_password("", None),
            },
            Stage::Code { change, .. }
                if let Some(asked) = &challenge.key
                    && text.starts_with('{') =>
            {
                self.check_key(asked, text)?;
                self.proved(Reason::PasswordAndKey, change)
            }
            Stage::Code { change, .. } => {
                self.check_code(text)?;
                self.proved(Reason::PasswordAndCode, change)
            }
            Stage::NewPassword { old, tries } => match self.fault(&old, text) {
                Some(fault) => Ok(self.ask_again(old, tries, &fault)),
                None => {
                    let stage = Stage::Confirm { old, new: Secret::new(text), tries };
                    Ok(self.challenge(stage, "Repeat the new password: ".into()))
                }
            },
            Stage::Confirm { old, new, tries } if new.matches(text.as_bytes()) => {
                let if_reused = self.ask_again(old, tries, PASSWORD_REUSED_MESSAGE);
                self.rewrite(PasswordUpdate::Change(NewPassword::new(text)), if_reused);
                self.accept(Reason::PasswordChanged)
            }
            Stage::Confirm { old, tries, .. } => Ok(self.ask_again(old, tries, "The two differ.")),
        }
    }

    /// Every factor is proved. `change` is the old password, if the user must replace it first.
    pub(super) fn proved(&self, reason: Reason, change: Option<Secret>) -> Result<Decision, Stop> {
        match change {
            None => self.accept(reason),
            Some(_) if !self.login.channel.can_prompt() || self.hidden.was_used => {
                Err(Reason::PasswordChangeRequired.into())
            }
            Some(old) => Ok(self
                .challenge(Stage::NewPassword { old, tries: 1 }, "Enter a new password: ".into())),
        }
    }

    pub(super) fn challenge(&self, stage: Stage, prompt: Cow<'static, str>) -> Decision {
        Decision::Challenge(Box::new(Challenge {
            user: self.account.user.id,
            username: normalize_username(&self.login.username).into(),
            realm: self.realm,
            credentials: self.credentials(),
            expires: self.now.plus_seconds(Challenge::LIFETIME_SECONDS),
            key: matches!(stage, Stage::Code { .. }).then(|| self.key_request()).flatten(),
            prompt,
            stage,
            hidden: self.hidden.clone(),
        }))
    }

    /// What a conversation's earlier proofs rest on.
    fn credentials(&self) -> (u32, Option<Id<Token>>) {
        (self.account.user.password_serial, self.account.user.token)
    }

    fn fault(&self, old: &Secret, new: &str) -> Option<String> {
        if old.matches(new.as_bytes()) {
            return Some("The new password must differ from the old.".into());
        }
        self.policy.check(new).err()
    }

    fn ask_again(&self, old: Secret, tries: u8, fault: &str) -> Decision {
        if tries >= MAX_TRIES {
            return Decision::reject(Reason::NewPasswordRefused);
        }
        let prompt = format!("{fault} Enter a new password: ");
        self.challenge(Stage::NewPassword { old, tries: tries + 1 }, prompt.into())
    }
}
