//! Why a call failed, in words that say what to do.

use serde_json::Value;

use crate::cli::output::{field, text};

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    /// `None` if there was no answer.
    pub status: Option<u16>,
    message: String,
}

impl Failure {
    pub(super) fn refused(status: u16, body: &[u8]) -> Self {
        let advice = match status {
            401 => {
                "the server refused the administrator's name or key; check --admin and --key-file"
            }
            403 => "this administrator may not do that; choose another with --admin",
            404 | 405 => "the server has no such record or resource; check --url and its version",
            413 => "that is too large for the server; split it",
            _ => "the server could not do it; see its events",
        };
        let said = serde_json::from_slice(body).ok().map(|body| complaint(&body));
        let message = said.filter(|said| !said.is_empty());
        let message = message.unwrap_or_else(|| format!("{advice} (HTTP {status})"));
        Self { status: Some(status), message }
    }

    pub(super) fn unanswered(origin: &str, error: &ureq::Error) -> Self {
        let cause = match error {
            ureq::Error::Io(error) => error.to_string(),
            other => other.to_string(),
        };
        let advice = match cause.contains("certificate") {
            true => "give its ca.pem as --ca-file, and use a name that its certificate has",
            false => "check that it is running, or give --url or --config",
        };
        Self { status: None, message: format!("cannot reach {origin}: {cause}; {advice}") }
    }

    /// The status behind `error`, if the server answered.
    pub fn status_of(error: &anyhow::Error) -> Option<u16> {
        error.downcast_ref::<Self>()?.status
    }
}

/// From `{"error": "..."}` or `{"<resource>": {"<field>": ["..."]}}`.
fn complaint(body: &Value) -> String {
    let resources = body.as_object().into_iter().flat_map(|body| body.values());
    let fields = resources.filter_map(Value::as_object).flatten();
    let mut parts: Vec<_> =
        fields.map(|(name, faults)| format!("{name}: {}", text(faults))).collect();
    parts.extend(["error", "message"].map(|key| field(body, key)));
    parts.retain(|part| !part.is_empty());
    parts.join(" ")
}
