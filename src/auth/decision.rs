//! What a front door is told.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::audit::{Event, EventOutcome, Protocol};
use crate::crypto::{Secret, chap};
use crate::model::{AccessRules, Account, Id, Realm, Reason, Timestamp, Token, User};
use crate::remote::upstream::UpstreamChallenge;
use crate::store::{Snapshot, StoreUnavailable};

pub enum Decision {
    Accept(Grant),
    Challenge(Box<Challenge>),
    Reject(Refusal),
    /// Neither yes nor no, so that the device tries another server.
    Unavailable(Reason),
}

impl Decision {
    pub fn reject(reason: Reason) -> Self {
        Self::Reject(Refusal { reason, locked: false })
    }

    pub fn event(&self, time: Timestamp, protocol: Protocol) -> Event<'static> {
        let event = |outcome, reason| Event::new(time, protocol, outcome, reason);
        match self {
            Self::Accept(grant) => event(EventOutcome::Accept, grant.reason),
            Self::Challenge(challenge) => match challenge.stage {
                Stage::Code { .. } | Stage::Upstream(_) => {
                    event(EventOutcome::Challenge, Reason::CodeAsked)
                }
                Stage::Push { .. } => event(EventOutcome::Challenge, Reason::PushSent),
                _ => event(EventOutcome::Challenge, Reason::NewPasswordAsked),
            },
            Self::Reject(refusal) => Event {
                caused_lockout: refusal.locked,
                ..event(EventOutcome::Reject, refusal.reason)
            },
            Self::Unavailable(reason) => event(EventOutcome::Error, *reason),
        }
    }
}

impl From<StoreUnavailable> for Decision {
    fn from(_: StoreUnavailable) -> Self {
        Self::Unavailable(Reason::StoreUnavailable)
    }
}

/// Proof that a login succeeded. Only this module's parent can make one, and every Accept is
/// built from one.
pub struct Grant {
    pub(super) account: Arc<Account>,
    pub(super) reason: Reason,
    pub ms_chap: Option<chap::MsChapV2Success>,
    /// Of the time that a usage profile allows.
    pub seconds_left: Option<u32>,
}

impl Grant {
    pub fn account(&self) -> &Account {
        &self.account
    }

    /// A name that leads back to this account under `admission`.
    pub fn full_name(&self, view: &Snapshot, admission: &AccessRules) -> String {
        let user = &self.account.user;
        match view.realm_for_server(user.remote_server(), Some(admission)) {
            Some(realm) if Some(realm.id) != admission.default_realm => {
                admission.name_form.join(&realm.name, &user.name)
            }
            _ => user.name.clone(),
        }
    }

    /// Only on [`Channel::Validation`](super::Channel), which cannot lead the user through it.
    pub fn must_change_password(&self) -> bool {
        let user = &self.account.user;
        user.must_change_password() && self.reason != Reason::PasswordChanged
    }
}

#[derive(Clone, Copy)]
pub struct Refusal {
    pub reason: Reason,
    /// Whether this very attempt locked the account.
    pub locked: bool,
}

/// A question for the user, and what has been proved so far. The door keeps it, and hands it back
/// once with the answer.
#[derive(Clone, Serialize, Deserialize)]
pub struct Challenge {
    pub(super) user: Id<User>,
    /// Folded, as it was typed.
    pub(super) username: String,
    pub(super) realm: Id<Realm>,
    pub(super) credentials: (u32, Option<Id<Token>>),
    pub(super) expires: Timestamp,
    pub(super) prompt: Cow<'static, str>,
    pub(super) stage: Stage,
    #[serde(skip)]
    pub(super) hidden: Hidden,
    pub(super) key: Option<SecurityKeyRequest>,
}

/// What a browser needs to ask a security key. Its assertion, as JSON, is the answer.
#[derive(Clone, Serialize, Deserialize)]
pub struct SecurityKeyRequest {
    pub challenge: String,
    pub credentials: Vec<String>,
    /// A one-time code will do in its place.
    pub takes_code: bool,
    pub(super) asked: Timestamp,
}

/// What CHAP or MS-CHAPv2 has left in a conversation.
#[derive(Clone, Default)]
pub(super) struct Hidden {
    /// Then no new password can be asked for.
    pub was_used: bool,
    pub ms_chap: Option<chap::MsChapV2Success>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Stage {
    /// `change` holds the old password, if a new one is to be chosen next.
    Code {
        change: Option<Secret>,
        offers_push: bool,
    },
    Push {
        change: Option<Secret>,
        nonce: [u8; 16],
        session: String,
        /// What approving it proves.
        #[serde(skip, default = "super::sealed::after_password")]
        reason: Reason,
    },
    /// Another RADIUS server asks.
    Upstream(UpstreamChallenge),
    NewPassword {
        old: Secret,
        tries: u8,
    },
    Confirm {
        old: Secret,
        new: Secret,
        tries: u8,
    },
}

impl Challenge {
    pub const LIFETIME_SECONDS: u64 = 120;

    pub fn prompt(&self) -> &str {
        &self.prompt
    }

    pub fn asks_for_new_password(&self) -> bool {
        matches!(self.stage, Stage::NewPassword { .. } | Stage::Confirm { .. })
    }

    /// Then an empty answer, or `push`, sends one.
    pub fn offers_push(&self) -> bool {
        matches!(self.stage, Stage::Code { offers_push: true, .. })
    }

    /// False if only a security key can answer.
    pub fn takes_text(&self) -> bool {
        self.key.as_ref().is_none_or(|key| key.takes_code)
    }

    pub fn key_request(&self) -> Option<&SecurityKeyRequest> {
        self.key.as_ref()
    }

    pub fn user(&self) -> Id<User> {
        self.user
    }

    /// The same however they spell their name. A remote user may have no record yet.
    pub fn user_key(&self) -> String {
        match self.user.is_new() {
            true => format!("name {}", self.username),
            false => self.user.to_string(),
        }
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        // The second test keeps a clock that was set back from stretching the lifetime.
        now >= self.expires || now.plus_seconds(2 * Self::LIFETIME_SECONDS) < self.expires
    }
}
