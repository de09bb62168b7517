//! A request to an OAuth endpoint, with its parameters.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use hyper::header::{AUTHORIZATION, HeaderName, SET_COOKIE};
use hyper::{Method, StatusCode};

use super::params::OauthParams;
use super::{ISSUER_PATH, errors};
use crate::audit::EventOutcome;
use crate::http::{BodyError, BodyLimits, HttpCall, HttpError, SameSite, session_cookie};
use crate::model::{ExternalAddress, OauthClient, Reason, WebSettings};
use crate::store::Snapshot;

const BODY_LIMITS: BodyLimits =
    BodyLimits { max_bytes: 64 << 10, timeout: Duration::from_secs(10) };
const MAX_QUERY_BYTES: usize = 16 << 10;
/// An event quotes at most this many characters of a username.
const MAX_LOGGED_USERNAME_CHARS: usize = 512;
const TOO_LONG: &str = "The request is too long.";

/// An [`HttpCall`] with what only OAuth knows about it.
pub struct OauthCall {
    http: HttpCall,
    /// The parameters in the body of a POST, or in the query of any other request.
    pub params: OauthParams,
    /// The URL that identifies this server in tokens and in the discovery document.
    pub issuer: String,
    /// True if the event gets a line of its own in the log, and is not summed with similar ones.
    pub has_own_event: bool,
    /// Headers for the response, which are sent even if the handler fails.
    pub response_headers: Vec<(HeaderName, String)>,
}

impl Deref for OauthCall {
    type Target = HttpCall;

    fn deref(&self) -> &HttpCall {
        &self.http
    }
}

impl DerefMut for OauthCall {
    fn deref_mut(&mut self) -> &mut HttpCall {
        &mut self.http
    }
}

impl OauthCall {
    pub fn new(mut http: HttpCall, view: &Snapshot) -> Self {
        http.trust_proxies(&view.singleton::<WebSettings>());
        let external_origin = view.singleton::<ExternalAddress>().origin();
        let origin = external_origin.as_ref().unwrap_or(&http.origin);
        Self {
            issuer: format!("{origin}{ISSUER_PATH}"),
            http,
            params: OauthParams::default(),
            has_own_event: false,
            response_headers: Vec::new(),
        }
    }

    /// Fills in [`Self::params`].
    pub async fn read_params(&mut self) -> Result<(), HttpError> {
        if self.method != Method::POST {
            if self.raw_query().len() > MAX_QUERY_BYTES {
                return Err(errors::malformed(TOO_LONG).with_status(StatusCode::URI_TOO_LONG));
            }
            self.params = OauthParams::from_form(self.raw_query().as_bytes())?;
            return Ok(());
        }
        let bytes = self.read_body(BODY_LIMITS).await.map_err(unreadable_body)?;
        // The Content-Type is no guide, since curl calls JSON a form unless it is told otherwise.
        let looks_like_json = bytes.trim_ascii_start().starts_with(b"{");
        self.params = if looks_like_json {
            OauthParams::from_json(&bytes)?
        } else {
            OauthParams::from_form(&bytes)?
        };
        Ok(())
    }

    /// Returns the credentials in the `Authorization` header, if it uses `scheme`.
    pub fn authorization(&self, scheme: &str) -> Option<&str> {
        let (sent_scheme, credentials) = self.header(AUTHORIZATION)?.split_once(' ')?;
        sent_scheme.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
    }

    /// Sets a cookie that lasts until the browser closes. An empty `value` removes it.
    pub fn set_cookie(&mut self, name: &str, value: &str) {
        self.response_headers.push((SET_COOKIE, session_cookie(name, value, SameSite::Lax)));
    }

    pub fn note_username(&mut self, username: &str) {
        self.note.username = username.chars().take(MAX_LOGGED_USERNAME_CHARS).collect();
    }

    pub fn note_client(&mut self, client: &OauthClient) {
        self.note.client.clone_from(&client.name);
    }

    /// Makes the event a success. If a login was accepted on the way, its reason is kept.
    pub fn note_success(&mut self, reason: Reason) {
        if self.note.outcome != EventOutcome::Accept {
            self.note.outcome = EventOutcome::Accept;
            self.note.reason = reason;
        }
    }

    /// Makes the event a failure. If a login was rejected on the way, its reason is kept.
    pub fn note_failure(&mut self, reason: Reason) {
        if self.has_own_event && self.note.outcome == EventOutcome::Reject {
            return;
        }
        self.note.outcome =
            if reason.is_outage() { EventOutcome::Error } else { EventOutcome::Reject };
        self.note.reason = reason;
    }
}

fn unreadable_body(error: BodyError) -> HttpError {
    let description = match error {
        BodyError::TooLarge { .. } => TOO_LONG,
        BodyError::TimedOut { .. } => "The body came too slowly.",
        BodyError::Truncated => "The body was cut short.",
    };
    errors::malformed(description).with_status(error.status())
}
