//! What a client fetches to configure itself: the provider's metadata, and its public keys.

use hyper::StatusCode;
use serde_json::json;

use super::call::OauthCall;
use super::{Oauth, OauthResult};
use crate::auth::oauth::STANDARD_SCOPES;
use crate::http::json_response;
use crate::model::GrantType;
use crate::net::https::HttpResponse;

const CLIENT_AUTH_METHODS: [&str; 3] = ["client_secret_basic", "client_secret_post", "none"];

/// Returns the provider's metadata. One document serves both OpenID Connect Discovery and RFC 8414.
pub(super) fn metadata(call: &OauthCall) -> HttpResponse {
    let endpoint = |path| format!("{}/{path}/", call.issuer);
    let grant_types: Vec<_> = GrantType::NAMES.iter().map(|(name, _)| name).collect();
    let scopes: Vec<_> = STANDARD_SCOPES.iter().map(|scope| scope.name).collect();
    let claims: Vec<_> = STANDARD_SCOPES.iter().flat_map(|scope| scope.claims).collect();
    let body = json!({
        "issuer": call.issuer,
        "authorization_endpoint": endpoint("authorize"),
        "token_endpoint": endpoint("token"),
        "userinfo_endpoint": endpoint("userinfo"),
        "revocation_endpoint": endpoint("revoke_token"),
        "end_session_endpoint": endpoint("logout"),
        "jwks_uri": endpoint(".well-known/keys"),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": grant_types,
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "token_endpoint_auth_methods_supported": CLIENT_AUTH_METHODS,
        "revocation_endpoint_auth_methods_supported": CLIENT_AUTH_METHODS,
        "code_challenge_methods_supported": ["S256"],
        "scopes_supported": scopes,
        "claims_supported": claims,
        "request_uri_parameter_supported": false,
        "authorization_response_iss_parameter_supported": true,
    });
    json_response(StatusCode::OK, &body)
}

impl Oauth {
    /// Returns the keys that verify ID tokens, as a JSON Web Key Set (RFC 7517, 5).
    pub(super) async fn jwks(&self, call: &OauthCall) -> OauthResult {
        let keys = self.provider.public_keys(call.now).await?;
        Ok(json_response(StatusCode::OK, &json!({ "keys": keys })))
    }
}
