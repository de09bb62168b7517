//! What a client needs to set itself up: the metadata, and the public keys.

use hyper::StatusCode;
use serde_json::json;

use super::Oauth;
use super::call::OauthCall;
use crate::auth::oauth::SCOPES;
use crate::http::{HttpError, json_response};
use crate::model::GrantType;
use crate::net::https::HttpResponse;

/// One serves for both OpenID Connect Discovery and RFC 8414.
pub(super) fn document(call: &OauthCall) -> HttpResponse {
    let at = |path| format!("{}/{path}/", call.issuer);
    let methods = ["client_secret_basic", "client_secret_post", "none"];
    let body = json!({
        "issuer": call.issuer,
        "authorization_endpoint": at("authorize"),
        "token_endpoint": at("token"),
        "userinfo_endpoint": at("userinfo"),
        "revocation_endpoint": at("revoke_token"),
        "end_session_endpoint": at("logout"),
        "jwks_uri": at(".well-known/keys"),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": Vec::from_iter(GrantType::NAMES.iter().map(|(name, _)| name)),
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "token_endpoint_auth_methods_supported": methods,
        "revocation_endpoint_auth_methods_supported": methods,
        "code_challenge_methods_supported": ["S256"],
        "scopes_supported": Vec::from_iter(SCOPES.iter().map(|(name, ..)| name)),
        "claims_supported": Vec::from_iter(SCOPES.iter().flat_map(|(.., claims)| *claims)),
        "request_uri_parameter_supported": false,
        "authorization_response_iss_parameter_supported": true,
    });
    json_response(StatusCode::OK, &body)
}

impl Oauth {
    pub(super) async fn keys(&self, call: &OauthCall) -> Result<HttpResponse, HttpError> {
        let keys = self.provider.public_keys(call.now).await?;
        Ok(json_response(StatusCode::OK, &json!({ "keys": keys })))
    }
}
