//! The OAuth provider's own settings and signing keys.

use serde::{Deserialize, Serialize};

use crate::crypto::jwt;
use crate::model::{Id, Record, Timestamp};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct OauthSettings {
    pub id: Id<Self>,
    /// How long a browser stays signed in.
    pub sign_in_seconds: u32,
    /// How often a new signing key is made. Zero means never.
    pub key_rotation_days: u16,
}

impl Default for OauthSettings {
    fn default() -> Self {
        Self { id: Id::default(), sign_in_seconds: 8 * 60 * 60, key_rotation_days: 90 }
    }
}

impl Record for OauthSettings {
    const NOUN: &'static str = "OAuth settings";
}

/// A key for ID tokens. The newest key signs them. All keys are published, so that earlier tokens
/// can still be verified.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OidcSigningKey {
    pub id: Id<Self>,
    pub created: Timestamp,
    pub pair: jwt::JwtKeyPair,
}

impl Record for OidcSigningKey {
    const NOUN: &'static str = "signing key";
    const MAX_RECORDS: usize = 50;
}
