//! The authorization endpoint (RFC 6749, 3.1). It takes a request as far as it can go without the
//! user: to a code if the browser is signed in and has consent, and otherwise to a page.

use super::authorization_request::AuthorizationRequest;
use super::call::OauthCall;
use super::login_pages::LoginStep;
use super::params::OauthParams;
use super::{Oauth, OauthResult, errors, redirect};
use crate::auth::oauth::{CodeRequest, ConsentStep, SignedInBrowser};
use crate::http::HttpError;
use crate::model::{Id, Reason, Timestamp, User};

/// The two paths at which a browser can arrive with an authorization request.
#[derive(Clone, Copy)]
pub enum EntryPath {
    /// `authorize/` shows no page itself, and redirects to `login/` if the user must be asked.
    Authorize,
    /// `login/` shows the pages.
    Login,
}

impl Oauth {
    pub(super) async fn authorize(&self, call: &mut OauthCall, entry: EntryPath) -> OauthResult {
        let request = self.read_authorization_request(call, call.params.clone()).await?;
        let scopes = match request.validate() {
            Ok(scopes) => scopes,
            Err(error) => return request.redirect_with_error(call, error),
        };

        let step = match self.reusable_sign_in(call, &request).await {
            None => LoginStep::Password,
            Some(browser) => {
                if !self.needs_consent(&request, &browser, &scopes) {
                    let consent = ConsentStep::Skipped;
                    return self.send_code(call, &request, &browser, scopes, consent).await;
                }
                LoginStep::consent(&browser)
            }
        };
        if request.forbids_interaction() {
            return request.redirect_with_error(call, interaction_required(&step));
        }
        match entry {
            EntryPath::Authorize => redirect::repeat_as_get(call, "login"),
            EntryPath::Login => self.show_login_step(call, &request, &step, None),
        }
    }

    /// Finds the client that `params` name, and checks their redirect URI.
    pub(super) async fn read_authorization_request(
        &self,
        call: &mut OauthCall,
        params: OauthParams,
    ) -> Result<AuthorizationRequest, HttpError> {
        let Some(client) = self.provider.find_client(params.require("client_id")?).await else {
            let description = "This application is not known here.";
            return Err(errors::refusal(
                "invalid_request",
                description,
                Reason::UnknownApplication,
            ));
        };
        call.note_client(&client);
        AuthorizationRequest::new(client, params)
    }

    /// Returns the browser's sign-in, if it can serve this request without a new login.
    async fn reusable_sign_in(
        &self,
        call: &OauthCall,
        request: &AuthorizationRequest,
    ) -> Option<SignedInBrowser> {
        let browser = self.signed_in_browser(call).await?;
        let is_too_old = request
            .max_age_seconds()
            .is_some_and(|max_age| call.now >= browser.authenticated_at().plus_seconds(max_age));
        if request.forces_login() || is_too_old {
            return None;
        }
        if !self.is_expected_user(request, browser.user().id, call.now).await {
            return None;
        }
        self.provider.is_sufficient_for(&browser, &request.client, call.now).then_some(browser)
    }

    /// Returns false if the request has an `id_token_hint` that is not valid, or is another user's.
    pub(super) async fn is_expected_user(
        &self,
        request: &AuthorizationRequest,
        user: Id<User>,
        now: Timestamp,
    ) -> bool {
        let Some(id_token) = request.params.get("id_token_hint") else {
            return true;
        };
        let hint = self.provider.verify_id_token_hint(id_token, now).await;
        hint.is_some_and(|hint| hint.user == user)
    }

    pub(super) fn needs_consent(
        &self,
        request: &AuthorizationRequest,
        browser: &SignedInBrowser,
        scopes: &[String],
    ) -> bool {
        request.forces_consent()
            || !self.provider.has_consent(browser.user(), &request.client, scopes)
    }

    /// Ends a sign-in by sending the browser back to the client with an authorization code.
    pub(super) async fn send_code(
        &self,
        call: &mut OauthCall,
        request: &AuthorizationRequest,
        browser: &SignedInBrowser,
        scopes: Vec<String>,
        consent: ConsentStep,
    ) -> OauthResult {
        call.note_username(&browser.user().name);
        let code_request = CodeRequest {
            client: request.client.clone(),
            scopes,
            consent,
            binding: request.code_binding(),
        };
        match self.provider.issue_code(browser, code_request, call.now).await {
            Ok(code) => {
                call.note_success(Reason::SignedIn);
                request.redirect_with_code(call, &code)
            }
            Err(refusal) => request.redirect_with_error(call, refusal.into()),
        }
    }
}

/// Makes the error for a request with `prompt=none` that needs the page of `step` (OpenID Connect
/// Core, 3.1.2.6).
fn interaction_required(step: &LoginStep) -> HttpError {
    let code = match step {
        LoginStep::Consent { .. } => "consent_required",
        LoginStep::Password | LoginStep::Challenge(_) => "login_required",
    };
    errors::refusal(code, "The user has to be asked.", Reason::SignInNeeded)
}
