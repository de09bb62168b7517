//! What the pages share: cookies, forms that only their own browser can send, and redirects.

use askama::Template;
use hyper::header::{self, HeaderValue};
use hyper::{Method, StatusCode};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::call::OauthCall;
use super::{Oauth, ROOT, errors};
use crate::auth::oauth::SignedInBrowser;
use crate::crypto::random;
use crate::http::HttpError;
use crate::model::{Reason, Timestamp};
use crate::net::https::{self, HttpResponse};
use crate::page;

/// The prefix keeps other hosts of the domain from setting them.
const BROWSER: &str = "__Host-postern-browser";
pub const SIGN_IN: &str = "__Host-postern-sign-in";
const FORM_SECONDS: u64 = 1800;

impl Oauth {
    pub(super) async fn signed_in(&self, call: &OauthCall) -> Option<SignedInBrowser> {
        self.provider.find_signed_in_browser(call.cookie(SIGN_IN)?, call.now).await
    }

    /// The value of a form's field `csrf_token`. It holds all that the next step needs, and opens
    /// only for this `form` and with this browser's cookie.
    pub(super) fn seal_form(
        &self,
        call: &mut OauthCall,
        form: &str,
        state: &impl Serialize,
    ) -> Result<String, HttpError> {
        let browser = call.cookie(BROWSER).map(String::from).unwrap_or_else(|| {
            let new = random::alphanumeric(32);
            call.set_cookie(BROWSER, &new);
            new
        });
        let sealed =
            self.auth.encrypt_state(&format!("oauth form {form} {browser}"), &(call.now, state));
        sealed.ok_or_else(|| errors::unavailable(Reason::Overloaded))
    }

    pub(super) fn open_form<T: DeserializeOwned>(
        &self,
        call: &OauthCall,
        form: &str,
    ) -> Result<T, HttpError> {
        let opened =
            call.cookie(BROWSER).zip(call.params.get("csrf_token")).and_then(|(browser, text)| {
                self.auth
                    .decrypt_state::<(Timestamp, T)>(&format!("oauth form {form} {browser}"), text)
            });
        let fresh = opened.filter(|(made, _)| call.now.is_within(*made, FORM_SECONDS));
        fresh.map(|(_, state)| state).ok_or_else(stale_form)
    }
}

pub fn stale_form() -> HttpError {
    let text =
        "This page has expired, or cookies are blocked. Go back to the application, and try again.";
    errors::refusal("invalid_request", text, Reason::StaleForm).with_status(StatusCode::FORBIDDEN)
}

/// A page whose form may end in a redirect to `target`.
///
/// Chromium holds every redirect after a form to `form-action`, the application's own included, and
/// those may lead anywhere. So the policy can name only schemes.
pub fn form_page(page: &impl Template, target: Option<&str>) -> HttpResponse {
    let mut response = page::render(StatusCode::OK, page);
    let widen = |policy: &HeaderValue| {
        let wider = format!("form-action 'self' https: {}:", target?.split_once(':')?.0);
        HeaderValue::try_from(policy.to_str().ok()?.replace("form-action 'self'", &wider)).ok()
    };
    if let Some(wider) = response.headers().get(header::CONTENT_SECURITY_POLICY).and_then(widen) {
        response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, wider);
    }
    response
}

/// To `uri`, with those of `pairs` that have a value added to its query.
pub fn redirect(
    call: &OauthCall,
    uri: &str,
    pairs: &[(&str, Option<&str>)],
) -> Result<HttpResponse, HttpError> {
    let given = pairs.iter().filter_map(|(name, value)| Some((name, (*value)?)));
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish();
    let joint = if query.is_empty() {
        ""
    } else if uri.contains('?') {
        "&"
    } else {
        "?"
    };
    let location = HeaderValue::try_from(format!("{uri}{joint}{query}"));
    let location = location.map_err(|_| errors::malformed("The address is not valid."))?;
    // RFC 9700, 4.12: only 303 is sure to drop the form, which may hold a password.
    let is_post = call.method == Method::POST;
    let status = if is_post { StatusCode::SEE_OTHER } else { StatusCode::FOUND };
    let mut response = https::response(status, None, "");
    response.headers_mut().insert(header::LOCATION, location);
    response.headers_mut().insert(header::REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    Ok(response)
}

/// The same request, as a GET to one of our own endpoints.
pub fn again(call: &OauthCall, endpoint: &str) -> Result<HttpResponse, HttpError> {
    redirect(call, &format!("{ROOT}/{endpoint}/?{}", call.params.to_query()), &[])
}
