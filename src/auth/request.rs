//! A login as a frontend hands it over: a name, credentials and the request's context.

use std::borrow::Cow;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;

use super::access::{Identity, Purpose, UserLookup, WindowsDomain};
use super::{Challenge, ChallengeAnswer, RequestContext};
use crate::crypto::SecretText;
use crate::crypto::chap::ChapResponse;
use crate::model::Reason;
use crate::wire::text;

/// A client's certificate, followed by any intermediate CAs.
pub type CertificateChain = Arc<[CertificateDer<'static>]>;

pub struct LoginRequest<'a> {
    pub context: RequestContext<'a>,
    /// The name as it was typed, with any realm. A login by certificate does not use it.
    pub username: Cow<'a, str>,
    pub credentials: Credentials<'a>,
    pub channel: Channel,
}

/// Every way to prove who one is.
pub enum Credentials<'a> {
    /// What was typed in a password box: a password, a password with the OTP appended, or the OTP
    /// alone for a user who has no password.
    Password(SecretText<'a>),
    /// A password and an OTP in separate fields. Each that is present is checked, and a missing
    /// one is not asked for. Only [`Channel::Validation`] takes these.
    PasswordAndOtp { password: Option<SecretText<'a>>, otp: Option<SecretText<'a>> },
    /// A CHAP or MS-CHAPv2 response that was computed from what [`Self::Password`] would hold.
    Chap(ChapResponse<'a>),
    /// The answer to an earlier challenge.
    Answer { challenge: Box<Challenge>, answer: ChallengeAnswer<'a> },
    /// A certificate chain. The TLS handshake must have shown that the peer holds its key.
    Certificate(CertificateChain),
    /// Only the approval of a push, for an application that has checked the password itself. The
    /// approval page shows the two fields to the user.
    Push { account: String, user_agent: String },
}

/// What a frontend can do with a decision.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    /// The frontend can put a further question to the user.
    Interactive,
    /// The frontend can ask further questions, and the user has asked to change their password.
    PasswordChange,
    /// The frontend takes one set of credentials, and then lets the user in or not.
    OneShot,
    /// The frontend only tells an application whether the credentials that it sent are right.
    Validation,
}

impl Channel {
    pub(super) fn can_prompt(self) -> bool {
        matches!(self, Self::Interactive | Self::PasswordChange)
    }
}

impl LoginRequest<'_> {
    /// Returns the challenge that this request answers, if it is an answer.
    pub(super) fn challenge(&self) -> Option<&Challenge> {
        match &self.credentials {
            Credentials::Answer { challenge, .. } => Some(challenge),
            _ => None,
        }
    }

    /// Returns the input of steps 1 and 2.
    pub(super) fn identity(&self) -> Identity<'_> {
        let lookup = match &self.credentials {
            Credentials::Certificate(chain) => UserLookup::Certificate(chain),
            Credentials::Chap(ChapResponse::MsChapV2(_)) => UserLookup::WindowsName,
            // An upstream server may challenge a user who has no record here yet.
            Credentials::Answer { challenge, .. } if !challenge.is_upstream() => {
                UserLookup::Resolved {
                    realm: challenge.realm,
                    user: challenge.user,
                    windows_domain: WindowsDomain::Keep,
                }
            }
            _ => UserLookup::Name,
        };
        Identity { username: &self.username, lookup }
    }

    /// Returns the kind of check that step 3 makes for this login.
    pub(super) fn purpose(&self) -> Purpose {
        let is_ms_chap = matches!(self.credentials, Credentials::Chap(ChapResponse::MsChapV2(_)));
        Purpose::Login {
            can_prompt: self.channel.can_prompt(),
            hides_password_expiry: is_ms_chap,
            can_be_guessed: self.credentials.can_be_guessed(),
        }
    }

    /// Copies what is borrowed from the receive buffer, for a login that has to wait.
    pub(super) fn to_static(&self) -> LoginRequest<'static> {
        LoginRequest {
            context: self.context.to_static(),
            username: Cow::Owned(self.username.to_string()),
            credentials: self.credentials.to_static(),
            channel: self.channel,
        }
    }
}

impl Credentials<'_> {
    /// Returns true if these are, or may be, a password or a code. Lockout exists to stop those.
    pub(super) fn can_be_guessed(&self) -> bool {
        match self {
            Self::Password(_) | Self::PasswordAndOtp { .. } | Self::Chap(_) => true,
            Self::Answer { answer, .. } => {
                matches!(answer, ChallengeAnswer::Text(_) | ChallengeAnswer::Chap(_))
            }
            Self::Certificate(_) | Self::Push { .. } => false,
        }
    }

    /// Returns what was typed for the password, if it came as text.
    pub(super) fn password_text(&self) -> Option<&str> {
        match self {
            Self::Password(text) | Self::PasswordAndOtp { password: Some(text), .. } => {
                Some(text.expose())
            }
            _ => None,
        }
    }

    /// Refuses a text that stands for the lack of a password. It is no guess, so it is not counted.
    /// Nor may it reach a directory, which takes a bind with an empty password for an anonymous one.
    pub(super) fn check_has_password(&self) -> Result<(), Reason> {
        match self.password_text() {
            Some("") => Err(Reason::EmptyPassword),
            Some(password) if text::is_sshd_filler(password.as_bytes()) => {
                Err(Reason::RefusedBySshd)
            }
            _ => Ok(()),
        }
    }

    /// Names the kind of credentials for a trace. It shows nothing of their content.
    pub(super) fn kind(&self) -> &'static str {
        match self {
            Self::Password(_) => "password",
            Self::PasswordAndOtp { .. } => "password and OTP fields",
            Self::Chap(_) => "CHAP response",
            Self::Answer { .. } => "answer to a challenge",
            Self::Certificate(_) => "certificate",
            Self::Push { .. } => "push",
        }
    }

    fn to_static(&self) -> Credentials<'static> {
        match self {
            Self::Password(text) => Credentials::Password(text.to_static()),
            Self::PasswordAndOtp { password, otp } => Credentials::PasswordAndOtp {
                password: password.as_ref().map(SecretText::to_static),
                otp: otp.as_ref().map(SecretText::to_static),
            },
            Self::Chap(response) => Credentials::Chap(response.to_static()),
            Self::Answer { challenge, answer } => {
                Credentials::Answer { challenge: challenge.clone(), answer: answer.to_static() }
            }
            Self::Certificate(chain) => Credentials::Certificate(chain.clone()),
            Self::Push { account, user_agent } => {
                Credentials::Push { account: account.clone(), user_agent: user_agent.clone() }
            }
        }
    }
}
