//! The error that an HTTP handler returns, before a frontend gives it a wire format.

use std::collections::BTreeMap;
use std::time::Duration;

use hyper::header::{ALLOW, HeaderName, RETRY_AFTER};
use hyper::{Method, StatusCode};

use super::body::BodyError;
use crate::model::Reason;
use crate::remote::DeliveryError;
use crate::store::{StoreUnavailable, ValidationError};
use crate::wire::text;

/// A message may quote from the request, and must not grow with it.
const MAX_MESSAGE_BYTES: usize = 4096;

/// What is wrong with each field of a request's body, by the field's name.
pub type FieldErrors = BTreeMap<&'static str, Vec<String>>;

/// A request that was refused, or that failed.
///
/// The REST API writes it as JSON or XML, the console and the portal as their own JSON, OAuth as
/// `error` and `error_description` or as a page, and SCEP as plain text.
pub struct HttpError {
    pub status: StatusCode,
    /// The cause, for the audit log. The client never sees it.
    pub reason: Reason,
    /// The name that the protocol has for this error, if any, such as OAuth's `invalid_grant`.
    pub code: Option<&'static str>,
    /// An explanation for the client, if the status is not enough.
    pub message: Option<String>,
    pub field_errors: FieldErrors,
    /// Headers to add to the response.
    pub headers: Vec<(HeaderName, String)>,
}

impl HttpError {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self {
            message: Some(Self::limit_message(message.to_string())),
            ..Self::from_status(status)
        }
    }

    /// Shortens a message that is too long to send to a client.
    pub fn limit_message(message: String) -> String {
        text::abbreviate(message, MAX_MESSAGE_BYTES)
    }

    /// Makes an error that has no message.
    pub fn from_status(status: StatusCode) -> Self {
        let reason = match status {
            StatusCode::FORBIDDEN => Reason::Forbidden,
            _ => Reason::Refused,
        };
        Self {
            status,
            reason,
            code: None,
            message: None,
            field_errors: FieldErrors::new(),
            headers: Vec::new(),
        }
    }

    pub fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn invalid_fields(mut field_errors: FieldErrors) -> Self {
        for message in field_errors.values_mut().flatten() {
            *message = Self::limit_message(std::mem::take(message));
        }
        Self { field_errors, ..Self::from_status(StatusCode::BAD_REQUEST) }
    }

    pub fn forbidden(message: impl ToString) -> Self {
        Self::new(StatusCode::FORBIDDEN, message)
    }

    pub fn not_found() -> Self {
        Self::from_status(StatusCode::NOT_FOUND)
    }

    pub fn method_not_allowed(allowed: &[Method]) -> Self {
        let names: Vec<_> = allowed.iter().map(Method::as_str).collect();
        Self::from_status(StatusCode::METHOD_NOT_ALLOWED).with_header(ALLOW, names.join(", "))
    }

    /// Refuses a client that has failed too often.
    pub fn throttled(message: impl ToString) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, message).with_reason(Reason::Throttled)
    }

    pub fn unavailable(reason: Reason, message: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message).with_reason(reason)
    }

    pub fn internal() -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "The request failed; see the server's log.")
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub fn with_reason(self, reason: Reason) -> Self {
        Self { reason, ..self }
    }

    pub fn with_header(mut self, name: HeaderName, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    /// Adds a `Retry-After` header. It counts whole seconds, so `wait` is rounded up.
    pub fn with_retry_after(self, wait: Duration) -> Self {
        self.with_header(RETRY_AFTER, wait.as_secs() + 1)
    }

    /// Returns the message, or `""` if there is none.
    pub fn message(&self) -> &str {
        self.message.as_deref().unwrap_or("")
    }
}

impl From<BodyError> for HttpError {
    fn from(error: BodyError) -> Self {
        Self::new(error.status(), error)
    }
}

impl From<ValidationError> for HttpError {
    fn from(invalid: ValidationError) -> Self {
        let mut error = if invalid.is_forbidden {
            Self::forbidden(&invalid.message)
        } else {
            Self::bad_request(&invalid.message)
        };
        if let Some(field) = invalid.field {
            error.field_errors.insert(field, vec![Self::limit_message(invalid.message)]);
        }
        error
    }
}

impl From<DeliveryError> for HttpError {
    fn from(error: DeliveryError) -> Self {
        match error {
            DeliveryError::NotConfigured(message) => Self::bad_request(message),
            DeliveryError::Refused(message) => Self::bad_request(message),
            DeliveryError::Failed(message) => Self::unavailable(Reason::DeliveryFailed, message),
        }
    }
}

impl From<StoreUnavailable> for HttpError {
    fn from(error: StoreUnavailable) -> Self {
        Self::unavailable(Reason::StoreUnavailable, error)
    }
}
