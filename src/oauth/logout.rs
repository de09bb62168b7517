//! Signs a user out at a client's request (OpenID Connect RP-Initiated Logout).

use std::sync::Arc;

use askama::Template;
use hyper::StatusCode;

use super::call::OauthCall;
use super::forms::{FormKind, render_form_page};
use super::params::OauthParams;
use super::{Oauth, OauthResult, SIGN_IN_COOKIE, errors, redirect};
use crate::auth::oauth::{IdTokenHint, SignedInBrowser};
use crate::http::HttpError;
use crate::model::{OauthClient, Reason};
use crate::page::{self, NoticePage};

const SIGNED_OUT_PAGE: NoticePage =
    NoticePage { title: "Signed out", text: "You can close this page." };

#[derive(Template)]
#[template(path = "oauth_logout.html")]
struct ConfirmLogoutPage<'a> {
    username: &'a str,
    csrf_token: String,
}

impl Oauth {
    /// Serves the end-session endpoint. It signs the user out at once if the `id_token_hint` shows
    /// that their own client sent the request, and otherwise asks them first.
    pub(super) async fn logout(&self, call: &mut OauthCall) -> OauthResult {
        let params = call.params.clone();
        let browser = self.signed_in_browser(call).await;
        let hint = self.read_logout_hint(call, &params).await?;

        if let Some(browser) = &browser {
            // Any site can send a browser here, but only a client has an ID token of its sign-in.
            if !hint.as_ref().is_some_and(|hint| browser.is_named_by(hint)) {
                return self.ask_to_confirm_logout(call, &params, browser, hint.as_ref()).await;
            }
        } else {
            // The hint is now the only proof of who is signing out.
            let hint = hint.as_ref().ok_or_else(|| invalid_logout("You are not signed in."))?;
            if hint.has_expired {
                return Err(invalid_logout("The ID token has expired."));
            }
        }
        self.sign_out(call, &params, browser, hint).await
    }

    /// Handles the form of the page that asks whether to sign out.
    pub(super) async fn confirm_logout(&self, call: &mut OauthCall) -> OauthResult {
        let params: OauthParams = self.decrypt_form_state(call, FormKind::Logout)?;
        let browser = self.signed_in_browser(call).await;
        let hint = self.read_logout_hint(call, &params).await?;
        // An expired ID token counts only in the browser of its own user.
        let browser_user = browser.as_ref().map(|browser| browser.user().id);
        let hint = hint.filter(|hint| !hint.has_expired || browser_user == Some(hint.user));
        self.sign_out(call, &params, browser, hint).await
    }

    async fn read_logout_hint(
        &self,
        call: &OauthCall,
        params: &OauthParams,
    ) -> Result<Option<IdTokenHint>, HttpError> {
        let Some(id_token) = params.get("id_token_hint") else {
            return Ok(None);
        };
        match self.provider.verify_id_token_hint(id_token, call.now).await {
            Some(hint) => Ok(Some(hint)),
            None => Err(invalid_logout("The ID token is not valid.")),
        }
    }

    async fn ask_to_confirm_logout(
        &self,
        call: &mut OauthCall,
        params: &OauthParams,
        browser: &SignedInBrowser,
        hint: Option<&IdTokenHint>,
    ) -> OauthResult {
        let redirect_uri = self.post_logout_redirect_uri(call, params, hint).await?;
        let csrf_token = self.encrypt_form_state(call, FormKind::Logout, params)?;
        let template = ConfirmLogoutPage { username: &browser.user().name, csrf_token };
        Ok(render_form_page(&template, redirect_uri.as_deref()))
    }

    async fn sign_out(
        &self,
        call: &mut OauthCall,
        params: &OauthParams,
        browser: Option<SignedInBrowser>,
        hint: Option<IdTokenHint>,
    ) -> OauthResult {
        let redirect_uri = self.post_logout_redirect_uri(call, params, hint.as_ref()).await?;
        self.provider.sign_out(browser.as_ref(), hint.as_ref()).await?;
        if browser.is_some() {
            call.set_cookie(SIGN_IN_COOKIE, "");
        }

        let user_id = browser.map(|browser| browser.user().id).or(hint.map(|hint| hint.user));
        if let Some(user_id) = user_id
            && let Some(user) = self.store.view().get(user_id)
        {
            call.note_username(&user.name);
        }
        call.note.reason = Reason::SignedOut;
        call.has_own_event = true;

        match redirect_uri {
            Some(uri) => redirect::to_uri(call, &uri, &[("state", params.get("state"))]),
            None => Ok(page::render(StatusCode::OK, &SIGNED_OUT_PAGE)),
        }
    }

    /// Returns where the client wants the browser sent afterwards, if anywhere. The URI must be
    /// registered for that client, so a request that names no client cannot have one.
    async fn post_logout_redirect_uri(
        &self,
        call: &mut OauthCall,
        params: &OauthParams,
        hint: Option<&IdTokenHint>,
    ) -> Result<Option<String>, HttpError> {
        let client = self.find_logout_client(params, hint).await?;
        let mut registered_uris: &[String] = &[];
        if let Some(client) = &client {
            call.note_client(client);
            registered_uris = &client.logout_uris;
        }
        let Some(requested_uri) = params.get("post_logout_redirect_uri") else {
            return Ok(None);
        };
        redirect::require_registered(registered_uris, requested_uri).map(Some)
    }

    /// Finds the client that `client_id` or the hint names. If both do, they must agree.
    async fn find_logout_client(
        &self,
        params: &OauthParams,
        hint: Option<&IdTokenHint>,
    ) -> Result<Option<Arc<OauthClient>>, HttpError> {
        let Some(client_id) = params.get("client_id") else {
            return Ok(hint.map(|hint| hint.client.clone()));
        };
        if let Some(client) = self.provider.find_client(client_id).await
            && hint.is_none_or(|hint| hint.client.id == client.id)
        {
            return Ok(Some(client));
        }
        let description = "The application is not known here, or the ID token is another's.";
        Err(errors::refusal("invalid_request", description, Reason::UnknownApplication))
    }
}

fn invalid_logout(description: &'static str) -> HttpError {
    errors::refusal("invalid_request", description, Reason::InvalidToken)
}
