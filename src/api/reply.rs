//! What a request ends in, before it is given a format.

use std::collections::BTreeMap;

use hyper::header::{ALLOW, HeaderName};
use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use crate::audit::{Event, Outcome};
use crate::model::Reason;
use crate::remote::Undelivered;
use crate::store::{Invalid, Unavailable};

pub struct Reply {
    pub status: StatusCode,
    pub body: Body,
    /// A path; it is sent as an absolute URL.
    pub location: Option<String>,
    pub headers: Vec<(HeaderName, String)>,
    pub note: Note,
}

pub enum Body {
    Empty,
    Text(String),
    /// One record: `<object>` in XML.
    Object(Value),
    /// Anything else: `<response>` in XML.
    Document(Value),
    /// JSON, whatever format was asked for.
    Json(Value),
    /// With its media type.
    File(&'static str, Vec<u8>),
}

/// What the request's event says.
pub struct Note {
    pub outcome: Outcome,
    pub reason: Reason,
    pub locked: bool,
    pub username: String,
    pub origin: String,
    pub detail: String,
}

impl Reply {
    pub fn new(status: StatusCode, body: Body) -> Self {
        let (outcome, reason) = match status.as_u16() {
            ..400 => (Outcome::Read, Reason::Served),
            403 => (Outcome::Reject, Reason::Forbidden),
            400..500 => (Outcome::Reject, Reason::Refused),
            _ => (Outcome::Error, Reason::Refused),
        };
        let (locked, username, origin, detail) = Default::default();
        let note = Note { outcome, reason, locked, username, origin, detail };
        Self { status, body, location: None, headers: Vec::new(), note }
    }

    pub fn ok(body: Body) -> Self {
        Self::new(StatusCode::OK, body)
    }

    /// One whose event goes to the record of changes.
    pub fn changed(status: StatusCode, body: Body, detail: String) -> Self {
        let mut reply = Self::new(status, body);
        (reply.note.outcome, reply.note.detail) = (Outcome::Change, detail);
        reply
    }

    pub fn with_header(mut self, name: HeaderName, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn because(mut self, reason: Reason) -> Self {
        self.note.reason = reason;
        self
    }

    /// Makes the event that of a login.
    pub fn of_login(mut self, event: &Event<'_>, username: String) -> Self {
        let Event { outcome, reason, locked, .. } = *event;
        self.note = Note { outcome, reason, locked, username, ..self.note };
        self
    }
}

pub type FieldErrors = BTreeMap<&'static str, Vec<String>>;

pub enum Error {
    Fields(FieldErrors),
    Status(StatusCode, String),
    NotFound,
    NotAllowed(Vec<Method>),
    Unavailable(Reason, String),
    Internal,
}

impl Error {
    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::Status(StatusCode::BAD_REQUEST, message.into())
    }

    /// Field errors are listed under `resource`.
    pub fn into_reply(self, resource: &str) -> Reply {
        let error =
            |status, message: &str| Reply::new(status, Body::Document(json!({ "error": message })));
        match self {
            Self::Fields(fields) => {
                Reply::new(StatusCode::BAD_REQUEST, Body::Document(json!({ resource: fields })))
            }
            Self::Status(status, message) => error(status, &message),
            Self::NotFound => Reply::new(StatusCode::NOT_FOUND, Body::Empty),
            Self::NotAllowed(allow) => {
                let names: Vec<_> = allow.iter().map(Method::as_str).collect();
                Reply::new(StatusCode::METHOD_NOT_ALLOWED, Body::Empty)
                    .with_header(ALLOW, names.join(", "))
            }
            Self::Unavailable(reason, message) => {
                error(StatusCode::SERVICE_UNAVAILABLE, &message).because(reason)
            }
            Self::Internal => error(
                StatusCode::INTERNAL_SERVER_ERROR,
                "The request failed; see the server's log.",
            ),
        }
    }
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        match invalid.field {
            _ if invalid.forbidden => Self::Status(StatusCode::FORBIDDEN, invalid.message),
            Some(field) => Self::Fields([(field, vec![invalid.message])].into()),
            None => Self::bad_request(invalid.message),
        }
    }
}

impl From<Undelivered> for Error {
    fn from(fault: Undelivered) -> Self {
        match fault {
            Undelivered::NotSetUp(message) => Self::bad_request(message),
            Undelivered::Refused(message) => Self::bad_request(message),
            Undelivered::Failed(message) => Self::Unavailable(Reason::DeliveryFailed, message),
        }
    }
}

impl From<Unavailable> for Error {
    fn from(error: Unavailable) -> Self {
        Self::Unavailable(Reason::StoreUnavailable, error.to_string())
    }
}
