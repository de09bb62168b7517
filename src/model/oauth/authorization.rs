//! The authorization codes, access tokens and refresh tokens that have been issued.

use serde::{Deserialize, Serialize};

use crate::crypto::KeyDigest;
use crate::model::{
    IamUser, Id, Link, OauthClient, OauthSession, Record, Timestamp, UniqueKey, VerifiedLogin,
};

/// The code and tokens that came from one login, through all their rotations. Deleting this record
/// revokes them all.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct OauthAuthorization {
    pub id: Id<Self>,
    /// The prefix of the code and of each token, by which this record is found. It is not a secret,
    /// and proves nothing.
    pub handle: String,
    #[serde(rename = "proved")]
    pub login: VerifiedLogin,
    /// The application, or `None` for a login to the Fabric API that firewalls use.
    pub client: Option<Id<OauthClient>>,
    /// Set if the user logged in under an IAM name.
    pub iam_user: Option<Id<IamUser>>,
    /// The browser session that the login came from. It is not one of the record's links, because
    /// tokens outlive the session.
    #[serde(rename = "sign_in")]
    pub session: Option<Id<OauthSession>>,
    pub scopes: Vec<String>,
    /// The authorization code. It and `code_binding` are kept after the code is redeemed, so that a
    /// second use is recognised.
    pub code: Option<HashedToken>,
    #[serde(rename = "binding")]
    pub code_binding: Option<Box<CodeBinding>>,
    #[serde(rename = "access")]
    pub access_token: Option<HashedToken>,
    #[serde(rename = "refresh")]
    pub refresh_token: Option<HashedToken>,
    /// The digest of the secret part that all refresh tokens of this authorization share. It tells
    /// a reused refresh token, which revokes the authorization, from a mere guess.
    #[serde(rename = "lineage")]
    pub refresh_family_digest: KeyDigest,
}

/// What is stored of a code or a token. The value itself is not kept.
#[derive(Clone, Serialize, Deserialize)]
pub struct HashedToken {
    pub digest: KeyDigest,
    /// `None` if it never expires.
    pub expires: Option<Timestamp>,
}

/// The parameters of the request for an authorization code, which are needed again when the code is
/// redeemed.
#[derive(Clone, Serialize, Deserialize)]
pub struct CodeBinding {
    pub redirect_uri: String,
    /// The PKCE code challenge, whose method is always S256.
    #[serde(rename = "challenge")]
    pub pkce_challenge: Option<String>,
    /// The OpenID Connect nonce, which is copied into the ID token.
    pub nonce: Option<String>,
}

impl HashedToken {
    pub fn matches(&self, token: &str) -> bool {
        self.digest.matches(&KeyDigest::from_key(token.as_bytes()))
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|expires| now >= expires)
    }
}

impl OauthAuthorization {
    /// Returns true if the code and both tokens have each expired or were never issued.
    pub fn has_expired(&self, now: Timestamp) -> bool {
        let tokens = [&self.code, &self.access_token, &self.refresh_token];
        tokens.into_iter().flatten().all(|token| token.has_expired(now))
    }
}

impl Record for OauthAuthorization {
    const NOUN: &'static str = "authorization";
    const MAX_RECORDS: usize = 2_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "handle", value: self.handle.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        let mut links = Vec::new();
        links.extend(self.client.map(Id::link));
        links.extend(self.iam_user.map(Id::link));
        links.push(self.login.user.link());
        links
    }
}
