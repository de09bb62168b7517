//! Checks a password that another server keeps.

use super::{Outside, Stop, Trial};
use crate::auth::Decision;
use crate::auth::decision::Stage;
use crate::model::{FailureKind, Reason};
use crate::remote::RemoteAuthResult;

/// Silence is not counted, and a server may be slower to reject than to accept. So after this many,
/// only a prompt takes the code, or whoever knows the password could guess codes for ever.
const MAX_UNANSWERED: u8 = 20;

impl Trial<'_> {
    /// The server is asked once, so digits at the end are cut off only if they are the user's code.
    pub(super) fn typed_for_server(&mut self, text: &str) -> Result<Decision, Stop> {
        // With something before it, a bare code splits as an appended one does.
        if self.split_joined(&format!("-{text}")).is_some_and(|(before, _)| before == "-") {
            return Err(self.fail(FailureKind::Password, Reason::WrongPassword));
        }
        let joined = self.split_joined(text);
        let (password, code) = match (self.outside, joined) {
            (Some(Outside::Server(_, sent)), Some((password, code))) if *sent < text.len() => {
                (password, Some(code))
            }
            (None, Some((password, code)))
                if self.state.unanswered_remote_attempts < MAX_UNANSWERED
                    && self.is_own_code(code) =>
            {
                (password, Some(code))
            }
            _ => (text, None),
        };
        let may_hold_code = joined.is_some() && code.is_none();
        if may_hold_code {
            let count = self.state.unanswered_remote_attempts;
            self.state.unanswered_remote_attempts = if self.outside.is_none() {
                count.saturating_add(1)
            } else {
                count.saturating_sub(1)
            };
        }
        match self.ask_server(password, may_hold_code)? {
            Some(further) => Ok(further),
            None => self.after_password(password, code),
        }
    }

    /// Returns the server's further question, if it has one.
    pub(super) fn ask_server(
        &mut self,
        text: &str,
        may_hold_code: bool,
    ) -> Result<Option<Decision>, Stop> {
        let Some(Outside::Server(said, _)) = self.outside else {
            return Err(Stop::NeedsServer(text.to_owned().into()));
        };
        match said {
            RemoteAuthResult::Accepted => {
                self.pass(FailureKind::Password);
                Ok(None)
            }
            RemoteAuthResult::Rejected if may_hold_code => Err(self.fail_both()),
            RemoteAuthResult::Rejected => {
                Err(self.fail(FailureKind::Password, Reason::WrongPassword))
            }
            RemoteAuthResult::PasswordExpired => Err(Reason::PasswordChangeRequired.into()),
            RemoteAuthResult::Challenge(_) if !self.login.channel.can_prompt() => {
                Err(Reason::CodeMissing.into())
            }
            RemoteAuthResult::Challenge(question) => Ok(Some(
                self.challenge(Stage::Upstream(question.clone()), question.prompt.clone().into()),
            )),
        }
    }
}
