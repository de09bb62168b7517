//! Redirects a browser, either back to a client or on to another of Postern's endpoints.

use hyper::header::{HeaderValue, LOCATION, REFERRER_POLICY};
use hyper::{Method, StatusCode};

use super::call::OauthCall;
use super::{ISSUER_PATH, OauthResult, errors};
use crate::http::HttpError;
use crate::model::Reason;
use crate::net::https;

/// Returns `requested_uri` if it is exactly one of `registered_uris` (RFC 9700, 4.1.3).
pub fn require_registered(
    registered_uris: &[String],
    requested_uri: &str,
) -> Result<String, HttpError> {
    registered_uris.iter().find(|uri| *uri == requested_uri).cloned().ok_or_else(|| {
        let description =
            "The application asked to send you to an address that is not registered for it.";
        errors::refusal("invalid_request", description, Reason::UnregisteredRedirect)
    })
}

/// Redirects to `uri`, and adds to its query those of `params` that have a value.
pub fn to_uri(call: &OauthCall, uri: &str, params: &[(&str, Option<&str>)]) -> OauthResult {
    let location = HeaderValue::try_from(append_query(uri, params))
        .map_err(|_| errors::malformed("The address is not valid."))?;
    // Only a 303 is sure to make the browser drop a form, which may hold a password (RFC 9700,
    // 4.12).
    let status =
        if call.method == Method::POST { StatusCode::SEE_OTHER } else { StatusCode::FOUND };
    let mut response = https::response(status, None, "");
    response.headers_mut().insert(LOCATION, location);
    response.headers_mut().insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    Ok(response)
}

/// Has the browser send the same parameters again, as a GET to one of the OAuth endpoints.
pub fn repeat_as_get(call: &OauthCall, endpoint: &str) -> OauthResult {
    let uri = format!("{ISSUER_PATH}/{endpoint}/?{}", call.params.to_query());
    to_uri(call, &uri, &[])
}

fn append_query(uri: &str, params: &[(&str, Option<&str>)]) -> String {
    let mut serializer = form_urlencoded::Serializer::new(String::new());
    for (name, value) in params {
        if let Some(value) = value {
            serializer.append_pair(name, value);
        }
    }
    let query = serializer.finish();
    if query.is_empty() {
        return uri.to_owned();
    }
    // A registered URI may have a query of its own, which must be kept (RFC 6749, 3.1.2).
    let separator = if uri.contains('?') { '&' } else { '?' };
    format!("{uri}{separator}{query}")
}
