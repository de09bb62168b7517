//! Pieces of responses that several frontends write.

use hyper::StatusCode;
use hyper::header::{HeaderName, HeaderValue};
use serde_json::Value;

use crate::net::https::{self, HttpResponse};

pub fn json_response(status: StatusCode, body: &Value) -> HttpResponse {
    https::response(status, Some("application/json"), body.to_string())
}

/// Adds headers to a response, leaving out any whose text is not allowed in a header.
pub fn add_headers(
    response: &mut HttpResponse,
    headers: impl IntoIterator<Item = (HeaderName, String)>,
) {
    for (name, text) in headers {
        if let Ok(value) = HeaderValue::try_from(text) {
            response.headers_mut().append(name, value);
        }
    }
}

/// When a browser may send a cookie with a request that another site started.
#[derive(Clone, Copy)]
pub enum SameSite {
    /// The cookie is never sent.
    Strict,
    /// The cookie is sent only when the user follows a link or a redirect.
    Lax,
}

/// Returns the `Set-Cookie` text for a cookie that scripts cannot read, and that lasts until the
/// browser closes. An empty `value` removes the cookie.
pub fn session_cookie(name: &str, value: &str, same_site: SameSite) -> String {
    let same_site = match same_site {
        SameSite::Strict => "Strict",
        SameSite::Lax => "Lax",
    };
    let expiry = if value.is_empty() { "; Max-Age=0" } else { "" };
    format!("{name}={value}; Path=/; Secure; HttpOnly; SameSite={same_site}{expiry}")
}
