//! The error of a failed API call, with a message that tells the user what to do about it.

use serde_json::Value;
use ureq::http::StatusCode;

use crate::cli::json::{field_text, to_text};

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct ApiClientError {
    /// The HTTP status, or `None` if the server did not answer.
    status: Option<StatusCode>,
    message: String,
    /// The response, or null if it was not JSON.
    body: Value,
}

impl ApiClientError {
    /// Describes an error response. The server's own explanation is used if the body has one.
    pub(super) fn from_response(status: StatusCode, body: &[u8]) -> Self {
        let body: Value = serde_json::from_slice(body).unwrap_or_default();
        let mut message = server_message(&body);
        if message.is_empty() {
            message = format!("{} (HTTP {})", advice_for_status(status), status.as_u16());
        }
        Self { status: Some(status), message, body }
    }

    /// Describes a failure to get any response from the server at `origin`.
    pub(super) fn from_transport(origin: &str, error: &ureq::Error) -> Self {
        let cause = match error {
            // The inner error reads the same, but without the "io: " that ureq puts before it.
            ureq::Error::Io(io_error) => io_error.to_string(),
            other => other.to_string(),
        };
        let advice = if cause.contains("certificate") {
            "give its ca.pem as --ca-file, and use a name that its certificate has"
        } else {
            "check that it is running, or give --url or --config"
        };
        let message = format!("cannot reach {origin}: {cause}; {advice}");
        Self { status: None, message, body: Value::Null }
    }

    /// Returns true if the same call may succeed later, for example once the server has restarted.
    pub fn is_temporary(&self) -> bool {
        self.status.is_none_or(|status| status >= StatusCode::INTERNAL_SERVER_ERROR)
    }
}

/// Returns true if `error` is the server answering with this HTTP status.
pub fn has_status(error: &anyhow::Error, status: StatusCode) -> bool {
    error.downcast_ref::<ApiClientError>().is_some_and(|error| error.status == Some(status))
}

/// Returns the body of the server's response, if `error` is one.
pub fn error_body(error: &anyhow::Error) -> Option<&Value> {
    error.downcast_ref::<ApiClientError>().map(|error| &error.body)
}

fn advice_for_status(status: StatusCode) -> &'static str {
    match status {
        StatusCode::UNAUTHORIZED => {
            "the server refused the administrator's name or key; check --admin and --key-file"
        }
        StatusCode::FORBIDDEN => "this administrator may not do that; choose another with --admin",
        StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED => {
            "the server has no such record or resource; check --url and its version"
        }
        StatusCode::PAYLOAD_TOO_LARGE => "that is too large for the server; split it",
        _ => "the server could not do it; see its events",
    }
}

/// Extracts the explanation from an error body. That may be `{"<resource>": {"<field>": ["..."]}}`,
/// `{"error": "..."}` or `{"message": "..."}`. If the body has several of these, they are joined,
/// and if it has none, the result is empty.
fn server_message(body: &Value) -> String {
    let Some(members) = body.as_object() else { return String::new() };
    let mut parts = Vec::new();
    for errors_by_field in members.values().filter_map(Value::as_object) {
        for (field, errors) in errors_by_field {
            parts.push(format!("{field}: {}", to_text(errors)));
        }
    }
    parts.push(field_text(body, "error"));
    parts.push(field_text(body, "message"));
    parts.retain(|part| !part.is_empty());
    parts.join(" ")
}
