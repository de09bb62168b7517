//! What the OAuth provider remembers about a user: where they are signed in, and what they have
//! consented to.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, OauthClient, Record, Timestamp, UniqueKey, User};

/// A successful login, on which a session or a set of tokens is based.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct VerifiedLogin {
    pub user: Id<User>,
    /// The user's [`User::password_serial`] at the time of the login.
    pub password_serial: u32,
    /// The user's [`User::reactivation_serial`] at the time of the login.
    #[serde(rename = "revival")]
    pub reactivation_serial: u32,
    #[serde(rename = "at")]
    pub authenticated_at: Timestamp,
    #[serde(rename = "second_factor")]
    pub used_second_factor: bool,
}

impl VerifiedLogin {
    /// Returns false once the user has had a new password, or has been disabled and activated
    /// again. The login never becomes valid again after that.
    pub fn is_valid_for(&self, user: &User) -> bool {
        self.password_serial == user.password_serial
            && self.reactivation_serial == user.reactivation_serial
    }
}

/// A browser that is signed in, and so need not log in again for each application.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OauthSession {
    pub id: Id<Self>,
    /// The digest of the session cookie.
    pub digest: String,
    #[serde(rename = "proved")]
    pub login: VerifiedLogin,
    pub expires: Timestamp,
}

impl Record for OauthSession {
    const NOUN: &'static str = "sign-in";
    const MAX_RECORDS: usize = 1_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "digest", value: self.digest.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.login.user.link()]
    }
}

/// The scopes that a user has allowed a client.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OauthConsent {
    pub id: Id<Self>,
    pub user: Id<User>,
    pub client: Id<OauthClient>,
    pub scopes: Vec<String>,
}

impl Record for OauthConsent {
    const NOUN: &'static str = "consent";
    const MAX_RECORDS: usize = 5_000_000;

    fn links(&self) -> Vec<Link> {
        vec![self.user.link(), self.client.link()]
    }
}
