//! Checks a CHAP or MS-CHAPv2 response, by trying what the user could rightly have typed.

use zeroize::Zeroizing;

use super::{Stop, Trial};
use crate::auth::{Decision, Refusal};
use crate::crypto::chap::Response;
use crate::model::{Factor, Password, Reason};

impl Trial<'_> {
    pub(super) fn response(&mut self, response: &Response<'_>) -> Result<Decision, Stop> {
        let stored = self.account.user.password.as_ref();
        let password = match stored {
            None => "",
            Some(Password::Reversible(secret)) => {
                str::from_utf8(secret.expose()).map_err(|_| Reason::PasswordNotReversible)?
            }
            Some(Password::Hashed(_)) => return Err(Reason::PasswordNotReversible.into()),
        };
        if stored.is_some() && response.proves(password) {
            self.pass(Factor::Password);
            return self.after_password(password, None);
        }
        let token = self.asked_token();
        let codes = token.map(|token| token.likely_codes(&token.state.lock(), self.now));
        let joined = |code: &&String| response.proves(&Zeroizing::new([password, code].concat()));
        match (stored, codes.iter().flatten().find(joined)) {
            (None, Some(code)) => self.code_alone(code),
            (Some(_), Some(code)) => {
                self.pass(Factor::Password);
                self.after_password(password, Some(code))
            }
            (None, None) => Err(self.fail(Factor::Token, Reason::WrongCode)),
            (Some(_), None) if token.is_none() => {
                Err(self.fail(Factor::Password, Reason::WrongPassword))
            }
            // Either could be the wrong one. If only the password counted, whoever knows it could
            // guess codes for ever, by clearing the count in between.
            (Some(_), None) => {
                let locked = self.count(Factor::Password) | self.count(Factor::Token);
                Err(Stop::Refuse(Refusal { reason: Reason::WrongPassword, locked }))
            }
        }
    }
}
