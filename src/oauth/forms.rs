//! The forms of the sign-in and sign-out pages.
//!
//! The server keeps nothing while a form is open. All that the next step needs is encrypted into
//! the form's `csrf_token` field, so any node of a cluster can take the submission. The field is
//! bound to a random cookie, so that no other site can submit a form in the user's browser.

use askama::Template;
use hyper::StatusCode;
use hyper::header::{CONTENT_SECURITY_POLICY, HeaderValue};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::call::OauthCall;
use super::{Oauth, errors};
use crate::crypto::random;
use crate::http::HttpError;
use crate::model::{Reason, Timestamp};
use crate::net::https::HttpResponse;
use crate::page;

/// The cookie that binds forms to one browser. Its prefix keeps other hosts in the same domain from
/// setting it.
const BROWSER_COOKIE: &str = "__Host-postern-browser";
const BROWSER_ID_LENGTH: usize = 32;
const FORM_LIFETIME_SECONDS: u64 = 30 * 60;

/// The kinds of form. The token of one kind is of no use in the other.
#[derive(Clone, Copy)]
pub enum FormKind {
    Login,
    Logout,
}

impl FormKind {
    /// Returns the label under which a form's state is encrypted for one browser.
    fn encryption_label(self, browser_id: &str) -> String {
        let name = match self {
            Self::Login => "login",
            Self::Logout => "logout",
        };
        format!("oauth form {name} {browser_id}")
    }
}

impl Oauth {
    /// Encrypts `state` into the value for a form's `csrf_token` field. A browser that has no
    /// cookie yet is given one.
    pub(super) fn encrypt_form_state(
        &self,
        call: &mut OauthCall,
        kind: FormKind,
        state: &impl Serialize,
    ) -> Result<String, HttpError> {
        let label = kind.encryption_label(&get_or_assign_browser_id(call));
        self.auth
            .encrypt_state(&label, &(call.now, state))
            .ok_or_else(|| errors::unavailable(Reason::Overloaded))
    }

    /// Returns the state of a submitted form, if it was made for this browser and has not expired.
    pub(super) fn decrypt_form_state<T: DeserializeOwned>(
        &self,
        call: &OauthCall,
        kind: FormKind,
    ) -> Result<T, HttpError> {
        let browser_id = call.cookie(BROWSER_COOKIE).ok_or_else(stale_form)?;
        let csrf_token = call.params.get("csrf_token").ok_or_else(stale_form)?;
        let label = kind.encryption_label(browser_id);
        let (created_at, state): (Timestamp, T) =
            self.auth.decrypt_state(&label, csrf_token).ok_or_else(stale_form)?;
        if !call.now.is_within(created_at, FORM_LIFETIME_SECONDS) {
            return Err(stale_form());
        }
        Ok(state)
    }
}

fn get_or_assign_browser_id(call: &mut OauthCall) -> String {
    if let Some(browser_id) = call.cookie(BROWSER_COOKIE) {
        return browser_id.to_owned();
    }
    let browser_id = random::alphanumeric(BROWSER_ID_LENGTH);
    call.set_cookie(BROWSER_COOKIE, &browser_id);
    browser_id
}

pub fn stale_form() -> HttpError {
    let description =
        "This page has expired, or cookies are blocked. Go back to the application, and try again.";
    errors::refusal("invalid_request", description, Reason::StaleForm)
        .with_status(StatusCode::FORBIDDEN)
}

/// Renders a page whose form may end in a redirect to `redirect_uri`.
pub fn render_form_page(template: &impl Template, redirect_uri: Option<&str>) -> HttpResponse {
    let mut response = page::render(StatusCode::OK, template);
    if let Some(redirect_uri) = redirect_uri
        && let Some(policy) = response.headers().get(CONTENT_SECURITY_POLICY)
        && let Some(wider_policy) = allow_form_redirect(policy, redirect_uri)
    {
        response.headers_mut().insert(CONTENT_SECURITY_POLICY, wider_policy);
    }
    response
}

/// Widens the `form-action` of a content security policy, so that it allows `redirect_uri`.
///
/// Chromium applies `form-action` to every redirect that follows a form. That includes the client's
/// own redirects, which may lead anywhere. So the policy can name only schemes, and not hosts.
fn allow_form_redirect(policy: &HeaderValue, redirect_uri: &str) -> Option<HeaderValue> {
    let (scheme, _) = redirect_uri.split_once(':')?;
    let wider_directive = format!("form-action 'self' https: {scheme}:");
    let wider_policy = policy.to_str().ok()?.replace("form-action 'self'", &wider_directive);
    HeaderValue::try_from(wider_policy).ok()
}
