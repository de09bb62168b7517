//! The endpoints that tell a client what its access token stands for: `verify_token`, and the
//! UserInfo endpoint of OpenID Connect Core, 5.3.

use hyper::StatusCode;
use serde_json::json;

use super::call::OauthCall;
use super::{Oauth, OauthResult, errors};
use crate::auth::oauth::{OPENID_SCOPE, OauthRefusal, ProtectedResource, TokenHolder};
use crate::http::{HttpError, json_response};
use crate::model::Reason;

impl Oauth {
    /// Describes the request's access token. A caller that gives its `client_id` is protected from
    /// accepting a token that was issued to another client.
    pub(super) async fn verify_token(&self, call: &mut OauthCall) -> OauthResult {
        let holder = self.require_bearer_token(call, ProtectedResource::UserInfo).await?;
        let client = holder.audience.client().ok_or_else(unacceptable_token)?;
        if call.params.get("client_id").is_some_and(|expected| expected != client.client_id) {
            return Err(unacceptable_token());
        }
        let body = json!({
            "username": self.provider.username(&holder),
            "sub": holder.account.user.id.to_string(),
            "expires_in": holder.expires_in(call.now),
            "client_id": client.client_id,
            "scope": holder.scopes().join(" "),
        });
        Ok(json_response(StatusCode::OK, &body))
    }

    pub(super) async fn userinfo(&self, call: &mut OauthCall) -> OauthResult {
        let holder = self.require_bearer_token(call, ProtectedResource::UserInfo).await?;
        if !holder.has_scope(OPENID_SCOPE) {
            let description = "The token lacks the scope openid.";
            return Err(errors::refusal(
                "insufficient_scope",
                description,
                Reason::GrantNotAllowed,
            ));
        }
        Ok(json_response(StatusCode::OK, &self.provider.claims(&holder, call.now).into()))
    }

    /// Verifies the access token in the `Authorization` header (RFC 6750, 2.1), and notes its user
    /// and client for the event.
    pub(super) async fn require_bearer_token(
        &self,
        call: &mut OauthCall,
        resource: ProtectedResource,
    ) -> Result<TokenHolder, HttpError> {
        let token = call.authorization("bearer").ok_or_else(unacceptable_token)?;
        let holder = self
            .provider
            .verify_access_token(token, resource, call.now)
            .await
            .map_err(errors::invalid_token)?;
        call.note_username(&holder.account.user.name);
        if let Some(client) = holder.audience.client() {
            call.note_client(client);
        }
        Ok(holder)
    }
}

/// Makes the error for an access token that is missing, or that is another client's.
fn unacceptable_token() -> HttpError {
    errors::invalid_token(OauthRefusal(Reason::InvalidToken))
}
