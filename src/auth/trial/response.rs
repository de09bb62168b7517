//! Checks a CHAP or MS-CHAPv2 response, by trying what the user could rightly have typed.

use zeroize::Zeroizing;

use super::{Stop, Trial};
use crate::auth::decision::Stage;
use crate::auth::{Challenge, Decision};
use crate::crypto::chap::{ChapResponse, MsChapV2Response, NtHash};
use crate::model::{FailureKind, Reason, StoredPassword};

impl Trial<'_> {
    pub(super) fn response(&mut self, response: &ChapResponse<'_>) -> Result<Decision, Stop> {
        self.hidden.was_used = true;
        let stored = self.account.user.password.as_ref();
        let password = match stored {
            None => "",
            Some(StoredPassword::Reversible(secret)) => {
                str::from_utf8(secret.expose()).map_err(|_| Reason::PasswordNotReversible)?
            }
            Some(StoredPassword::Hashed(hash)) => {
                return match (response, hash.nt_hash()) {
                    (ChapResponse::MsChapV2(response), Some(hash)) => {
                        self.by_nt_hash(response, &hash)
                    }
                    _ => Err(Reason::PasswordNotReversible.into()),
                };
            }
        };
        if stored.is_some() && self.is_proved(response, password) {
            self.pass(FailureKind::Password);
            return self.after_password(password, None);
        }
        let codes = self.needs_code().then(|| self.likely_codes());
        let joined =
            |code: &&String| self.is_proved(response, &Zeroizing::new([password, code].concat()));
        match (stored, codes.iter().flatten().find(joined)) {
            (None, Some(code)) => self.code_alone(code),
            (Some(_), Some(code)) => {
                self.pass(FailureKind::Password);
                self.after_password(password, Some(code))
            }
            (None, None) => Err(self.fail(FailureKind::Otp, Reason::WrongCode)),
            (Some(_), None) if codes.is_none() => {
                Err(self.fail(FailureKind::Password, Reason::WrongPassword))
            }
            (Some(_), None) => Err(self.fail_both()),
        }
    }

    pub(super) fn hidden_answer(
        &mut self,
        challenge: &Challenge,
        response: &ChapResponse<'_>,
    ) -> Result<Decision, Stop> {
        self.resume(challenge)?;
        let Stage::Code { change, offers_push } = challenge.stage.clone() else {
            return Err(Reason::PasswordChangeRequired.into());
        };
        self.hidden.was_used = true;
        if offers_push && ["", "push"].iter().any(|text| self.is_proved(response, text)) {
            return self.send_push(change, Reason::PasswordAndPush, "", "");
        }
        let codes = self.likely_codes();
        // No code is empty, so that counts as a wrong one.
        let code = codes.iter().find(|code| self.is_proved(response, code));
        self.check_code(code.map_or("", String::as_str))?;
        self.proved(Reason::PasswordAndCode, change)
    }

    fn is_proved(&mut self, response: &ChapResponse<'_>, text: &str) -> bool {
        response.verify(text).map(|outcome| self.hidden.ms_chap = outcome).is_some()
    }

    /// An imported NT hash is enough for the password, though not for one with a code appended.
    fn by_nt_hash(&mut self, response: &MsChapV2Response, hash: &NtHash) -> Result<Decision, Stop> {
        self.hidden.ms_chap = response.verify(hash);
        if self.hidden.ms_chap.is_none() {
            return Err(self.fail(FailureKind::Password, Reason::WrongPassword));
        }
        self.pass(FailureKind::Password);
        self.after_password("", None)
    }
}
