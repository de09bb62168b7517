//! Signing out at a client's request (OpenID Connect RP-Initiated Logout).

use askama::Template;
use hyper::StatusCode;

use super::authorize::registered;
use super::browser::{self, SIGN_IN};
use super::call::Params;
use super::{Call, Failure, Oauth};
use crate::auth::oauth::{Hint, SignedIn};
use crate::model::Reason;
use crate::net::https::Response;
use crate::page::{self, Notice};

const FORM: &str = "logout";
const DONE: Notice = Notice { title: "Signed out", text: "You can close this page." };

#[derive(Template)]
#[template(path = "oauth_logout.html")]
struct Question<'a> {
    username: &'a str,
    token: String,
}

impl Oauth {
    pub(super) async fn logout(&self, call: &mut Call) -> Result<Response, Failure> {
        let invalid = |text| Failure::new("invalid_request", text, Reason::InvalidToken);
        let (params, browser) = (call.params.clone(), self.signed_in(call).await);
        let Some(token) = params.get("id_token_hint") else {
            // Any site can send a browser here, so its user is asked.
            let browser = browser.ok_or_else(|| invalid("You are not signed in."))?;
            let target = self.logout_target(call, &params, None).await?;
            let token = self.seal_form(call, FORM, &params)?;
            let question = Question { username: &browser.user().name, token };
            return Ok(browser::form_page(&question, target.as_deref()));
        };
        let hint = self.provider.hint(token, call.now).await;
        let hint = hint.ok_or_else(|| invalid("The ID token is not valid."))?;
        let browser = browser.filter(|browser| browser.user().id == hint.user);
        if hint.has_expired && browser.is_none() {
            return Err(invalid("The ID token has expired."));
        }
        self.sign_out(call, &params, browser, Some(hint)).await
    }

    pub(super) async fn confirm_logout(&self, call: &mut Call) -> Result<Response, Failure> {
        let (params, browser) = (self.open_form(call, FORM)?, self.signed_in(call).await);
        self.sign_out(call, &params, browser, None).await
    }

    async fn sign_out(
        &self,
        call: &mut Call,
        params: &Params,
        browser: Option<SignedIn>,
        hint: Option<Hint>,
    ) -> Result<Response, Failure> {
        let target = self.logout_target(call, params, hint.as_ref()).await?;
        self.provider.sign_out(browser.as_ref(), hint.as_ref()).await?;
        let user = browser.as_ref().map(|one| one.user().id).or(hint.map(|hint| hint.user));
        if let Some(user) = user.and_then(|id| self.store.view().get(id).cloned()) {
            call.note.name(&user.name);
        }
        if browser.is_some() {
            call.set_cookie(SIGN_IN, "");
        }
        (call.note.reason, call.note.is_own) = (Reason::SignedOut, true);
        match target {
            Some(uri) => browser::redirect(call, &uri, &[("state", params.get("state"))]),
            None => Ok(page::render(StatusCode::OK, &DONE)),
        }
    }

    /// Where the browser goes afterwards, if anywhere.
    async fn logout_target(
        &self,
        call: &mut Call,
        params: &Params,
        hint: Option<&Hint>,
    ) -> Result<Option<String>, Failure> {
        let client = match params.get("client_id") {
            None => hint.map(|hint| hint.client.clone()),
            Some(id) => {
                let named = self.provider.client(id).await;
                let named =
                    named.filter(|named| hint.is_none_or(|hint| hint.client.id == named.id));
                let text = "The application is not known here, or the ID token is another's.";
                Some(named.ok_or(Failure::new(
                    "invalid_request",
                    text,
                    Reason::UnknownApplication,
                ))?)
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
