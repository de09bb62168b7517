//! The settings with which soft tokens are made, and the links that hand them to their users.

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{Id, Link, OtpKind, Record, Timestamp, Token, TokenFormFactor, UniqueKey, User};

/// The settings for the soft tokens that Postern generates.
#[derive(Clone, Serialize, Deserialize)]
pub struct TokenSettings {
    pub id: Id<Self>,
    /// How long a user has to open their activation link.
    pub activation_hours: u8,
    pub digits: u8,
    pub kind: OtpKind,
    /// The length of a TOTP step, in seconds.
    pub period: u32,
    /// The passphrase that encrypts the seeds which the API returns.
    pub seed_passphrase: Secret,
    // The remaining fields exist only for compatibility with clients of the API. Postern never
    // connects to this server, and enforces no PIN.
    pub server_address: String,
    pub server_port: u16,
    pub pin: PinRule,
    pub pin_length: u8,
}

/// Says whether the token app should ask for a PIN. It is kept only for compatibility.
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

/// A link that shows a token's seed once, for the user to add to their app. A token has at most
/// one.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ActivationLink {
    pub id: Id<Self>,
    /// The digest of the code in the link, in hexadecimal.
    pub digest: String,
    pub token: Id<Token>,
    pub expires: Timestamp,
    /// True if the link was sent to the holder by e-mail.
    #[serde(default)]
    pub is_mailed: bool,
    /// The administrator with whose rights the link ends. This is `None` for a link that was sent
    /// to an ordinary user.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issuer: Option<Id<User>>,
}

impl ActivationLink {
    /// The URL path of the activation page, to which the code is appended.
    pub const PATH: &str = "/activate/";
}

impl Record for ActivationLink {
    const NOUN: &'static str = "activation";
    const MAX_RECORDS: usize = Token::MAX_RECORDS;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "activation_code", value: self.digest.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        let mut links = vec![self.token.link()];
        links.extend(self.issuer.map(Id::link));
        links
    }
}
