//! Signing out at a client's request (OpenID Connect RP-Initiated Logout).

use askama::Template;
use hyper::StatusCode;

use super::authorize::registered;
use super::browser::{self, SIGN_IN};
use super::call::{OauthCall, Params};
use super::{Oauth, errors};
use crate::auth::oauth::{IdTokenHint, SignedInBrowser};
use crate::http::HttpError;
use crate::model::Reason;
use crate::net::https::HttpResponse;
use crate::page::{self, NoticePage};

const FORM: &str = "logout";
const DONE: NoticePage = NoticePage { title: "Signed out", text: "You can close this page." };

#[derive(Template)]
#[template(path = "oauth_logout.html")]
struct Question<'a> {
    username: &'a str,
    token: String,
}

impl Oauth {
    pub(super) async fn logout(&self, call: &mut OauthCall) -> Result<HttpResponse, HttpError> {
        let (params, browser) = (call.params.clone(), self.signed_in(call).await);
        match (browser, self.logout_hint(call, &params).await?) {
            // Any site can send a browser here, so its user is asked.
            (Some(browser), hint) if !hint.iter().any(|hint| browser.is_named_by(hint)) => {
                let target = self.logout_target(call, &params, hint.as_ref()).await?;
                let token = self.seal_form(call, FORM, &params)?;
                let question = Question { username: &browser.user().name, token };
                Ok(browser::form_page(&question, target.as_deref()))
            }
            (None, None) => Err(invalid("You are not signed in.")),
            (None, Some(hint)) if hint.has_expired => Err(invalid("The ID token has expired.")),
            (browser, hint) => self.sign_out(call, &params, browser, hint).await,
        }
    }

    pub(super) async fn confirm_logout(
        &self,
        call: &mut OauthCall,
    ) -> Result<HttpResponse, HttpError> {
        let (params, browser) = (self.open_form(call, FORM)?, self.signed_in(call).await);
        let is_own = |hint: &IdTokenHint| browser.iter().any(|own| own.user().id == hint.user);
        let hint = self.logout_hint(call, &params).await?;
        let hint = hint.filter(|hint| !hint.has_expired || is_own(hint));
        self.sign_out(call, &params, browser, hint).await
    }

    async fn logout_hint(
        &self,
        call: &OauthCall,
        params: &Params,
    ) -> Result<Option<IdTokenHint>, HttpError> {
        let Some(token) = params.get("id_token_hint") else { return Ok(None) };
        let hint = self.provider.verify_id_token_hint(token, call.now).await;
        hint.map(Some).ok_or_else(|| invalid("The ID token is not valid."))
    }

    async fn sign_out(
        &self,
        call: &mut OauthCall,
        params: &Params,
        browser: Option<SignedInBrowser>,
        hint: Option<IdTokenHint>,
    ) -> Result<HttpResponse, HttpError> {
        let target = self.logout_target(call, params, hint.as_ref()).await?;
        self.provider.sign_out(browser.as_ref(), hint.as_ref()).await?;
        let user = browser.as_ref().map(|one| one.user().id).or(hint.map(|hint| hint.user));
        if let Some(user) = user.and_then(|id| self.store.view().get(id).cloned()) {
            call.note_username(&user.name);
        }
        if browser.is_some() {
            call.set_cookie(SIGN_IN, "");
        }
        call.note.reason = Reason::SignedOut;
        call.has_own_event = true;
        match target {
            Some(uri) => browser::redirect(call, &uri, &[("state", params.get("state"))]),
            None => Ok(page::render(StatusCode::OK, &DONE)),
        }
    }

    /// Where the browser goes afterwards, if anywhere.
    async fn logout_target(
        &self,
        call: &mut OauthCall,
        params: &Params,
        hint: Option<&IdTokenHint>,
    ) -> Result<Option<String>, HttpError> {
        let client = match params.get("client_id") {
            None => hint.map(|hint| hint.client.clone()),
            Some(id) => {
                let named = self.provider.find_client(id).await;
                let named =
                    named.filter(|named| hint.is_none_or(|hint| hint.client.id == named.id));
                let text = "The application is not known here, or the ID token is another's.";
                Some(named.ok_or_else(|| {
                    errors::refusal("invalid_request", text, Reason::UnknownApplication)
                })?)
            }
        };
        let client = client.unwrap_or_default();
        call.note.client.clone_from(&client.name);
        params
            .get("post_logout_redirect_uri")
            .map(|uri| registered(&client.logout_uris, uri))
            .transpose()
    }
}

fn invalid(text: &'static str) -> HttpError {
    errors::refusal("invalid_request", text, Reason::InvalidToken)
}
