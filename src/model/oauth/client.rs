//! The applications that may log users in through OAuth and OpenID Connect.

use serde::{Deserialize, Serialize};

use crate::crypto::KeyDigest;
use crate::model::{AccessRules, Id, Link, Record, UniqueKey};

const DEFAULT_ACCESS_TOKEN_SECONDS: u32 = 60 * 60;
const DEFAULT_REFRESH_TOKEN_SECONDS: u32 = 30 * 24 * 60 * 60;

/// An application that is registered with Postern's OAuth provider.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct OauthClient {
    pub id: Id<Self>,
    pub name: String,
    pub client_id: String,
    pub client_type: ClientType,
    /// The digest of the client secret. Only a confidential client has one.
    pub secret: Option<KeyDigest>,
    pub grant_types: Vec<GrantType>,
    pub redirect_uris: Vec<String>,
    /// The addresses to which a browser may be sent after logging out.
    pub logout_uris: Vec<String>,
    /// The scopes that the client may be granted.
    pub scopes: Vec<String>,
    /// Decides which users may log in to the application, and with which factors.
    #[serde(rename = "admission")]
    pub access_rules: AccessRules,
    /// If true, users are not asked to allow the application.
    pub skip_consent: bool,
    /// If true, the `groups` claim is a list. Otherwise it is text with commas.
    pub groups_as_list: bool,
    /// The lifetime of an access token. Zero means that it never expires.
    #[serde(rename = "access_seconds")]
    pub access_token_seconds: u32,
    /// The lifetime of a refresh token. Zero means that it never expires.
    #[serde(rename = "refresh_seconds")]
    pub refresh_token_seconds: u32,
}

/// Says whether a client can keep a secret, as a server can and a phone app cannot.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ClientType {
    Confidential,
    Public,
}

/// A way in which a client may obtain tokens.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum GrantType {
    Code,
    Password,
    Refresh,
}

impl GrantType {
    /// Each grant type, with its value in the `grant_type` parameter.
    pub const NAMES: &[(&str, Self)] = &[
        ("authorization_code", Self::Code),
        ("password", Self::Password),
        ("refresh_token", Self::Refresh),
    ];
}

impl OauthClient {
    /// Returns those of the `requested` scopes, which are separated by spaces, that the client may
    /// have. Returns `None` if it may have none of them. A request with no `scope` parameter gets
    /// all of the client's scopes.
    pub fn allowed_scopes(&self, requested: Option<&str>) -> Option<Vec<String>> {
        let Some(requested) = requested else { return Some(self.scopes.clone()) };
        let is_requested = |scope: &str| requested.split_whitespace().any(|name| name == scope);
        let granted: Vec<String> =
            self.scopes.iter().filter(|scope| is_requested(scope)).cloned().collect();
        // `read` is the compatible API's name for what every token allows, so any client may ask
        // for it.
        if granted.is_empty() && !is_requested("read") {
            return None;
        }
        Some(granted)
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
            access_token_seconds: DEFAULT_ACCESS_TOKEN_SECONDS,
            refresh_token_seconds: DEFAULT_REFRESH_TOKEN_SECONDS,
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

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        Some(Self { access_rules: self.access_rules.without(deleted), ..self.clone() })
    }
}
