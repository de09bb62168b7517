//! The token endpoint (RFC 6749, 3.2) and the revocation endpoint (RFC 7009).

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::{Map, Value, json};

use super::authorization_request::require_grant_type;
use super::call::OauthCall;
use super::params::OauthParams;
use super::password_grant::PasswordGrantOutcome;
use super::{Oauth, OauthResult, errors};
use crate::auth::oauth::{CodeRedemption, IssuedTokens, TokenAudience};
use crate::http::{HttpError, json_response};
use crate::model::{GrantType, OauthClient, Reason};

impl Oauth {
    pub(super) async fn token(&self, call: &mut OauthCall) -> OauthResult {
        let client = self.require_client(call).await?;
        let grant_type = read_grant_type(&call.params)?;
        require_grant_type(&client, grant_type)?;
        // The key comes first, so that no code is used up for a response that cannot be signed.
        let signing_key = self.provider.signing_key(call.now).await?;

        let issued = match grant_type {
            GrantType::Code => self.authorization_code_grant(call, client).await?,
            GrantType::Refresh => self.refresh_token_grant(call, client).await?,
            GrantType::Password => match self.password_grant(call, &client).await? {
                PasswordGrantOutcome::Issued(issued) => *issued,
                PasswordGrantOutcome::Challenged(challenge) => {
                    return Ok(self.second_factor_required(&client, &challenge));
                }
            },
        };

        let mut body = note_and_describe_tokens(call, &issued, grant_type);
        body.insert("status".into(), json!("success"));
        if let Some(id_token) =
            self.provider.id_token(&issued, &signing_key, &call.issuer, call.now)
        {
            body.insert("id_token".into(), json!(id_token));
        }
        Ok(json_response(StatusCode::OK, &body.into()))
    }

    pub(super) async fn revoke_token(&self, call: &mut OauthCall) -> OauthResult {
        let audience = TokenAudience::Client(self.require_client(call).await?);
        self.provider.revoke(&audience, call.params.require("token")?).await?;
        call.note.reason = Reason::TokenRevoked;
        Ok(json_response(StatusCode::OK, &json!({})))
    }

    async fn authorization_code_grant(
        &self,
        call: &OauthCall,
        client: Arc<OauthClient>,
    ) -> Result<IssuedTokens, HttpError> {
        let redemption = CodeRedemption {
            code: call.params.require("code")?.into(),
            redirect_uri: call.params.get("redirect_uri").map(String::from),
            code_verifier: call.params.get("code_verifier").map(String::from),
        };
        self.provider.redeem_code(client, redemption, call.now).await.map_err(errors::invalid_grant)
    }

    async fn refresh_token_grant(
        &self,
        call: &OauthCall,
        client: Arc<OauthClient>,
    ) -> Result<IssuedTokens, HttpError> {
        let audience = TokenAudience::Client(client);
        let refresh_token = call.params.require("refresh_token")?;
        self.provider
            .refresh(audience, refresh_token, call.now)
            .await
            .map_err(errors::invalid_grant)
    }
}

fn read_grant_type(params: &OauthParams) -> Result<GrantType, HttpError> {
    let requested = params.require("grant_type")?;
    for &(name, grant_type) in GrantType::NAMES {
        if name == requested {
            return Ok(grant_type);
        }
    }
    let description = "That grant is not served.";
    Err(errors::refusal("unsupported_grant_type", description, Reason::GrantNotAllowed))
}

/// Notes new tokens for the event, and returns the fields that every response with tokens has
/// (RFC 6749, 5.1). The caller adds those of its own endpoint.
pub fn note_and_describe_tokens(
    call: &mut OauthCall,
    issued: &IssuedTokens,
    grant_type: GrantType,
) -> Map<String, Value> {
    let holder = &issued.holder;
    let is_refresh = grant_type == GrantType::Refresh;
    call.note_username(&holder.account.user.name);
    call.note_success(if is_refresh { Reason::TokenRefreshed } else { Reason::TokenIssued });

    let mut body = Map::new();
    body.insert("access_token".into(), json!(issued.access_token));
    body.insert("token_type".into(), json!("Bearer"));
    body.insert("expires_in".into(), json!(holder.expires_in(call.now)));
    if let Some(refresh_token) = &issued.refresh_token {
        body.insert("refresh_token".into(), json!(refresh_token));
    }
    body.insert("scope".into(), json!(holder.scopes().join(" ")));
    // This field is not in the RFC. The API that Postern is compatible with has it.
    let message = if is_refresh {
        "Token has been refreshed successfully"
    } else {
        "successfully authenticated"
    };
    body.insert("message".into(), json!(message));
    body
}
