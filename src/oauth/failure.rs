//! A refusal: OAuth's word for it, and the reason that only the event gets.

use std::borrow::Cow;
use std::time::Duration;

use askama::Template;
use hyper::StatusCode;
use hyper::header::{self, HeaderValue};
use serde_json::json;

use super::Route;
use crate::auth::oauth::OauthRefusal;
use crate::model::Reason;
use crate::net::https::HttpResponse;
use crate::page;

pub struct Failure {
    status: StatusCode,
    pub error: &'static str,
    pub description: Cow<'static, str>,
    pub reason: Reason,
    retry_after: Option<u64>,
}

#[derive(Template)]
#[template(path = "notice.html")]
struct Page<'a> {
    title: &'a str,
    text: &'a str,
}

impl Failure {
    pub fn new(
        error: &'static str,
        description: impl Into<Cow<'static, str>>,
        reason: Reason,
    ) -> Self {
        let status = match error {
            "invalid_client" | "invalid_token" => StatusCode::UNAUTHORIZED,
            "insufficient_scope" => StatusCode::FORBIDDEN,
            "temporarily_unavailable" => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_REQUEST,
        };
        Self { status, error, description: description.into(), reason, retry_after: None }
    }

    pub fn malformed(description: impl Into<Cow<'static, str>>) -> Self {
        Self::new("invalid_request", description, Reason::Malformed)
    }

    pub fn throttled(wait: Duration) -> Self {
        let text = "Too many failures came from this address. Try again in a minute.";
        let new = Self::new("temporarily_unavailable", text, Reason::Throttled);
        Self { status: StatusCode::TOO_MANY_REQUESTS, retry_after: Some(wait.as_secs() + 1), ..new }
    }

    pub fn unavailable(reason: Reason) -> Self {
        Self::new("temporarily_unavailable", "Try again in a few minutes.", reason)
    }

    /// The same for every `reason` that is the user's own.
    pub fn login(OauthRefusal(reason): OauthRefusal) -> Self {
        Self::unless_outage("invalid_grant", "User authentication failed.", reason).unauthorized()
    }

    pub fn grant(OauthRefusal(reason): OauthRefusal) -> Self {
        Self::unless_outage("invalid_grant", "The code or token is not valid.", reason)
    }

    pub fn token(OauthRefusal(reason): OauthRefusal) -> Self {
        Self::unless_outage("invalid_token", "The access token is not valid.", reason)
    }

    pub fn unless_outage(error: &'static str, description: &'static str, reason: Reason) -> Self {
        match Self::is_outage(reason) {
            true => Self::unavailable(reason),
            false => Self::new(error, description, reason),
        }
    }

    pub fn is_outage(reason: Reason) -> bool {
        matches!(reason, Reason::StoreUnavailable | Reason::Overloaded | Reason::RemoteUnavailable)
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// 401 in place of 400.
    pub fn unauthorized(self) -> Self {
        match self.status {
            StatusCode::BAD_REQUEST => self.with_status(StatusCode::UNAUTHORIZED),
            _ => self,
        }
    }

    pub(super) fn response(&self, route: Route) -> HttpResponse {
        let Self { status, error, description, .. } = self;
        let mut response = match route.is_page() {
            true => page::render(*status, &Page { title: "That did not work", text: description }),
            false => {
                super::json(*status, &json!({ "error": error, "error_description": description }))
            }
        };
        let extra = match *error {
            "invalid_client" => Some((header::WWW_AUTHENTICATE, "Basic realm=\"Postern OAuth\"")),
            "invalid_token" => Some((header::WWW_AUTHENTICATE, "Bearer error=\"invalid_token\"")),
            "insufficient_scope" => {
                Some((header::WWW_AUTHENTICATE, "Bearer error=\"insufficient_scope\""))
            }
            _ if *status == StatusCode::METHOD_NOT_ALLOWED => {
                Some((header::ALLOW, route.methods()))
            }
            _ => None,
        };
        let headers = response.headers_mut();
        headers.extend(extra.map(|(name, value)| (name, HeaderValue::from_static(value))));
        headers.extend(self.retry_after.map(|wait| (header::RETRY_AFTER, HeaderValue::from(wait))));
        response
    }
}

impl From<OauthRefusal> for Failure {
    fn from(OauthRefusal(reason): OauthRefusal) -> Self {
        Self::unless_outage(
            "access_denied",
            "Go back to the application, and sign in again.",
            reason,
        )
    }
}
