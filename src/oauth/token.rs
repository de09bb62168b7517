//! The token and revocation endpoints.

use std::net::IpAddr;
use std::sync::Arc;

use data_encoding::BASE64;
use hyper::StatusCode;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::call::{OauthCall, Params};
use super::{Oauth, authorize, errors};
use crate::auth::oauth::{
    CodeRedemption, IssuedTokens, OauthRefusal, SecondFactorReply, TokenAudience,
};
use crate::auth::{Challenge, Decision};
use crate::crypto::KeyDigest;
use crate::http::{HttpError, json_response};
use crate::model::{CodeDelivery, GrantType, OauthClient, Reason, Timestamp, TokenFormFactor};
use crate::net::https::HttpResponse;

pub const AUTHENTICATED: &str = "successfully authenticated";
pub const REFRESHED: &str = "Token has been refreshed successfully";

enum Granted {
    Tokens(Box<IssuedTokens>),
    Asked(Box<Challenge>),
}

impl Oauth {
    pub(super) async fn token(&self, call: &mut OauthCall) -> Result<HttpResponse, HttpError> {
        let (client, params) = (self.identify(call).await?, call.params.clone());
        let name = params.require("grant_type")?;
        let Some(&(_, grant)) = GrantType::NAMES.iter().find(|(known, _)| *known == name) else {
            let text = "That grant is not served.";
            return Err(errors::refusal("unsupported_grant_type", text, Reason::GrantNotAllowed));
        };
        authorize::check_grant(&client, grant)?;
        // First, so that no code is spent for an answer that cannot be signed.
        let key = self.provider.signing_key(call.now).await?;
        let (issued, message, reason) = match grant {
            GrantType::Code => {
                let [redirect_uri, verifier] = ["redirect_uri", "code_verifier"]
                    .map(|name| params.get(name).map(String::from));
                let shown =
                    CodeRedemption { code: params.require("code")?.into(), redirect_uri, verifier };
                let issued = self.provider.redeem_code(client, shown, call.now).await;
                (issued.map_err(errors::invalid_grant)?, AUTHENTICATED, Reason::TokenIssued)
            }
            GrantType::Refresh => {
                let token = params.require("refresh_token")?;
                let issued =
                    self.provider.refresh(TokenAudience::Client(client), token, call.now).await;
                (issued.map_err(errors::invalid_grant)?, REFRESHED, Reason::TokenRefreshed)
            }
            GrantType::Password => match self.password_grant(call, &client, &params).await? {
                Granted::Tokens(issued) => (*issued, AUTHENTICATED, Reason::TokenIssued),
                Granted::Asked(challenge) => return Ok(self.ask(&client, &challenge)),
            },
        };
        let id_token = self.provider.id_token(&issued, &key, &call.issuer, call.now);
        let more = [("status", json!("success")), ("id_token", json!(id_token))];
        Ok(hand_over(call, &issued, (message, reason), more))
    }

    pub(super) async fn revoke(&self, call: &mut OauthCall) -> Result<HttpResponse, HttpError> {
        let party = TokenAudience::Client(self.identify(call).await?);
        self.provider.revoke(&party, call.params.require("token")?).await?;
        call.note.reason = Reason::TokenRevoked;
        Ok(json_response(StatusCode::OK, &json!({})))
    }

    /// By `client_secret_basic` or `client_secret_post`, or for a public client by its id alone.
    async fn identify(&self, call: &mut OauthCall) -> Result<Arc<OauthClient>, HttpError> {
        let unknown =
            |reason| errors::refusal("invalid_client", "Client authentication failed.", reason);
        let [id, secret] = ["client_id", "client_secret"].map(|name| call.params.get(name));
        let basic = call.authorization("basic").map(|text| basic(text).unwrap_or_default());
        let (id, secret) = match &basic {
            Some((own, _)) if id.is_some_and(|id| id != own) => (None, None),
            Some((id, secret)) => (Some(id.as_str()), Some(secret.as_str())),
            None => (id, secret),
        };
        let shown = KeyDigest::from_key(secret.unwrap_or("").as_bytes());
        let client =
            self.provider.find_client(id.ok_or_else(|| unknown(Reason::UnknownApplication))?).await;
        let client = client.ok_or_else(|| unknown(Reason::UnknownApplication))?;
        call.note.client.clone_from(&client.name);
        match client.secret.as_ref().is_none_or(|own| own.matches(&shown)) {
            true => Ok(client),
            false => Err(unknown(Reason::WrongClientSecret)),
        }
    }

    async fn password_grant(
        &self,
        call: &mut OauthCall,
        client: &Arc<OauthClient>,
        params: &Params,
    ) -> Result<Granted, HttpError> {
        let (scopes, password) = (authorize::scopes(client, params)?, params.require("password")?);
        let who = match (params.get("username"), params.get("iam_account")) {
            (None, Some(account)) => {
                let name = params.require("iam_user")?;
                call.note_username(&format!("{account}/{name}"));
                self.provider.find_iam_user(client, account, name)
            }
            _ => {
                call.note_username(params.require("username")?);
                self.provider.find_user(client, params.require("username")?, params.get("realm"))
            }
        };
        // Only a client that has proved itself is believed.
        let user_ip = params.get("user_ip").filter(|_| client.secret.is_some());
        let user_ip =
            user_ip.and_then(|text| text.parse().ok()).map(|ip: IpAddr| ip.to_canonical());
        let (origin, now) = (user_ip.unwrap_or(call.client_address).to_string(), call.now);
        call.note.origin.clone_from(&origin);
        let reply = self.reply(client, params, now);
        let login = async {
            match &who {
                Ok(who) => {
                    self.provider.password_login(client, (who, password), reply, &origin, now).await
                }
                Err(reason) => Decision::reject(*reason),
            }
        };
        match self.guess(call, user_ip, login).await? {
            Decision::Accept(grant) => {
                let member = who.ok().and_then(|who| who.iam_user).map(|member| member.id);
                let party = TokenAudience::Client(client.clone());
                let issued = self.provider.issue(&grant, party, scopes, member, now).await;
                Ok(Granted::Tokens(issued.map_err(errors::login_failed)?.into()))
            }
            Decision::Challenge(challenge) => Ok(Granted::Asked(challenge)),
            Decision::Reject(refusal) => Err(errors::login_failed(OauthRefusal(refusal.reason))),
            Decision::Unavailable(reason) => Err(errors::unavailable(reason)),
        }
    }

    fn reply<'a>(
        &self,
        client: &OauthClient,
        params: &'a Params,
        now: Timestamp,
    ) -> SecondFactorReply<'a> {
        let (method, session) = (params.get("method"), params.get("session").unwrap_or(""));
        let carried = self.auth.decrypt_state::<Box<Challenge>>(&place(client), session);
        // A mailed code outlasts its challenge.
        match (params.get("challenge_response"), carried.filter(|one| !one.has_expired(now))) {
            (None, _) => {
                SecondFactorReply::None { wants_push: matches!(method, None | Some("ftm-push")) }
            }
            (Some(text), Some(challenge)) => SecondFactorReply::Answer(challenge, text),
            (Some(response), None) if method == Some("ftm-push") => {
                SecondFactorReply::Push { session, response }
            }
            (Some(code), None) => SecondFactorReply::Code(code),
        }
    }

    /// The 406 that asks for more than the password.
    fn ask(&self, client: &OauthClient, challenge: &Challenge) -> HttpResponse {
        let view = self.store.view();
        let account = view.account_by_id(challenge.user());
        let form =
            account.and_then(|account| account.token.as_ref()).map(|token| token.form_factor);
        let (kind, method) = match account.and_then(|account| account.user.code_delivery) {
            _ if challenge.is_upstream() => ("radius", "radius"),
            _ if challenge.push_session().is_some() => ("otp", "ftm-push"),
            Some(CodeDelivery::Email) => ("otp", "email"),
            Some(CodeDelivery::Sms) => ("otp", "sms"),
            Some(CodeDelivery::Dual) => ("otp", "dual"),
            None if form == Some(TokenFormFactor::Hardware) => ("otp", "ftk"),
            None => ("otp", "ftm"),
        };
        let session = challenge.push_session().map(String::from);
        let session = session.or_else(|| self.auth.encrypt_state(&place(client), challenge));
        let fields = [("challenge", kind), ("method", method), ("status", "pending")].into_iter();
        let message = challenge.is_upstream().then(|| ("message", challenge.prompt()));
        let fields = fields.chain(session.as_deref().map(|text| ("session", text))).chain(message);
        json_response(StatusCode::NOT_ACCEPTABLE, &fields.collect())
    }
}

fn place(client: &OauthClient) -> String {
    format!("oauth challenge {}", client.client_id)
}

/// RFC 6749, 2.3.1: both parts are form-encoded.
fn basic(text: &str) -> Option<(String, String)> {
    let decoded = String::from_utf8(BASE64.decode(text.as_bytes()).ok()?).ok()?;
    let (id, secret) = decoded.split_once(':')?;
    Some([id, secret].map(|part| percent_decode_str(part).decode_utf8_lossy().into_owned()).into())
}

/// The answer that carries new tokens. Of `more`, what is null is left out.
pub fn hand_over<const N: usize>(
    call: &mut OauthCall,
    issued: &IssuedTokens,
    (message, reason): (&str, Reason),
    more: [(&str, Value); N],
) -> HttpResponse {
    call.note_username(&issued.bearer.account.user.name);
    call.note_success(reason);
    let fields = [
        ("access_token", json!(issued.access_token)),
        ("token_type", json!("Bearer")),
        ("expires_in", json!(issued.bearer.expires_in(call.now))),
        ("refresh_token", json!(issued.refresh_token)),
        ("scope", json!(issued.bearer.scopes().join(" "))),
        ("message", json!(message)),
    ];
    let fields = fields.into_iter().chain(more).filter(|(_, value)| !value.is_null());
    json_response(StatusCode::OK, &fields.collect())
}
