//! The text of authorization codes, access tokens and refresh tokens.
//!
//! ```text
//! code or access token:  handle (16) | random (32)
//! refresh token:         handle (16) | family secret (32) | random (32)
//! ```
//!
//! The handle finds the [`OauthAuthorization`], and proves nothing. The handle and the family
//! secret together are the family prefix, which stays the same when a refresh token is rotated. So
//! a refresh token that has been replaced can be told from a guess, without storing every old one.

use std::sync::Arc;

use crate::crypto::{KeyDigest, random};
use crate::model::{HashedToken, OauthAuthorization, Timestamp};
use crate::store::Snapshot;

const HANDLE_LENGTH: usize = 16;
/// This many letters and digits make 190 bits. RFC 6749, 10.10 recommends at least 160.
const SECRET_LENGTH: usize = 32;

/// A code or a token that has just been generated.
pub(super) struct GeneratedToken {
    /// What the client is given. It is never stored.
    pub text: String,
    pub hashed: HashedToken,
}

impl GeneratedToken {
    /// Generates a token that starts with `prefix`, which is a handle or a family prefix.
    pub(super) fn new(prefix: &str, expires: Option<Timestamp>) -> Self {
        let text = format!("{prefix}{}", random::alphanumeric(SECRET_LENGTH));
        let digest = KeyDigest::from_key(text.as_bytes());
        Self { text, hashed: HashedToken { digest, expires } }
    }
}

pub(super) fn new_handle() -> String {
    random::alphanumeric(HANDLE_LENGTH)
}

pub(super) fn new_family_prefix(handle: &str) -> String {
    format!("{handle}{}", random::alphanumeric(SECRET_LENGTH))
}

/// Returns the family prefix of a refresh token, or `None` if the text is too short to have one.
pub(super) fn family_prefix(refresh_token: &str) -> Option<&str> {
    refresh_token.get(..HANDLE_LENGTH + SECRET_LENGTH)
}

/// Finds the authorization whose handle `token` starts with. The caller must still check the token.
pub(super) fn find_by_handle<'v>(
    view: &'v Snapshot,
    token: &str,
) -> Option<&'v Arc<OauthAuthorization>> {
    view.table().find_by_key(token.get(..HANDLE_LENGTH)?)
}

/// Returns true if `code` is the authorization's code, even one that has been redeemed.
pub(super) fn is_code_of(authorization: &OauthAuthorization, code: &str) -> bool {
    authorization.code.as_ref().is_some_and(|hashed| hashed.matches(code))
}

/// Returns true if `token` is the authorization's current access token, even one that has expired.
pub(super) fn is_access_token_of(authorization: &OauthAuthorization, token: &str) -> bool {
    authorization.access_token.as_ref().is_some_and(|hashed| hashed.matches(token))
}

/// Returns true if `token` is the authorization's refresh token, or one that it had earlier.
pub(super) fn is_in_refresh_family_of(authorization: &OauthAuthorization, token: &str) -> bool {
    let Some(prefix) = family_prefix(token) else {
        return false;
    };
    authorization.refresh_family_digest.matches(&KeyDigest::from_key(prefix.as_bytes()))
}
