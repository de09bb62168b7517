//! How soft tokens are made and handed to their users.

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{Id, Link, OtpKind, Record, Timestamp, Token, TokenFormFactor, UniqueKey};

#[derive(Clone, Serialize, Deserialize)]
pub struct TokenSettings {
    pub id: Id<Self>,
    pub activation_hours: u8,
    pub digits: u8,
    pub kind: OtpKind,
    pub period: u32,
    /// Encrypts the seeds that the API returns.
    pub seed_passphrase: Secret,
    // The rest is kept only for compatibility.
    pub server_address: String,
    pub server_port: u16,
    pub pin: PinRule,
    pub pin_length: u8,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum PinRule {
    Require,
    NotRequire,
    Enforce,
}

impl Default for TokenSettings {
    fn default() -> Self {
        Self {
            id: Id::default(),
            activation_hours: 1,
            digits: 6,
            kind: OtpKind::Totp,
            period: TokenFormFactor::Soft.default_period(),
            seed_passphrase: Secret::default(),
            server_address: "fortitokenmobile.fortinet.com".into(),
            server_port: 433,
            pin: PinRule::Require,
            pin_length: 4,
        }
    }
}

impl Record for TokenSettings {
    const NOUN: &'static str = "soft token settings";
}

/// A link that shows a token's seed once. A token has at most one.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ActivationLink {
    pub id: Id<Self>,
    /// Of the code in the link, in hexadecimal.
    pub digest: String,
    pub token: Id<Token>,
    pub expires: Timestamp,
}

impl ActivationLink {
    pub const PATH: &str = "/activate/";
}

impl Record for ActivationLink {
    const NOUN: &'static str = "activation";
    const MAX_RECORDS: usize = Token::MAX_RECORDS;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "activation_code", value: self.digest.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.token.link()]
    }
}

/// The label of a batch of tokens or messages that was added, so that it is not added again.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct UsedLicenceLabel {
    pub id: Id<Self>,
    /// With the kind of batch before it.
    pub label: String,
}

impl Record for UsedLicenceLabel {
    const NOUN: &'static str = "licence";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "license", value: self.label.as_str().into() })
    }
}

/// How far a deleted HOTP token had counted, so that a restore revives none of its codes.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DeletedHotpCounter {
    pub id: Id<Self>,
    /// [`Token::seed_digest`].
    pub digest: String,
    #[serde(rename = "next")]
    pub next_counter: u64,
}

impl Record for DeletedHotpCounter {
    const NOUN: &'static str = "deleted token";
    const MAX_RECORDS: usize = Token::MAX_RECORDS;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "seed", value: self.digest.as_str().into() })
    }
}
