//! What an endpoint returns, before it is written as JSON or XML.

use hyper::StatusCode;
use hyper::header::HeaderName;
use serde_json::{Value, json};

use crate::audit::{Event, EventOutcome};
use crate::http::{AuditNote, HttpError};
use crate::model::Reason;

pub struct ApiReply {
    pub status: StatusCode,
    pub body: ApiReplyBody,
    /// The path for the `Location` header, which is sent as an absolute URL.
    pub location: Option<String>,
    pub headers: Vec<(HeaderName, String)>,
    pub audit_note: AuditNote,
}

pub enum ApiReplyBody {
    Empty,
    Text(String),
    /// One record. In XML its root element is `<object>`.
    Object(Value),
    /// Any other data. In XML its root element is `<response>`.
    Document(Value),
    /// Data that is sent as JSON even if the client asked for XML.
    Json(Value),
    File {
        media_type: &'static str,
        content: Vec<u8>,
    },
}

impl ApiReply {
    /// Makes a reply whose event has the usual outcome and reason for its status.
    pub fn new(status: StatusCode, body: ApiReplyBody) -> Self {
        let audit_note = match status.as_u16() {
            ..400 => AuditNote::new(EventOutcome::Read, Reason::Served),
            403 => AuditNote::new(EventOutcome::Reject, Reason::Forbidden),
            400..500 => AuditNote::new(EventOutcome::Reject, Reason::Refused),
            _ => AuditNote::new(EventOutcome::Error, Reason::Refused),
        };
        Self { status, body, location: None, headers: Vec::new(), audit_note }
    }

    pub fn ok(body: ApiReplyBody) -> Self {
        Self::new(StatusCode::OK, body)
    }

    /// Makes a reply whose event goes to the record of changes. `detail` says what was changed.
    pub fn for_change(status: StatusCode, body: ApiReplyBody, detail: String) -> Self {
        let mut reply = Self::new(status, body);
        reply.audit_note.outcome = EventOutcome::Change;
        reply.audit_note.detail = detail;
        reply
    }

    /// Gives an error the API's wire format. Invalid fields are listed under `resource_name`, and
    /// any other message under `error`.
    pub fn for_error(error: HttpError, resource_name: &str) -> Self {
        let has_invalid_fields =
            error.status == StatusCode::BAD_REQUEST && !error.field_errors.is_empty();
        let body = if has_invalid_fields {
            ApiReplyBody::Document(json!({ resource_name: error.field_errors }))
        } else if let Some(message) = error.message {
            ApiReplyBody::Document(json!({ "error": message }))
        } else {
            ApiReplyBody::Empty
        };
        Self { headers: error.headers, ..Self::new(error.status, body).with_reason(error.reason) }
    }

    pub fn with_header(mut self, name: HeaderName, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn with_reason(mut self, reason: Reason) -> Self {
        self.audit_note.reason = reason;
        self
    }

    /// Makes the request's event report the result of the login that the request checked.
    pub fn with_login_event(mut self, event: &Event<'_>, username: String) -> Self {
        self.audit_note.set_login_result(event);
        self.audit_note.username = username;
        self
    }
}

/// Converts an error that is not about any resource's fields.
impl From<HttpError> for ApiReply {
    fn from(error: HttpError) -> Self {
        Self::for_error(error, "")
    }
}
