//! What people's browsers hold: sessions, links that set a password, and security keys.

use serde::{Deserialize, Serialize};

use crate::crypto::webauthn::WebAuthnCredential;
use crate::model::{Id, Link, Record, Timestamp, Token, UniqueKey, User};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct WebSettings {
    pub id: Id<Self>,
    pub idle_minutes: u16,
    pub portal: bool,
    pub password_recovery: bool,
    /// A user with no second factor may give themselves a token or a key.
    #[serde(rename = "first_token")]
    pub allow_self_enrolment: bool,
    pub trusted_proxies: Vec<crate::model::AddressRange>,
}

impl WebSettings {
    pub fn is_trusted_proxy(&self, address: std::net::IpAddr) -> bool {
        self.trusted_proxies.iter().any(|proxy| proxy.contains(address))
    }
}

impl Default for WebSettings {
    fn default() -> Self {
        let (id, trusted_proxies) = Default::default();
        Self {
            id,
            idle_minutes: 15,
            portal: true,
            password_recovery: true,
            allow_self_enrolment: true,
            trusted_proxies,
        }
    }
}

impl Record for WebSettings {
    const NOUN: &'static str = "web settings";
}

/// Someone who is signed in: an administrator to the console, or a user to the portal.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WebSession {
    pub id: Id<Self>,
    /// Of the cookie, in hexadecimal.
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

/// What a session rests on. It ends when any of this changes.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CredentialVersion {
    pub password_serial: u32,
    activation: u32,
    token: Option<Id<Token>>,
    is_sent_codes: bool,
}

impl CredentialVersion {
    pub fn for_user(user: &User) -> Self {
        let User { password_serial, activation_serial: activation, token, .. } = *user;
        Self { password_serial, activation, token, is_sent_codes: user.code_delivery.is_some() }
    }
}

/// Sets a password once: an administrator's with their token, or a user's who has forgotten it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PasswordLink {
    pub id: Id<Self>,
    /// Of the code in the link, in hexadecimal.
    pub digest: String,
    pub user: Id<User>,
    /// Any new password voids it.
    pub password_serial: u32,
    /// So does a new e-mail address.
    pub email: String,
    pub issued: Timestamp,
}

impl Record for PasswordLink {
    const NOUN: &'static str = "password link";
    const MAX_RECORDS: usize = 100_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "code", value: self.digest.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.user.link()]
    }
}

/// A WebAuthn credential. It counts while its user has `fido` set.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SecurityKey {
    pub id: Id<Self>,
    pub user: Id<User>,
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
