//! Push approval: the user approves a login on a web page, in place of typing a code.
//!
//! Postern sends the user a link by webhook or e-mail. The login waits, or its client polls, until
//! the user has approved or denied it on the page that the link opens.

use serde::{Deserialize, Serialize};

use super::one_time::{MergeOutcome, UncommittedFlags, UnusedSends};
use crate::crypto::{MasterKey, Secret, random};
use crate::model::{Id, Link, Record, Timestamp, TrustedCa, User};

/// The settings for sending approval links.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct PushSettings {
    pub id: Id<Self>,
    pub method: PushMethod,
    /// The address of the webhook, with `{topic}` or `{username}` standing for the user.
    pub url: String,
    /// The `Authorization` header that is sent to the webhook.
    pub authorization: Secret,
    /// The CA that must have issued the webhook's certificate.
    #[serde(rename = "authority")]
    pub trusted_ca: Option<Id<TrustedCa>>,
    /// How long the user has to answer.
    pub timeout_seconds: u8,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum PushMethod {
    #[default]
    Off,
    Webhook,
    Email,
}

impl Default for PushSettings {
    fn default() -> Self {
        Self {
            id: Id::default(),
            method: PushMethod::Off,
            url: String::new(),
            authorization: Secret::default(),
            trusted_ca: None,
            timeout_seconds: 60,
        }
    }
}

impl Record for PushSettings {
    const NOUN: &'static str = "push settings";

    fn links(&self) -> Vec<Link> {
        self.trusted_ca.map(Id::link).into_iter().collect()
    }

    fn on_link_deleted(&self, _trusted_ca: Link) -> Option<Self> {
        Some(Self { trusted_ca: None, ..self.clone() })
    }
}

/// The latest request for a user to approve a login.
///
/// The prompt's secrets are not stored. They are derived from the nonce and the master key.
#[derive(Clone, Serialize, Deserialize)]
pub struct PushPrompt {
    pub nonce: [u8; 16],
    pub sent_at: Timestamp,
    pub expires: Timestamp,
    pub status: PushStatus,
    pub details: PushDetails,
    #[serde(rename = "unused")]
    unused_sends: UnusedSends,
    #[serde(skip)]
    pub(in crate::model) uncommitted: UncommittedFlags,
}

/// The progress of a prompt. It only ever moves down this list, so a merge keeps the later status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum PushStatus {
    Pending,
    Approved,
    /// The approval has let one login in, and cannot let in another.
    Used,
    Denied,
}

/// What the approval page shows about the login. Postern knows `client` itself. The other fields
/// are only what the requester claims.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PushDetails {
    /// The name of the device or application that asked for the login.
    pub client: String,
    /// Where the user is said to be connecting from.
    pub origin: String,
    /// The account name that an application wants shown.
    pub account: String,
    /// The user agent that an application wants shown.
    pub agent: String,
}

impl PushDetails {
    const MAX_CHARS: usize = 128;

    /// Cuts text from a request to the length that a field may have.
    pub fn truncate(text: &str) -> String {
        text.chars().take(Self::MAX_CHARS).collect()
    }
}

impl PushPrompt {
    /// The URL path of the approval page, to which [`Self::approval_link_code`] is appended.
    pub const PATH: &str = "/push/";
    /// A link code and a session id both start with the user's id, in this many hexadecimal digits.
    const USER_ID_DIGITS: usize = 8;

    /// Makes a prompt to replace `previous`. Returns `None` if too many have gone unused lately.
    pub fn issue(
        previous: Option<&Self>,
        details: PushDetails,
        lifetime_seconds: u64,
        now: Timestamp,
    ) -> Option<Self> {
        let unused_prompt = previous.filter(|prompt| prompt.status != PushStatus::Used);
        let unused_sends = unused_prompt.map(|prompt| prompt.unused_sends);
        let unused_sends = UnusedSends::try_add(unused_sends, now)?;
        Some(Self {
            nonce: random::bytes(),
            sent_at: now,
            expires: now.plus_seconds(lifetime_seconds),
            status: PushStatus::Pending,
            details,
            unused_sends,
            uncommitted: UncommittedFlags { issued: true, used: false },
        })
    }

    /// Records that the approval has let a login in.
    pub fn mark_used(&mut self) {
        self.status = PushStatus::Used;
        self.uncommitted.used = true;
    }

    /// Merges this node's prompt into the one that another node has committed.
    pub(in crate::model) fn merge_into(
        self: Box<Self>,
        committed: &mut Option<Box<Self>>,
    ) -> MergeOutcome {
        if let Some(same_prompt) = committed
            && same_prompt.nonce == self.nonce
        {
            let was_used_or_denied = same_prompt.status >= PushStatus::Used;
            let used_too_late = self.uncommitted.used && was_used_or_denied;
            same_prompt.status = same_prompt.status.max(self.status);
            same_prompt.uncommitted = self.uncommitted;
            return if used_too_late { MergeOutcome::LostRace } else { MergeOutcome::Merged };
        }
        if self.uncommitted.issued {
            // This node's prompt will be committed later, so it replaces the other.
            *committed = Some(self);
            return MergeOutcome::Merged;
        }
        // Another node has replaced this prompt, and may have used it first.
        if self.uncommitted.used { MergeOutcome::LostRace } else { MergeOutcome::Merged }
    }

    /// Returns true if the user can still approve or deny the login.
    pub fn is_pending(&self, now: Timestamp) -> bool {
        self.status == PushStatus::Pending && now < self.expires
    }

    /// Returns the code in the approval link. Whoever has it can approve the login, so it must go
    /// only to the user.
    pub fn approval_link_code(&self, key: &MasterKey, user: Id<User>) -> String {
        let secret = key.derive_secret("push link", &self.nonce);
        format!("{:08x}{secret:032x}", user.number())
    }

    /// Returns the id with which the requester polls for the user's answer.
    pub fn session_id(&self, key: &MasterKey, user: Id<User>) -> String {
        // The secret gives up 32 bits to the user's id, so that the whole has 32 digits.
        let secret = key.derive_secret("push session", &self.nonce) >> 32;
        format!("{:08x}{secret:024x}", user.number())
    }

    /// Returns the code that the requester submits to finish the login once it is approved.
    pub fn response_code(&self, key: &MasterKey) -> String {
        format!("{:032x}", key.derive_secret("push response", &self.nonce))
    }

    /// Reads the user's id from a link code or a session id. It does not verify the rest.
    pub fn user_id_from_code(code: &str) -> Option<Id<User>> {
        let digits = code.get(..Self::USER_ID_DIGITS)?;
        u32::from_str_radix(digits, 16).ok().map(Id::new)
    }
}
