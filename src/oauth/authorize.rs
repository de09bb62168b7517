//! The authorization endpoint: checks a request, and takes it as far as it goes without the user.

use std::sync::Arc;

use super::call::{OauthCall, Params};
use super::login::Step;
use super::{Oauth, browser, errors};
use crate::auth::oauth::SignedInBrowser;
use crate::http::HttpError;
use crate::model::{ClientType, CodeBinding, GrantType, OauthClient, Reason};
use crate::net::https::HttpResponse;

/// Of `nonce`, which is stored with the code.
const MAX_NONCE: usize = 512;

/// A request from a known client, with one of its own addresses. Only then may an error redirect.
pub struct Flow {
    pub client: Arc<OauthClient>,
    pub redirect_uri: String,
    pub params: Params,
}

impl Oauth {
    /// `shows` is false at the endpoint itself, which sends the browser on to the pages.
    pub(super) async fn authorize(
        &self,
        call: &mut OauthCall,
        shows: bool,
    ) -> Result<HttpResponse, HttpError> {
        let flow = self.flow(call, call.params.clone()).await?;
        let scopes = match flow.check() {
            Ok(scopes) => scopes,
            Err(error) => return flow.refuse(call, error),
        };
        let max_age = flow.params.get("max_age").and_then(|age| age.parse().ok());
        let hinted = match flow.params.get("id_token_hint") {
            Some(token) => Some(
                self.provider.verify_id_token_hint(token, call.now).await.map(|hint| hint.user),
            ),
            None => None,
        };
        let signed_in = self.signed_in(call).await.filter(|signed_in| {
            !flow.prompts("login")
                && !flow.prompts("select_account")
                && max_age
                    .is_none_or(|age| call.now < signed_in.authenticated_at().plus_seconds(age))
                && hinted.is_none_or(|user| user == Some(signed_in.user().id))
                && self.provider.is_sufficient_for(signed_in, &flow.client, call.now)
        });
        let (step, error_code) = match &signed_in {
            Some(signed_in) if !self.needs_consent(&flow, signed_in, &scopes) => {
                return self.finish(call, &flow, signed_in, (scopes, false)).await;
            }
            Some(signed_in) => (Step::consent(signed_in), "consent_required"),
            None => (Step::Password, "login_required"),
        };
        if flow.prompts("none") {
            let error =
                errors::refusal(error_code, "The user has to be asked.", Reason::SignInNeeded);
            return flow.refuse(call, error);
        }
        match shows {
            true => self.show(call, &flow, step, ""),
            false => browser::again(call, "login"),
        }
    }

    pub(super) async fn flow(
        &self,
        call: &mut OauthCall,
        params: Params,
    ) -> Result<Flow, HttpError> {
        let client =
            self.provider.find_client(params.require("client_id")?).await.ok_or_else(|| {
                let text = "This application is not known here.";
                errors::refusal("invalid_request", text, Reason::UnknownApplication)
            })?;
        call.note.client.clone_from(&client.name);
        let redirect_uri = registered(&client.redirect_uris, params.require("redirect_uri")?)?;
        Ok(Flow { client, redirect_uri, params })
    }

    pub(super) fn needs_consent(
        &self,
        flow: &Flow,
        signed_in: &SignedInBrowser,
        scopes: &[String],
    ) -> bool {
        flow.prompts("consent")
            || flow.params.get("approval_prompt") == Some("force")
            || !self.provider.has_consent(signed_in.user(), &flow.client, scopes)
    }

    /// Sends the browser back with a code. The flag says that the user has just allowed the scopes.
    pub(super) async fn finish(
        &self,
        call: &mut OauthCall,
        flow: &Flow,
        signed_in: &SignedInBrowser,
        scopes: (Vec<String>, bool),
    ) -> Result<HttpResponse, HttpError> {
        call.note_username(&signed_in.user().name);
        let [challenge, nonce] =
            ["code_challenge", "nonce"].map(|name| flow.params.get(name).map(String::from));
        let binding = CodeBinding {
            redirect_uri: flow.redirect_uri.clone(),
            pkce_challenge: challenge,
            nonce,
        };
        let client = flow.client.clone();
        match self.provider.issue_code(signed_in, client, scopes, binding, call.now).await {
            Ok(code) => {
                call.note_success(Reason::SignedIn);
                flow.answer(call, &[("code", Some(&code))])
            }
            Err(refused) => flow.refuse(call, refused.into()),
        }
    }
}

pub fn registered(uris: &[String], given: &str) -> Result<String, HttpError> {
    uris.iter().find(|uri| *uri == given).cloned().ok_or_else(|| {
        let text = "The application asked to send you to an address that is not registered for it.";
        errors::refusal("invalid_request", text, Reason::UnregisteredRedirect)
    })
}

pub fn check_grant(client: &OauthClient, grant: GrantType) -> Result<(), HttpError> {
    client.grant_types.contains(&grant).then_some(()).ok_or_else(|| {
        let text = "The client may not use this grant.";
        errors::refusal("unauthorized_client", text, Reason::GrantNotAllowed)
    })
}

pub fn scopes(client: &OauthClient, params: &Params) -> Result<Vec<String>, HttpError> {
    client.allowed_scopes(params.get("scope")).ok_or_else(|| {
        errors::refusal(
            "invalid_scope",
            "The client may not ask for that.",
            Reason::GrantNotAllowed,
        )
    })
}

impl Flow {
    /// Returns the scopes that it asks for.
    pub fn check(&self) -> Result<Vec<String>, HttpError> {
        let get = |name| self.params.get(name);
        let unsupported = |error, text| Err(errors::refusal(error, text, Reason::Malformed));
        if self.params.require("response_type")? != "code" {
            return unsupported("unsupported_response_type", "Only code is served.");
        } else if get("request").is_some() {
            return unsupported("request_not_supported", "Request objects are not served.");
        } else if get("request_uri").is_some() {
            return unsupported("request_uri_not_supported", "Request objects are not served.");
        }
        check_grant(&self.client, GrantType::Code)?;
        let is_digest = |text: &str| {
            data_encoding::BASE64URL_NOPAD.decode(text.as_bytes()).is_ok_and(|all| all.len() == 32)
        };
        let has_good_pkce = match (get("code_challenge"), get("code_challenge_method")) {
            (Some(challenge), Some("S256")) => is_digest(challenge),
            (None, None) => self.client.client_type == ClientType::Confidential,
            _ => false,
        };
        let is_prompt = |word| ["login", "consent", "select_account"].contains(&word);
        let rules = [
            (has_good_pkce, "code_challenge is required, with code_challenge_method S256."),
            (
                get("prompt").is_none_or(|all| all == "none" || all.split(' ').all(is_prompt)),
                "prompt must be none alone, or any of login, consent and select_account.",
            ),
            (
                matches!(get("approval_prompt"), None | Some("auto" | "force")),
                "approval_prompt must be auto or force.",
            ),
            (matches!(get("response_mode"), None | Some("query")), "response_mode must be query."),
            (
                get("max_age").is_none_or(|age| age.parse::<u64>().is_ok()),
                "max_age must be a number.",
            ),
            (get("nonce").is_none_or(|nonce| nonce.len() <= MAX_NONCE), "nonce is too long."),
        ];
        match rules.into_iter().find(|(holds, _)| !holds) {
            Some((_, fault)) => Err(errors::malformed(fault)),
            None => scopes(&self.client, &self.params),
        }
    }

    fn prompts(&self, wanted: &str) -> bool {
        self.params.get("prompt").is_some_and(|all| all.split(' ').any(|word| word == wanted))
    }

    pub fn refuse(
        &self,
        call: &mut OauthCall,
        error: HttpError,
    ) -> Result<HttpResponse, HttpError> {
        call.note_failure(error.reason);
        self.answer(call, &[("error", error.code), ("error_description", Some(error.message()))])
    }

    fn answer(
        &self,
        call: &OauthCall,
        pairs: &[(&str, Option<&str>)],
    ) -> Result<HttpResponse, HttpError> {
        // RFC 9207.
        let always = [("state", self.params.get("state")), ("iss", Some(call.issuer.as_str()))];
        browser::redirect(call, &self.redirect_uri, &[pairs, &always].concat())
    }
}
