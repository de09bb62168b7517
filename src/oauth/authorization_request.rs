//! Validates an authorization request (RFC 6749, 4.1.1; OpenID Connect Core, 3.1.2.1), and sends
//! the browser back to its client with the result.

use std::sync::Arc;

use data_encoding::BASE64URL_NOPAD;

use super::call::OauthCall;
use super::params::OauthParams;
use super::{OauthResult, errors, redirect};
use crate::http::HttpError;
use crate::model::{ClientType, CodeBinding, GrantType, OauthClient, Reason};

/// The nonce is stored with the code, so its size is bounded.
const MAX_NONCE_BYTES: usize = 512;
/// An S256 code challenge is a SHA-256 digest (RFC 7636, 4.2).
const CODE_CHALLENGE_BYTES: usize = 32;

/// An authorization request whose client is known, and whose redirect URI is registered for that
/// client. Only such a request may be answered by a redirect (RFC 6749, 4.1.2.1).
pub struct AuthorizationRequest {
    pub client: Arc<OauthClient>,
    pub redirect_uri: String,
    pub params: OauthParams,
}

impl AuthorizationRequest {
    /// Checks the redirect URI. An error from here must be shown as a page, and not redirected.
    pub fn new(client: Arc<OauthClient>, params: OauthParams) -> Result<Self, HttpError> {
        let requested_uri = params.require("redirect_uri")?;
        let redirect_uri = redirect::require_registered(&client.redirect_uris, requested_uri)?;
        Ok(Self { client, redirect_uri, params })
    }

    /// Checks all the other parameters, and returns the scopes that the client would be granted.
    pub fn validate(&self) -> Result<Vec<String>, HttpError> {
        self.check_is_supported()?;
        require_grant_type(&self.client, GrantType::Code)?;
        self.check_pkce()?;
        self.check_prompt()?;
        self.check_other_options()?;
        granted_scopes(&self.client, &self.params)
    }

    /// Refuses the implicit and hybrid flows, and request objects (OpenID Connect Core, 6).
    fn check_is_supported(&self) -> Result<(), HttpError> {
        const NO_REQUEST_OBJECTS: &str = "Request objects are not served.";
        let unsupported = |code, description| errors::refusal(code, description, Reason::Malformed);

        if self.params.require("response_type")? != "code" {
            return Err(unsupported("unsupported_response_type", "Only code is served."));
        }
        if self.params.get("request").is_some() {
            return Err(unsupported("request_not_supported", NO_REQUEST_OBJECTS));
        }
        if self.params.get("request_uri").is_some() {
            return Err(unsupported("request_uri_not_supported", NO_REQUEST_OBJECTS));
        }
        Ok(())
    }

    /// Accepts PKCE only with the method S256. A confidential client may do without PKCE, and a
    /// public one may not (RFC 9700, 2.1.1).
    fn check_pkce(&self) -> Result<(), HttpError> {
        let challenge = self.params.get("code_challenge");
        let method = self.params.get("code_challenge_method");
        let is_acceptable = match (challenge, method) {
            (Some(challenge), Some("S256")) => is_s256_challenge(challenge),
            (None, None) => self.client.client_type == ClientType::Confidential,
            _ => false,
        };
        if !is_acceptable {
            let description = "code_challenge is required, with code_challenge_method S256.";
            return Err(errors::malformed(description));
        }
        Ok(())
    }

    fn check_prompt(&self) -> Result<(), HttpError> {
        let Some(prompt) = self.params.get("prompt") else {
            return Ok(());
        };
        let asks_for_a_page = |value| matches!(value, "login" | "consent" | "select_account");
        if prompt != "none" && !prompt.split(' ').all(asks_for_a_page) {
            let description =
                "prompt must be none alone, or any of login, consent and select_account.";
            return Err(errors::malformed(description));
        }
        Ok(())
    }

    fn check_other_options(&self) -> Result<(), HttpError> {
        if !matches!(self.params.get("approval_prompt"), None | Some("auto" | "force")) {
            return Err(errors::malformed("approval_prompt must be auto or force."));
        }
        if !matches!(self.params.get("response_mode"), None | Some("query")) {
            return Err(errors::malformed("response_mode must be query."));
        }
        if self.params.get("max_age").is_some() && self.max_age_seconds().is_none() {
            return Err(errors::malformed("max_age must be a number."));
        }
        if self.params.get("nonce").is_some_and(|nonce| nonce.len() > MAX_NONCE_BYTES) {
            return Err(errors::malformed("nonce is too long."));
        }
        Ok(())
    }

    /// Returns how old a sign-in may be before the user must log in again.
    pub fn max_age_seconds(&self) -> Option<u64> {
        self.params.get("max_age")?.parse().ok()
    }

    /// Returns true if the user must log in even if the browser is signed in. Logging in is also
    /// the only way to select an account.
    pub fn forces_login(&self) -> bool {
        self.has_prompt("login") || self.has_prompt("select_account")
    }

    /// Returns true if the user must be asked for consent even if they have given it before.
    pub fn forces_consent(&self) -> bool {
        self.has_prompt("consent") || self.params.get("approval_prompt") == Some("force")
    }

    /// Returns true if the client wants an error in place of any page.
    pub fn forbids_interaction(&self) -> bool {
        self.has_prompt("none")
    }

    fn has_prompt(&self, wanted: &str) -> bool {
        let prompt = self.params.get("prompt").unwrap_or("");
        prompt.split(' ').any(|value| value == wanted)
    }

    /// Returns what must be stored with the code, for the client's request to redeem it.
    pub fn code_binding(&self) -> CodeBinding {
        CodeBinding {
            redirect_uri: self.redirect_uri.clone(),
            pkce_challenge: self.params.get("code_challenge").map(String::from),
            nonce: self.params.get("nonce").map(String::from),
        }
    }

    /// Sends the browser back to the client with an authorization code (RFC 6749, 4.1.2).
    pub fn redirect_with_code(&self, call: &OauthCall, code: &str) -> OauthResult {
        self.redirect_to_client(call, &[("code", Some(code))])
    }

    /// Sends the browser back to the client with an error (RFC 6749, 4.1.2.1).
    pub fn redirect_with_error(&self, call: &mut OauthCall, error: HttpError) -> OauthResult {
        call.note_failure(error.reason);
        let result = [("error", error.code), ("error_description", Some(error.message()))];
        self.redirect_to_client(call, &result)
    }

    fn redirect_to_client(&self, call: &OauthCall, result: &[(&str, Option<&str>)]) -> OauthResult {
        let mut query = result.to_vec();
        query.push(("state", self.params.get("state")));
        // The issuer lets a client with several providers detect a mix-up attack (RFC 9207).
        query.push(("iss", Some(&call.issuer)));
        redirect::to_uri(call, &self.redirect_uri, &query)
    }
}

/// Refuses a grant type that is not among the client's `grant_types`.
pub fn require_grant_type(client: &OauthClient, grant_type: GrantType) -> Result<(), HttpError> {
    if !client.grant_types.contains(&grant_type) {
        let description = "The client may not use this grant.";
        return Err(errors::refusal("unauthorized_client", description, Reason::GrantNotAllowed));
    }
    Ok(())
}

/// Returns those of the requested scopes that the client may have, or refuses if there are none.
pub fn granted_scopes(
    client: &OauthClient,
    params: &OauthParams,
) -> Result<Vec<String>, HttpError> {
    client.allowed_scopes(params.get("scope")).ok_or_else(|| {
        let description = "The client may not ask for that.";
        errors::refusal("invalid_scope", description, Reason::GrantNotAllowed)
    })
}

fn is_s256_challenge(challenge: &str) -> bool {
    let digest = BASE64URL_NOPAD.decode(challenge.as_bytes());
    digest.is_ok_and(|digest| digest.len() == CODE_CHALLENGE_BYTES)
}
