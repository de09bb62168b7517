//! The token endpoint's side of the password grant (RFC 6749, 4.3), with its extensions for realms,
//! IAM names and second factors.
//!
//! A user who must prove a second factor gets a 406 with a `method` and a `session`. The client
//! then repeats its request, and adds the answer as `challenge_response`.

use std::net::IpAddr;
use std::sync::Arc;

use hyper::StatusCode;
use serde_json::{Map, json};

use super::authorization_request::granted_scopes;
use super::call::OauthCall;
use super::params::OauthParams;
use super::{Oauth, errors};
use crate::auth::oauth::{
    IssuedTokens, OauthRefusal, PasswordGrantLogin, PasswordGrantUser, SecondFactorReply,
    TokenAudience,
};
use crate::auth::{Challenge, Decision};
use crate::http::{HttpError, json_response};
use crate::model::{CodeDelivery, OauthClient, Reason, Timestamp, TokenFormFactor};
use crate::net::https::HttpResponse;

/// The `method` that stands for a push.
const PUSH_METHOD: &str = "ftm-push";

pub enum PasswordGrantOutcome {
    Issued(Box<IssuedTokens>),
    /// The client must repeat its request with the answer to this challenge.
    Challenged(Box<Challenge>),
}

/// The two ways in which a request can name its user.
enum UserParams<'a> {
    Username { username: &'a str, realm: Option<&'a str> },
    Iam { account: &'a str, username: &'a str },
}

impl<'a> UserParams<'a> {
    /// Reads `username` if it is there, and otherwise `iam_account` with `iam_user`.
    fn read(params: &'a OauthParams) -> Result<Self, HttpError> {
        if params.get("username").is_none()
            && let Some(account) = params.get("iam_account")
        {
            return Ok(Self::Iam { account, username: params.require("iam_user")? });
        }
        Ok(Self::Username { username: params.require("username")?, realm: params.get("realm") })
    }

    fn name_for_event(&self) -> String {
        match self {
            Self::Username { username, .. } => username.to_string(),
            Self::Iam { account, username } => format!("{account}/{username}"),
        }
    }
}

impl Oauth {
    pub(super) async fn password_grant(
        &self,
        call: &mut OauthCall,
        client: &Arc<OauthClient>,
    ) -> Result<PasswordGrantOutcome, HttpError> {
        let params = call.params.clone();
        let now = call.now;
        let scopes = granted_scopes(client, &params)?;
        let password = params.require("password")?;
        let user_params = UserParams::read(&params)?;
        call.note_username(&user_params.name_for_event());

        let user_ip = reported_user_ip(client, &params);
        let source = user_ip.unwrap_or(call.client_address).to_string();
        call.note.origin.clone_from(&source);

        let found_user = self.find_named_user(client, &user_params);
        let reply = self.read_second_factor_reply(client, &params, now);
        let login = async {
            match &found_user {
                Ok(user) => {
                    let login = PasswordGrantLogin { client, user, password, source: &source, now };
                    self.provider.password_login(&login, reply).await
                }
                // An unknown realm or IAM name is counted and delayed like a wrong password.
                Err(reason) => Decision::reject(*reason),
            }
        };

        match self.run_throttled_login(call, user_ip, login).await? {
            Decision::Accept(grant) => {
                let audience = TokenAudience::Client(client.clone());
                let iam_user = found_user.ok().and_then(|user| user.iam_user_id());
                let issued = self
                    .provider
                    .issue_tokens(&grant, audience, scopes, iam_user, now)
                    .await
                    .map_err(errors::login_failed)?;
                Ok(PasswordGrantOutcome::Issued(Box::new(issued)))
            }
            Decision::Challenge(challenge) => Ok(PasswordGrantOutcome::Challenged(challenge)),
            Decision::Reject(refusal) => Err(errors::login_failed(OauthRefusal(refusal.reason))),
            Decision::Unavailable(reason) => Err(errors::unavailable(reason)),
        }
    }

    fn find_named_user(
        &self,
        client: &OauthClient,
        user_params: &UserParams<'_>,
    ) -> Result<PasswordGrantUser, Reason> {
        match *user_params {
            UserParams::Username { username, realm } => {
                self.provider.find_user(client, username, realm)
            }
            UserParams::Iam { account, username } => {
                self.provider.find_iam_user(client, account, username)
            }
        }
    }

    /// Reads `method`, `session` and `challenge_response`.
    fn read_second_factor_reply<'a>(
        &self,
        client: &OauthClient,
        params: &'a OauthParams,
        now: Timestamp,
    ) -> SecondFactorReply<'a> {
        let method = params.get("method");
        let Some(response) = params.get("challenge_response") else {
            return match method {
                None | Some(PUSH_METHOD) => SecondFactorReply::RequestPush,
                Some(_) => SecondFactorReply::Absent,
            };
        };
        let session = params.get("session").unwrap_or("");
        let challenge: Option<Box<Challenge>> =
            self.auth.decrypt_state(&challenge_label(client), session);
        // An OTP that was mailed lasts longer than its challenge. So an expired challenge is
        // ignored, and the OTP is checked together with the password.
        if let Some(challenge) = challenge
            && !challenge.has_expired(now)
        {
            return SecondFactorReply::AnsweredChallenge { challenge, answer: response };
        }
        if method == Some(PUSH_METHOD) {
            return SecondFactorReply::PushResult { session, response };
        }
        SecondFactorReply::Otp(response)
    }

    /// Makes the 406 response that asks the client for more than the password.
    pub(super) fn second_factor_required(
        &self,
        client: &OauthClient,
        challenge: &Challenge,
    ) -> HttpResponse {
        let kind = if challenge.is_upstream() { "radius" } else { "otp" };
        // The session of a push is what the client polls with. Any other is the challenge itself.
        let session = match challenge.push_session() {
            Some(push_session) => Some(push_session.to_owned()),
            None => self.auth.encrypt_state(&challenge_label(client), challenge),
        };

        let mut body = Map::new();
        body.insert("challenge".into(), json!(kind));
        body.insert("method".into(), json!(self.challenge_method(challenge)));
        body.insert("status".into(), json!("pending"));
        if let Some(session) = session {
            body.insert("session".into(), json!(session));
        }
        if challenge.is_upstream() {
            body.insert("message".into(), json!(challenge.prompt()));
        }
        json_response(StatusCode::NOT_ACCEPTABLE, &body.into())
    }

    /// Returns the `method` that tells the client where the user's answer will come from. In the
    /// compatible API, `ftk` is a hardware token and `ftm` is an app on a phone.
    fn challenge_method(&self, challenge: &Challenge) -> &'static str {
        if challenge.is_upstream() {
            return "radius";
        }
        if challenge.push_session().is_some() {
            return PUSH_METHOD;
        }
        let view = self.store.view();
        let Some(account) = view.account_by_id(challenge.user()) else {
            return "ftm";
        };
        let form_factor = account.token.as_ref().map(|token| token.form_factor);
        match account.user.code_delivery {
            Some(CodeDelivery::Email) => "email",
            Some(CodeDelivery::Sms) => "sms",
            Some(CodeDelivery::Dual) => "dual",
            None if form_factor == Some(TokenFormFactor::Hardware) => "ftk",
            None => "ftm",
        }
    }
}

/// Returns the address that the client says its user has. Anyone can pose as a public client, so
/// only a client that has proved its secret is believed.
fn reported_user_ip(client: &OauthClient, params: &OauthParams) -> Option<IpAddr> {
    let is_authenticated = client.secret.is_some();
    if !is_authenticated {
        return None;
    }
    let address: IpAddr = params.get("user_ip")?.parse().ok()?;
    Some(address.to_canonical())
}

/// Returns the label under which a challenge is encrypted, so that no other client can hand it
/// back.
fn challenge_label(client: &OauthClient) -> String {
    format!("oauth challenge {}", client.client_id)
}
