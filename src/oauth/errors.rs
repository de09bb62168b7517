//! OAuth's errors (RFC 6749, 5.2), and how they are written for applications and for browsers.
//!
//! Each has OAuth's code and a description for the client, and a reason that only the event gets.

use std::time::Duration;

use askama::Template;
use hyper::StatusCode;
use hyper::header::WWW_AUTHENTICATE;
use serde_json::json;

use crate::auth::oauth::OauthRefusal;
use crate::http::{HttpError, add_headers, json_response};
use crate::model::Reason;
use crate::net::https::HttpResponse;
use crate::page;

/// Makes the error that OAuth calls `code`, with the status and challenge that go with that code.
pub fn refusal(code: &'static str, description: impl ToString, reason: Reason) -> HttpError {
    let error = HttpError { code: Some(code), reason, ..HttpError::bad_request(description) };
    match code {
        "invalid_client" => error
            .with_status(StatusCode::UNAUTHORIZED)
            .with_header(WWW_AUTHENTICATE, "Basic realm=\"Postern OAuth\""),
        "invalid_token" => error
            .with_status(StatusCode::UNAUTHORIZED)
            .with_header(WWW_AUTHENTICATE, "Bearer error=\"invalid_token\""),
        "insufficient_scope" => error
            .with_status(StatusCode::FORBIDDEN)
            .with_header(WWW_AUTHENTICATE, "Bearer error=\"insufficient_scope\""),
        "temporarily_unavailable" => error.with_status(StatusCode::SERVICE_UNAVAILABLE),
        _ => error,
    }
}

pub fn malformed(description: impl ToString) -> HttpError {
    refusal("invalid_request", description, Reason::Malformed)
}

/// Puts the router's 405 into OAuth's words, and keeps its `Allow` header.
pub fn wrong_method(error: HttpError) -> HttpError {
    let description = "That method is not served here.";
    HttpError { status: error.status, headers: error.headers, ..malformed(description) }
}

pub fn throttled(wait: Duration) -> HttpError {
    let description = "Too many failures came from this address. Try again in a minute.";
    refusal("temporarily_unavailable", description, Reason::Throttled)
        .with_status(StatusCode::TOO_MANY_REQUESTS)
        .with_retry_after(wait)
}

pub fn unavailable(reason: Reason) -> HttpError {
    refusal("temporarily_unavailable", "Try again in a few minutes.", reason)
}

/// Refuses a login. The client is told the same whatever was wrong with the user or the password.
pub fn login_failed(OauthRefusal(reason): OauthRefusal) -> HttpError {
    unauthorized(unless_outage("invalid_grant", "User authentication failed.", reason))
}

pub fn invalid_grant(OauthRefusal(reason): OauthRefusal) -> HttpError {
    unless_outage("invalid_grant", "The code or token is not valid.", reason)
}

pub fn invalid_token(OauthRefusal(reason): OauthRefusal) -> HttpError {
    unless_outage("invalid_token", "The access token is not valid.", reason)
}

/// Turns a 400 into a 401, and leaves any other status as it is. RFC 6749 has 400 for wrong
/// credentials, but the API that Postern is compatible with has 401.
pub fn unauthorized(error: HttpError) -> HttpError {
    match error.status {
        StatusCode::BAD_REQUEST => error.with_status(StatusCode::UNAUTHORIZED),
        _ => error,
    }
}

/// Makes the error `code`, unless the server is to blame, so that trying again may work.
fn unless_outage(code: &'static str, description: &'static str, reason: Reason) -> HttpError {
    if reason.is_outage() { unavailable(reason) } else { refusal(code, description, reason) }
}

impl From<OauthRefusal> for HttpError {
    fn from(OauthRefusal(reason): OauthRefusal) -> Self {
        unless_outage("access_denied", "Go back to the application, and sign in again.", reason)
    }
}

/// Writes an error for an application.
pub fn to_json_response(error: HttpError) -> HttpResponse {
    let code = error.code.unwrap_or("server_error");
    let body = json!({ "error": code, "error_description": error.message() });
    let mut response = json_response(error.status, &body);
    add_headers(&mut response, error.headers);
    response
}

#[derive(Template)]
#[template(path = "notice.html")]
struct ErrorPage<'a> {
    title: &'a str,
    text: &'a str,
}

/// Writes an error for a person.
pub fn to_page_response(error: HttpError) -> HttpResponse {
    let error_page = ErrorPage { title: "That did not work", text: error.message() };
    let mut response = page::render(error.status, &error_page);
    add_headers(&mut response, error.headers);
    response
}
