//! The JSON calls that the console and the portal make for signing in and for the user's own
//! account: what a handler is given, and what it returns.

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hyper::StatusCode;
use hyper::header::SET_COOKIE;
use serde::Deserialize;
use serde_json::{Value, json};
use zeroize::Zeroize;

use super::Web;
use crate::audit::{Event, EventOutcome};
use crate::crypto::webauthn::RegistrationResponse;
use crate::http::{
    BodyLimits, HttpCall, HttpError, SameSite, add_headers, json_response, session_cookie,
};
use crate::model::{Reason, Timestamp};
use crate::net::https::HttpResponse;
use crate::page::session::{SessionHeaders, WebApp};
use crate::provision::ProvisionContext;
use crate::store::{Transaction, ValidationError};

const BODY_LIMITS: BodyLimits =
    BodyLimits { max_bytes: 32 << 10, timeout: Duration::from_secs(10) };

/// All that a person is told about a failure on the server's side.
const TRY_AGAIN_LATER: &str = "That did not work. Try again in a few minutes.";

/// An [`HttpCall`] with what only the console and the portal know about it.
pub struct WebCall {
    http: HttpCall,
    pub app: WebApp,
    pub input: CallInput,
    /// Set once a handler has made an event for this call. If none does, the router records one.
    has_event: AtomicBool,
}

/// The fields that a call's body may have. Each handler reads those that it needs.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct CallInput {
    pub username: String,
    /// The password to sign in with, or the new one in a call that sets a password.
    pub password: String,
    pub current_password: String,
    /// An OTP of the token that is being enrolled, or the second OTP of a resynchronization.
    pub code: String,
    /// An OTP of the user's present second factor, or the first OTP of a resynchronization.
    pub current_code: String,
    /// What the user typed in answer to a challenge, or to their recovery question.
    pub answer: String,
    /// A security key's answer to a question, as JSON.
    pub assertion: String,
    /// The ticket from an earlier reply, which this call carries on from.
    pub ticket: String,
    /// The secret code from a password link or an activation link, without the rest of the URL.
    pub link: String,
    /// The name for a security key that is being added.
    pub name: String,
    /// The id of the security key to remove.
    pub id: u32,
    /// A new security key's response to the registration challenge.
    pub key: Option<RegistrationResponse>,
}

impl CallInput {
    pub async fn read(call: &mut HttpCall) -> Result<Self, HttpError> {
        let invalid = || HttpError::bad_request("The body must be JSON of at most 32 KiB.");
        let bytes = call.read_body(BODY_LIMITS).await.map_err(|_| invalid())?;
        serde_json::from_slice(&bytes).map_err(|_| invalid())
    }
}

impl WebCall {
    pub fn new(http: HttpCall, app: WebApp, input: CallInput) -> Self {
        Self { http, app, input, has_event: AtomicBool::new(false) }
    }

    /// Starts an event about this call, which the handler must then record.
    pub fn event(&self, outcome: EventOutcome, reason: Reason) -> Event<'static> {
        self.attribute(self.http.event(outcome, reason))
    }

    /// Marks an event that was made elsewhere, such as a login's, as coming from this call.
    pub fn attribute<'a>(&self, event: Event<'a>) -> Event<'a> {
        self.has_event.store(true, Ordering::Relaxed);
        Event { client: self.app_name(), address: Some(self.client_address), ..event }
    }

    pub fn has_event(&self) -> bool {
        self.has_event.load(Ordering::Relaxed)
    }

    /// Returns the name that events show as the client.
    pub fn app_name(&self) -> &'static str {
        match self.app {
            WebApp::Console => "console",
            WebApp::Portal => "portal",
        }
    }

    pub fn session_headers(&self) -> SessionHeaders<'_> {
        self.app.session_headers(&self.headers)
    }
}

impl Deref for WebCall {
    type Target = HttpCall;

    fn deref(&self) -> &HttpCall {
        &self.http
    }
}

impl Drop for WebCall {
    fn drop(&mut self) {
        self.input.password.zeroize();
        self.input.current_password.zeroize();
        self.input.answer.zeroize();
    }
}

pub type CallResult = Result<CallReply, HttpError>;

pub struct CallReply {
    pub body: Value,
    /// A new value for the session cookie. An empty one removes the cookie.
    pub cookie: Option<String>,
}

impl From<Value> for CallReply {
    fn from(body: Value) -> Self {
        Self { body, cookie: None }
    }
}

impl CallReply {
    /// Makes the reply of a call that has nothing to report but its success.
    pub fn empty() -> Self {
        json!({}).into()
    }

    pub fn into_response(self, app: WebApp) -> HttpResponse {
        let mut response = json_response(StatusCode::OK, &self.body);
        if let Some(value) = self.cookie {
            let cookie = session_cookie(app.cookie_name(), &value, SameSite::Strict);
            add_headers(&mut response, [(SET_COOKIE, cookie)]);
        }
        response
    }
}

/// Makes the error for a failure on the server's side.
pub fn temporary_failure() -> HttpError {
    HttpError::new(StatusCode::SERVICE_UNAVAILABLE, TRY_AGAIN_LATER)
}

/// Writes an error as the pages' scripts expect it: either `fields` or `error`.
pub fn error_response(error: HttpError) -> HttpResponse {
    let body = if !error.field_errors.is_empty() {
        json!({ "fields": error.field_errors })
    } else if error.status == StatusCode::SERVICE_UNAVAILABLE {
        // The error's own message may describe the server's disk or database.
        json!({ "error": TRY_AGAIN_LATER })
    } else {
        json!({ "error": error.message() })
    };
    let mut response = json_response(error.status, &body);
    add_headers(&mut response, error.headers);
    response
}

impl Web {
    /// Writes a change, and waits until it is synced. `edit` first has a dry run, so that its
    /// Argon2 work holds up no other writer.
    pub(super) async fn write_change(
        &self,
        now: Timestamp,
        edit: impl Fn(&mut Transaction, ProvisionContext<'_>) -> Result<(), ValidationError>
        + Send
        + 'static,
    ) -> Result<(), HttpError> {
        let _permit = self.change_permits.acquire().await;
        let store = self.store.clone();
        let auth = self.auth.clone();
        let write = tokio::task::spawn_blocking(move || {
            let prepared = store.prepare_write(move |transaction, _| {
                edit(transaction, auth.provision_context(now)).map_err(HttpError::from)
            })?;
            prepared.commit(&store)
        });
        let ((), ticket) = write.await.map_err(|_| temporary_failure())??;
        Ok(self.store.wait_for_sync(ticket).await?)
    }
}
