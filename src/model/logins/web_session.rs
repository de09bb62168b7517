//! Browser sessions for the administrators' console and the users' portal.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, Timestamp, Token, UniqueKey, User};

/// A browser in which an administrator is signed in to the console, or a user to the portal.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WebSession {
    pub id: Id<Self>,
    /// The digest of the session cookie, in hexadecimal. The cookie itself is not stored.
    pub digest: String,
    pub user: Id<User>,
    #[serde(rename = "stamp")]
    pub credential_version: CredentialVersion,
    #[serde(rename = "opened")]
    pub created_at: Timestamp,
    #[serde(rename = "seen")]
    pub last_seen: Timestamp,
}

impl Record for WebSession {
    const NOUN: &'static str = "browser session";
    const MAX_RECORDS: usize = 100_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "cookie", value: self.digest.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.user.link()]
    }
}

/// Identifies the credentials that a user had when they signed in. The session ends when any of
/// them changes.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CredentialVersion {
    pub password_serial: u32,
    #[serde(rename = "activation")]
    activation_serial: u32,
    token: Option<Id<Token>>,
    #[serde(rename = "is_sent_codes")]
    receives_sent_codes: bool,
}

impl CredentialVersion {
    pub fn for_user(user: &User) -> Self {
        Self {
            password_serial: user.password_serial,
            activation_serial: user.activation_serial,
            token: user.token,
            receives_sent_codes: user.code_delivery.is_some(),
        }
    }
}
