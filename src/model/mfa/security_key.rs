//! WebAuthn security keys, which a user can present as a second factor in a browser.

use serde::{Deserialize, Serialize};

use crate::crypto::webauthn::WebAuthnCredential;
use crate::model::{Id, Link, Record, Timestamp, UniqueKey, User};

/// A WebAuthn credential that a user has registered. It is accepted only while they have
/// [`User::fido`] set.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SecurityKey {
    pub id: Id<Self>,
    pub user: Id<User>,
    /// A label that tells the user's keys apart.
    pub name: String,
    pub credential: WebAuthnCredential,
    pub created: Timestamp,
    pub last_used: Option<Timestamp>,
}

impl Record for SecurityKey {
    const NOUN: &'static str = "security key";
    const MAX_RECORDS: usize = User::MAX_RECORDS;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "credential", value: self.credential.id.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.user.link()]
    }
}
