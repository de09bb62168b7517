//! What a request ends in, before it is given a format.

use std::collections::BTreeMap;

use hyper::header::{ALLOW, HeaderName};
use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use crate::audit::{Event, EventOutcome};
use crate::model::Reason;
use crate::remote::DeliveryError;
use crate::store::{StoreUnavailable, ValidationError};

pub struct ApiReply {
    pub status: StatusCode,
    pub body: ApiReplyBody,
    /// A path; it is sent as an absolute URL.
    pub location: Option<String>,
    pub headers: Vec<(HeaderName, String)>,
    pub audit_note: AuditNote,
}

pub enum ApiReplyBody {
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
pub struct AuditNote {
    pub outcome: EventOutcome,
    pub reason: Reason,
    pub locked: bool,
    pub username: String,
    pub origin: String,
    pub detail: String,
}

impl ApiReply {
    pub fn new(status: StatusCode, body: ApiReplyBody) -> Self {
        let (outcome, reason) = match status.as_u16() {
            ..400 => (EventOutcome::Read, Reason::Served),
            403 => (EventOutcome::Reject, Reason::Forbidden),
            400..500 => (EventOutcome::Reject, Reason::Refused),
            _ => (EventOutcome::Error, Reason::Refused),
        };
        let (locked, username, origin, detail) = Default::default();
        let note = AuditNote { outcome, reason, locked, username, origin, detail };
        Self { status, body, location: None, headers: Vec::new(), audit_note: note }
    }

    pub fn ok(body: ApiReplyBody) -> Self {
        Self::new(StatusCode::OK, body)
    }

    /// One whose event goes to the record of changes.
    pub fn for_change(status: StatusCode, body: ApiReplyBody, detail: String) -> Self {
        let mut reply = Self::new(status, body);
        (reply.audit_note.outcome, reply.audit_note.detail) = (EventOutcome::Change, detail);
        reply
    }

    pub fn with_header(mut self, name: HeaderName, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn with_reason(mut self, reason: Reason) -> Self {
        self.audit_note.reason = reason;
        self
    }

    /// Makes the event that of a login.
    pub fn with_login_event(mut self, event: &Event<'_>, username: String) -> Self {
        let Event { outcome, reason, caused_lockout: locked, .. } = *event;
        self.audit_note = AuditNote { outcome, reason, locked, username, ..self.audit_note };
        self
    }
}

pub type FieldErrors = BTreeMap<&'static str, Vec<String>>;

pub enum ApiError {
    InvalidFields(FieldErrors),
    Status(StatusCode, String),
    NotFound,
    MethodNotAllowed(Vec<Method>),
    Unavailable(Reason, String),
    Internal,
}

impl ApiError {
    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::Status(StatusCode::BAD_REQUEST, message.into())
    }

    /// Field errors are listed under `resource`.
    pub fn into_reply(self, resource: &str) -> ApiReply {
        let error = |status, message: &str| {
            ApiReply::new(status, ApiReplyBody::Document(json!({ "error": message })))
        };
        match self {
            Self::InvalidFields(fields) => ApiReply::new(
                StatusCode::BAD_REQUEST,
                ApiReplyBody::Document(json!({ resource: fields })),
            ),
            Self::Status(status, message) => error(status, &message),
            Self::NotFound => ApiReply::new(StatusCode::NOT_FOUND, ApiReplyBody::Empty),
            Self::MethodNotAllowed(allow) => {
                let names: Vec<_> = allow.iter().map(Method::as_str).collect();
                ApiReply::new(StatusCode::METHOD_NOT_ALLOWED, ApiReplyBody::Empty)
                    .with_header(ALLOW, names.join(", "))
            }
            Self::Unavailable(reason, message) => {
                error(StatusCode::SERVICE_UNAVAILABLE, &message).with_reason(reason)
            }
            Self::Internal => error(
                StatusCode::INTERNAL_SERVER_ERROR,
                "The request failed; see the server's log.",
            ),
        }
    }
}

impl From<ValidationError> for ApiError {
    fn from(invalid: ValidationError) -> Self {
        match invalid.field {
            _ if invalid.is_forbidden => Self::Status(StatusCode::FORBIDDEN, invalid.message),
            Some(field) => Self::InvalidFields([(field, vec![invalid.message])].into()),
            None => Self::bad_request(invalid.message),
        }
    }
}

impl From<DeliveryError> for ApiError {
    fn from(fault: DeliveryError) -> Self {
        match fault {
            DeliveryError::NotConfigured(message) => Self::bad_request(message),
            DeliveryError::Refused(message) => Self::bad_request(message),
            DeliveryError::Failed(message) => Self::Unavailable(Reason::DeliveryFailed, message),
        }
    }
}

impl From<StoreUnavailable> for ApiError {
    fn from(error: StoreUnavailable) -> Self {
        Self::Unavailable(Reason::StoreUnavailable, error.to_string())
    }
}
