//! What an access token opens: `verify_token` and `userinfo`.

use std::net::IpAddr;

use hyper::StatusCode;
use serde_json::json;

use super::{Call, Failure, Oauth};
use crate::auth::oauth::{Bearer, Party, Refused};
use crate::model::Reason;
use crate::net::https::Response;

impl Oauth {
    pub(super) async fn verify(&self, call: &mut Call) -> Result<Response, Failure> {
        let (bearer, asker) = (self.bearer(call, None).await?, call.params.get("client_id"));
        let client = match &bearer.party {
            Party::Client(client) if asker.is_none_or(|id| id == client.client_id) => client,
            _ => return Err(Failure::token(Refused(Reason::InvalidToken))),
        };
        let body = json!({
            "username": self.provider.username(&bearer),
            "sub": bearer.account.user.id.to_string(),
            "expires_in": bearer.expires_in(call.now),
            "client_id": client.client_id,
            "scope": bearer.scopes().join(" "),
        });
        Ok(super::json(StatusCode::OK, &body))
    }

    pub(super) async fn userinfo(&self, call: &mut Call) -> Result<Response, Failure> {
        let bearer = self.bearer(call, None).await?;
        if !bearer.scopes().contains(&"openid") {
            let text = "The token lacks the scope openid.";
            return Err(Failure::new("insufficient_scope", text, Reason::GrantNotAllowed));
        }
        Ok(super::json(StatusCode::OK, &self.provider.claims(&bearer).into()))
    }

    pub(super) async fn bearer(
        &self,
        call: &mut Call,
        fabric: Option<IpAddr>,
    ) -> Result<Bearer, Failure> {
        let token = call.authorization("bearer").ok_or(Refused(Reason::InvalidToken));
        let bearer = self.provider.bearer(token.map_err(Failure::token)?, fabric, call.now).await;
        let bearer = bearer.map_err(Failure::token)?;
        call.note.name(&bearer.account.user.name);
        if let Party::Client(client) = &bearer.party {
            call.note.client.clone_from(&client.name);
        }
        Ok(bearer)
    }
}
