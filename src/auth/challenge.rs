//! Questions that a login puts to the user, and the kinds of answer that they take.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::factors::FactorSet;
use crate::crypto::chap::{ChapResponse, MsChapV2Success};
use crate::crypto::{PasswordHash, Secret, SecretText};
use crate::model::{Id, Realm, Reason, Timestamp, Token, User, normalize_username};
use crate::remote::upstream::UpstreamChallenge;

/// What a user types at the OTP prompt to get a push. Typing nothing does the same.
pub(super) const PUSH_KEYWORD: &str = "push";

/// A question for the user, with everything that the login has proved so far.
///
/// The frontend keeps it, and hands it back once with the answer.
#[derive(Clone, Serialize, Deserialize)]
pub struct Challenge {
    /// This id is unassigned if an upstream server challenges a user who has no record yet.
    pub(super) user: Id<User>,
    /// The name that was typed, normalized. The answer must come under the same name.
    pub(super) username: String,
    pub(super) realm: Id<Realm>,
    pub(super) proved: FactorSet,
    /// The challenge is void once the user has another password or another token.
    pub(super) password_serial: u32,
    pub(super) token: Option<Id<Token>>,
    pub(super) expires: Timestamp,
    pub(super) prompt: Cow<'static, str>,
    pub(super) question: Question,
    /// CHAP challenges stay in memory, so this is never serialized.
    #[serde(skip)]
    pub(super) chap: ChapState,
    /// The enable secret that was proved, if any. TACACS+ challenges stay in memory too.
    #[serde(skip)]
    pub(super) enable_secret: Option<Arc<PasswordHash>>,
}

/// What a challenge asks for.
///
/// Where a variant has `password_to_replace`, a value means that the user must choose a new
/// password once their second factor is proved.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Question {
    SecondFactor {
        password_to_replace: Option<Secret>,
        offers_push: bool,
        security_key: Option<SecurityKeyRequest>,
    },
    /// A push has been sent. An OTP is still taken in its place.
    PushApproval {
        password_to_replace: Option<Secret>,
        nonce: [u8; 16],
        session: String,
    },
    /// An upstream RADIUS server has asked a question of its own.
    Upstream(UpstreamChallenge),
    /// `attempt` counts the new passwords that the user has been asked for, from 1.
    NewPassword {
        old: Secret,
        attempt: u8,
    },
    RepeatPassword {
        old: Secret,
        new: Secret,
        attempt: u8,
    },
}

/// What a browser needs in order to have a security key sign (WebAuthn).
#[derive(Clone, Serialize, Deserialize)]
pub struct SecurityKeyRequest {
    pub challenge: String,
    /// The ids of the user's keys.
    pub credentials: Vec<String>,
    /// True if an OTP is accepted in place of a key.
    pub takes_code: bool,
    #[serde(rename = "asked")]
    pub(super) issued_at: Timestamp,
}

/// What CHAP or MS-CHAPv2 has left behind in a conversation.
#[derive(Clone, Default)]
pub(super) struct ChapState {
    /// A conversation that uses CHAP cannot ask for a new password, since it never sees the text.
    pub is_in_use: bool,
    /// The authenticator response and MPPE keys from the last right MS-CHAPv2 response.
    pub ms_chap: Option<MsChapV2Success>,
}

/// Every kind of answer to a [`Challenge`].
pub enum ChallengeAnswer<'a> {
    /// An OTP, a new password, or the answer to an upstream server's question.
    Text(SecretText<'a>),
    /// A CHAP or MS-CHAPv2 response that was computed from what the user typed.
    Chap(ChapResponse<'a>),
    /// The user wants a push in place of typing an OTP.
    RequestPush,
    /// The value that shows that a push was approved, from [`Auth::push_response`](super::Auth).
    PushResponse(SecretText<'a>),
    /// A WebAuthn assertion, as JSON.
    SecurityKey(String),
}

impl ChallengeAnswer<'_> {
    pub(super) fn to_static(&self) -> ChallengeAnswer<'static> {
        match self {
            Self::Text(text) => ChallengeAnswer::Text(text.to_static()),
            Self::Chap(response) => ChallengeAnswer::Chap(response.to_static()),
            Self::RequestPush => ChallengeAnswer::RequestPush,
            Self::PushResponse(response) => ChallengeAnswer::PushResponse(response.to_static()),
            Self::SecurityKey(assertion) => ChallengeAnswer::SecurityKey(assertion.clone()),
        }
    }
}

impl Challenge {
    pub const LIFETIME_SECONDS: u64 = 120;

    pub fn prompt(&self) -> &str {
        &self.prompt
    }

    /// Reads what a person typed at this challenge's prompt. A device has only one box, so where a
    /// push is on offer, typing `push` or nothing asks for it.
    pub fn typed_answer<'a>(&self, typed: SecretText<'a>) -> ChallengeAnswer<'a> {
        let word = typed.expose().trim();
        if self.offers_push() && (word.is_empty() || word.eq_ignore_ascii_case(PUSH_KEYWORD)) {
            ChallengeAnswer::RequestPush
        } else {
            ChallengeAnswer::Text(typed)
        }
    }

    pub fn asks_for_new_password(&self) -> bool {
        matches!(self.question, Question::NewPassword { .. } | Question::RepeatPassword { .. })
    }

    pub fn offers_push(&self) -> bool {
        matches!(self.question, Question::SecondFactor { offers_push: true, .. })
    }

    /// Returns true if the question is an upstream RADIUS server's.
    pub fn is_upstream(&self) -> bool {
        matches!(self.question, Question::Upstream(_))
    }

    /// Returns false if only a security key can answer.
    pub fn takes_text(&self) -> bool {
        self.key_request().is_none_or(|request| request.takes_code)
    }

    pub fn key_request(&self) -> Option<&SecurityKeyRequest> {
        match &self.question {
            Question::SecondFactor { security_key, .. } => security_key.as_ref(),
            _ => None,
        }
    }

    /// Returns the push's session, with which the API's `pushpoll` is asked for the result. Returns
    /// `None` if no push has been sent.
    pub fn push_session(&self) -> Option<&str> {
        match &self.question {
            Question::PushApproval { session, .. } => Some(session),
            _ => None,
        }
    }

    pub fn user(&self) -> Id<User> {
        self.user
    }

    /// Returns the name under which the answer must be sent.
    pub fn username(&self) -> &str {
        &self.username
    }

    /// Returns a key for counting one person's open challenges, however they spell their name.
    pub fn user_key(&self) -> String {
        if self.user.is_new() { format!("name {}", self.username) } else { self.user.to_string() }
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        // A clock that was set back must not stretch the lifetime.
        let clock_went_back = now.plus_seconds(2 * Self::LIFETIME_SECONDS) < self.expires;
        now >= self.expires || clock_went_back
    }

    /// Returns true if the challenge was issued for this name in this realm.
    pub(super) fn is_for(&self, username: &str, realm: Id<Realm>) -> bool {
        self.realm == realm && self.username == normalize_username(username)
    }

    /// Returns the reason code for the event that records this challenge.
    pub(super) fn reason(&self) -> Reason {
        match self.question {
            Question::SecondFactor { .. } | Question::Upstream(_) => Reason::CodeAsked,
            Question::PushApproval { .. } => Reason::PushSent,
            Question::NewPassword { .. } | Question::RepeatPassword { .. } => {
                Reason::NewPasswordAsked
            }
        }
    }
}
