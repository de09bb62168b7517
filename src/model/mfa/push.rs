//! Logins that the user approves on a page, in place of typing a code.

use serde::{Deserialize, Serialize};

use crate::crypto::{MasterKey, Secret, random};
use crate::model::UncommittedFlags;
use crate::model::{Id, Link, Record, Timestamp, TrustedCa, User};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct PushSettings {
    pub id: Id<Self>,
    pub method: PushMethod,
    pub url: String,
    pub authorization: Secret,
    #[serde(rename = "authority")]
    pub trusted_ca: Option<Id<TrustedCa>>,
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
        let (id, method, url, authorization, authority) = Default::default();
        Self { id, method, url, authorization, trusted_ca: authority, timeout_seconds: 60 }
    }
}

impl Record for PushSettings {
    const NOUN: &'static str = "push settings";

    fn links(&self) -> Vec<Link> {
        self.trusted_ca.map(Id::link).into_iter().collect()
    }

    fn on_link_deleted(&self, _authority: Link) -> Option<Self> {
        Some(Self { trusted_ca: None, ..self.clone() })
    }
}

/// A user's latest prompt. Its secrets follow from the nonce and the master key.
#[derive(Clone, Serialize, Deserialize)]
pub struct PushPrompt {
    pub nonce: [u8; 16],
    pub sent_at: Timestamp,
    pub expires: Timestamp,
    pub status: PushStatus,
    pub details: PushDetails,
    /// How many were sent and not used, since when.
    unused: (u8, Timestamp),
    #[serde(skip)]
    pub(in crate::model) local: UncommittedFlags,
}

/// It only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum PushStatus {
    Pending,
    Approved,
    Used,
    Denied,
}

/// What the page shows. All but `client` is as the asker says.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PushDetails {
    pub client: String,
    pub origin: String,
    pub account: String,
    pub agent: String,
}

impl PushDetails {
    pub fn truncate(text: &str) -> String {
        text.chars().take(128).collect()
    }
}

impl PushPrompt {
    pub const PATH: &str = "/push/";
    const MAX_UNUSED: u8 = 5;
    const UNUSED_SECONDS: u64 = 600;

    /// One to replace `last`, or `None` if too many have gone unused lately.
    pub fn issue(
        last: Option<&Self>,
        details: PushDetails,
        seconds: u64,
        now: Timestamp,
    ) -> Option<Self> {
        let recent = last.filter(|last| last.status != PushStatus::Used).map(|last| last.unused);
        let recent = recent.filter(|(_, since)| now.is_within(*since, Self::UNUSED_SECONDS));
        let (count, since) = recent.unwrap_or((0, now));
        (count < Self::MAX_UNUSED).then(|| Self {
            nonce: random::bytes(),
            sent_at: now,
            expires: now.plus_seconds(seconds),
            status: PushStatus::Pending,
            details,
            unused: (count + 1, since),
            local: UncommittedFlags { made: true, spent: false },
        })
    }

    pub fn mark_used(&mut self) {
        (self.status, self.local.spent) = (PushStatus::Used, true);
    }

    /// Returns whether this node spent it too late.
    pub(in crate::model) fn merge_into(self: Box<Self>, theirs: &mut Option<Box<Self>>) -> bool {
        match theirs {
            Some(same) if same.nonce == self.nonce => {
                let lost = self.local.spent && same.status >= PushStatus::Used;
                (same.status, same.local) = (same.status.max(self.status), self.local);
                lost
            }
            _ if self.local.made => {
                *theirs = Some(self);
                false
            }
            _ => self.local.spent,
        }
    }

    pub fn is_pending(&self, now: Timestamp) -> bool {
        self.status == PushStatus::Pending && now < self.expires
    }

    /// It approves, so only the user gets it.
    pub fn approval_link_code(&self, key: &MasterKey, user: Id<User>) -> String {
        format!("{:08x}{:032x}", user.number(), key.derive_secret("push link", &self.nonce))
    }

    /// What the asker polls with.
    pub fn session_id(&self, key: &MasterKey, user: Id<User>) -> String {
        format!(
            "{:08x}{:024x}",
            user.number(),
            key.derive_secret("push session", &self.nonce) >> 32
        )
    }

    /// What the asker hands in once it is approved.
    pub fn response_code(&self, key: &MasterKey) -> String {
        format!("{:032x}", key.derive_secret("push response", &self.nonce))
    }

    /// From a link code or a session.
    pub fn user_id_from_code(code: &str) -> Option<Id<User>> {
        u32::from_str_radix(code.get(..8)?, 16).ok().map(Id::new)
    }
}
