//! What an access token opens: `verify_token` and `userinfo`.

use std::net::IpAddr;

use hyper::StatusCode;
use serde_json::json;

use super::call::OauthCall;
use super::{Oauth, errors};
use crate::auth::oauth::{OauthRefusal, TokenAudience, TokenHolder};
use crate::http::{HttpError, json_response};
use crate::model::Reason;
use crate::net::https::HttpResponse;

impl Oauth {
    pub(super) async fn verify(&self, call: &mut OauthCall) -> Result<HttpResponse, HttpError> {
        let (bearer, asker) = (self.bearer(call, None).await?, call.params.get("client_id"));
        let client = match &bearer.party {
            TokenAudience::Client(client) if asker.is_none_or(|id| id == client.client_id) => {
                client
            }
            _ => return Err(errors::invalid_token(OauthRefusal(Reason::InvalidToken))),
        };
        let body = json!({
            "username": self.provider.username(&bearer),
            "sub": bearer.account.user.id.to_string(),
            "expires_in": bearer.expires_in(call.now),
            "client_id": client.client_id,
            "scope": bearer.scopes().join(" "),
        });
        Ok(json_response(StatusCode::OK, &body))
    }

    pub(super) async fn userinfo(&self, call: &mut OauthCall) -> Result<HttpResponse, HttpError> {
        let bearer = self.bearer(call, None).await?;
        if !bearer.scopes().contains(&"openid") {
            let text = "The token lacks the scope openid.";
            return Err(errors::refusal("insufficient_scope", text, Reason::GrantNotAllowed));
        }
        Ok(json_response(StatusCode::OK, &self.provider.claims(&bearer).into()))
    }

    pub(super) async fn bearer(
        &self,
        call: &mut OauthCall,
        fabric: Option<IpAddr>,
    ) -> Result<TokenHolder, HttpError> {
        let token = call.authorization("bearer").ok_or(OauthRefusal(Reason::InvalidToken));
        let bearer = self
            .provider
            .verify_access_token(token.map_err(errors::invalid_token)?, fabric, call.now)
            .await;
        let bearer = bearer.map_err(errors::invalid_token)?;
        call.note_username(&bearer.account.user.name);
        if let TokenAudience::Client(client) = &bearer.party {
            call.note.client.clone_from(&client.name);
        }
        Ok(bearer)
    }
}
