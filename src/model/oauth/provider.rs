//! OAuth clients, and what users have given them.

use serde::{Deserialize, Serialize};

use crate::crypto::{KeyDigest, jwt};
use crate::model::{AccessRules, IamUser, Id, Link, Record, Timestamp, UniqueKey, User};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct OauthClient {
    pub id: Id<Self>,
    pub name: String,
    pub client_id: String,
    pub client_type: ClientType,
    /// Only a confidential client has one.
    pub secret: Option<KeyDigest>,
    pub grant_types: Vec<GrantType>,
    pub redirect_uris: Vec<String>,
    pub logout_uris: Vec<String>,
    pub scopes: Vec<String>,
    #[serde(rename = "admission")]
    pub access_rules: AccessRules,
    pub skip_consent: bool,
    pub groups_as_list: bool,
    /// 0 is for ever, in both.
    #[serde(rename = "access_seconds")]
    pub access_token_seconds: u32,
    #[serde(rename = "refresh_seconds")]
    pub refresh_token_seconds: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ClientType {
    Confidential,
    Public,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum GrantType {
    Code,
    Password,
    Refresh,
}

impl GrantType {
    pub const NAMES: &[(&str, Self)] = &[
        ("authorization_code", Self::Code),
        ("password", Self::Password),
        ("refresh_token", Self::Refresh),
    ];
}

impl OauthClient {
    /// Those of `asked` that the client may have, or `None` if it may have nothing of it.
    pub fn allowed_scopes(&self, asked: Option<&str>) -> Option<Vec<String>> {
        let Some(asked) = asked else { return Some(self.scopes.clone()) };
        let is_asked = |own: &str| asked.split_whitespace().any(|scope| scope == own);
        let wanted: Vec<_> = self.scopes.iter().filter(|own| is_asked(own)).cloned().collect();
        // The guide's name for what every token allows.
        (!wanted.is_empty() || is_asked("read")).then_some(wanted)
    }
}

impl Default for OauthClient {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            client_id: String::new(),
            client_type: ClientType::Confidential,
            secret: None,
            grant_types: vec![GrantType::Code, GrantType::Refresh],
            redirect_uris: Vec::new(),
            logout_uris: Vec::new(),
            scopes: ["openid", "profile", "email", "groups"].map(String::from).into(),
            access_rules: AccessRules::EVERYONE,
            skip_consent: false,
            groups_as_list: false,
            access_token_seconds: 3600,
            refresh_token_seconds: 30 * 86_400,
        }
    }
}

impl Record for OauthClient {
    const NOUN: &'static str = "application";
    const MAX_RECORDS: usize = 1000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.access_rules.links()
    }

    fn on_link_deleted(&self, gone: Link) -> Option<Self> {
        Some(Self { access_rules: self.access_rules.without(gone), ..self.clone() })
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct OauthSettings {
    pub id: Id<Self>,
    pub sign_in_seconds: u32,
    /// 0 is never.
    pub key_rotation_days: u16,
}

impl Default for OauthSettings {
    fn default() -> Self {
        Self { id: Id::default(), sign_in_seconds: 8 * 3600, key_rotation_days: 90 }
    }
}

impl Record for OauthSettings {
    const NOUN: &'static str = "OAuth settings";
}

/// The newest signs ID tokens, and all are published.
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

/// A login that succeeded, and what it rests on.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct VerifiedLogin {
    pub user: Id<User>,
    pub password_serial: u32,
    #[serde(rename = "revival")]
    pub reactivation_serial: u32,
    #[serde(rename = "at")]
    pub authenticated_at: Timestamp,
    #[serde(rename = "second_factor")]
    pub used_second_factor: bool,
}

impl VerifiedLogin {
    /// False for good once the user has had a new password, or has been disabled and activated.
    pub fn is_valid_for(&self, user: &User) -> bool {
        (self.password_serial, self.reactivation_serial)
            == (user.password_serial, user.reactivation_serial)
    }
}

/// A browser that need not log in again.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OauthSession {
    pub id: Id<Self>,
    /// Of its cookie.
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

/// One login's code and tokens, through all their rotations. Deleting it revokes them all.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct OauthAuthorization {
    pub id: Id<Self>,
    /// Each of them starts with this. It proves nothing.
    pub handle: String,
    #[serde(rename = "proved")]
    pub login: VerifiedLogin,
    /// `None` for Fabric.
    pub client: Option<Id<OauthClient>>,
    pub iam_user: Option<Id<IamUser>>,
    /// Not a link, since tokens outlive it.
    #[serde(rename = "sign_in")]
    pub session: Option<Id<OauthSession>>,
    pub scopes: Vec<String>,
    /// Both are kept once it is spent, so that a second use is recognised.
    pub code: Option<HashedToken>,
    #[serde(rename = "binding")]
    pub code_binding: Option<Box<CodeBinding>>,
    #[serde(rename = "access")]
    pub access_token: Option<HashedToken>,
    #[serde(rename = "refresh")]
    pub refresh_token: Option<HashedToken>,
    /// Of the part that all its refresh tokens share, which tells a spent one from a guess.
    #[serde(rename = "lineage")]
    pub refresh_family_digest: KeyDigest,
}

/// What is kept of a code or token.
#[derive(Clone, Serialize, Deserialize)]
pub struct HashedToken {
    pub digest: KeyDigest,
    pub expires: Option<Timestamp>,
}

/// What the request for a code said.
#[derive(Clone, Serialize, Deserialize)]
pub struct CodeBinding {
    pub redirect_uri: String,
    /// PKCE's, by S256.
    #[serde(rename = "challenge")]
    pub pkce_challenge: Option<String>,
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
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.code
            .iter()
            .chain(&self.access_token)
            .chain(&self.refresh_token)
            .all(|one| one.has_expired(now))
    }
}

impl Record for OauthAuthorization {
    const NOUN: &'static str = "authorization";
    const MAX_RECORDS: usize = 2_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "handle", value: self.handle.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        let others = self.client.map(Id::link).into_iter().chain(self.iam_user.map(Id::link));
        others.chain([self.login.user.link()]).collect()
    }
}
