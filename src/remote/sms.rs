//! Sends an SMS through an HTTP gateway, by filling in the operator's templates.

use ureq::http::{Request, header};

use super::call_trace::CallTrace;
use super::http::{self, HttpClientError};
use super::template::{self, TemplateValue};
use crate::model::{SmsEncoding, SmsGateway};
use crate::store::{Snapshot, ValidationError};
use crate::wire::text::percent_encode;

const INVALID_URL: &str =
    "This must be an http or https URL. Put credentials in authorization or secret.";

#[derive(Debug, thiserror::Error)]
pub(super) enum SmsError {
    #[error("{INVALID_URL}")]
    InvalidUrl,
    #[error(transparent)]
    Http(#[from] HttpClientError),
}

pub(super) async fn send(
    snapshot: &Snapshot,
    gateway: &SmsGateway,
    number: &str,
    text: &str,
) -> Result<(), SmsError> {
    let request = build_request(gateway, number, text).ok_or(SmsError::InvalidUrl)?;
    // Any part of the URL may hold a key, so a trace names the gateway by its REST resource.
    let call = CallTrace::start("SMS delivery", "smsgateway");
    let result = http::send(request, super::root_certificates(snapshot, gateway.trusted_ca)).await;
    call.finish_with(&result);
    Ok(result?)
}

/// Tries the templates on a sample message, so that a mistake shows when they are saved, and not
/// when a user is waiting for a code.
pub fn validate_sms_gateway(gateway: &SmsGateway) -> Result<(), ValidationError> {
    let templates = format!("{}{}", gateway.url, body_template(gateway));
    let has_recipient = templates.contains("{to}") || templates.contains("{digits}");
    if !templates.contains("{message}") || !has_recipient {
        let field = if gateway.encoding == SmsEncoding::Query { "url" } else { "body" };
        return Err(ValidationError::for_field(
            field,
            "This needs {message}, and {to} or {digits}.",
        ));
    }

    let Some(request) = build_request(gateway, "+44-7700900123", "a \"trial\"") else {
        return Err(ValidationError::for_field("url", INVALID_URL));
    };
    if gateway.encoding == SmsEncoding::Json
        && serde_json::from_str::<serde_json::Value>(request.body()).is_err()
    {
        return Err(ValidationError::for_field(
            "body",
            "This must be JSON, with each placeholder in quotes.",
        ));
    }
    Ok(())
}

/// Returns the operator's template for the request body, or the default for the encoding.
fn body_template(gateway: &SmsGateway) -> &str {
    match (gateway.encoding, gateway.body.as_str()) {
        (SmsEncoding::Query, _) => "",
        (SmsEncoding::Json, "") => r#"{"to": "{to}", "message": "{message}"}"#,
        (SmsEncoding::Form, "") => "to={to}&message={message}",
        (_, body) => body,
    }
}

/// Builds the gateway's HTTP request. Returns `None` if the URL or a header is not valid.
fn build_request(gateway: &SmsGateway, number: &str, text: &str) -> Option<Request<String>> {
    let digits: String = number.chars().filter(char::is_ascii_digit).collect();
    let e164_number = format!("+{digits}");
    let secret = String::from_utf8_lossy(gateway.secret.expose());
    let values = [
        TemplateValue { placeholder: "{to}", value: &e164_number },
        TemplateValue { placeholder: "{digits}", value: &digits },
        TemplateValue { placeholder: "{message}", value: text },
        TemplateValue { placeholder: "{secret}", value: &secret },
    ];

    let url = template::fill(&gateway.url, &values, percent_encode);
    let post = |url, content_type| Request::post(url).header(header::CONTENT_TYPE, content_type);
    let mut builder = match gateway.encoding {
        SmsEncoding::Query => Request::get(url),
        SmsEncoding::Form => post(url, "application/x-www-form-urlencoded"),
        SmsEncoding::Json => post(url, "application/json"),
    };
    if !gateway.authorization.expose().is_empty() {
        builder = builder.header(header::AUTHORIZATION, gateway.authorization.expose());
    }

    let escape = if gateway.encoding == SmsEncoding::Json { json_escape } else { percent_encode };
    let body = template::fill(body_template(gateway), &values, escape);
    builder.body(body).ok().filter(http::has_plain_url)
}

/// Escapes text for the inside of a JSON string. The template supplies the quotes.
fn json_escape(text: &str) -> String {
    let quoted = serde_json::Value::from(text).to_string();
    quoted.get(1..quoted.len() - 1).unwrap_or("").into()
}
