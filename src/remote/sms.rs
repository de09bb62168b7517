//! Fills in the operator's templates for an HTTP SMS gateway.

use ureq::http::{Request, header};

use crate::model::{SmsEncoding, SmsGateway};
use crate::store::{Snapshot, ValidationError};
use crate::wire::text::percent_encode;

pub(super) async fn send(
    view: &Snapshot,
    gateway: &SmsGateway,
    to: &str,
    text: &str,
) -> Result<(), String> {
    let request = request(gateway, to, text).map_err(|invalid| invalid.message)?;
    super::http::send(request, super::roots(view, gateway.trusted_ca)).await
}

/// Tries the templates out, so that a fault shows when they are set.
pub fn validate_sms_gateway(gateway: &SmsGateway) -> Result<(), ValidationError> {
    let (field, template) = match gateway.encoding {
        SmsEncoding::Query => ("url", gateway.url.clone()),
        _ => ("body", format!("{}{}", gateway.url, body_template(gateway))),
    };
    if !template.contains("{message}")
        || !template.contains("{to}") && !template.contains("{digits}")
    {
        return Err(ValidationError::for_field(
            field,
            "This needs {message}, and {to} or {digits}.",
        ));
    }
    let request = request(gateway, "+44-7700900123", "a \"trial\"")?;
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

fn body_template(gateway: &SmsGateway) -> &str {
    match (gateway.encoding, gateway.body.as_str()) {
        (SmsEncoding::Query, _) => "",
        (SmsEncoding::Json, "") => r#"{"to": "{to}", "message": "{message}"}"#,
        (SmsEncoding::Form, "") => "to={to}&message={message}",
        (_, body) => body,
    }
}

fn request(gateway: &SmsGateway, to: &str, text: &str) -> Result<Request<String>, ValidationError> {
    let digits: String = to.chars().filter(char::is_ascii_digit).collect();
    let (to, secret) = (format!("+{digits}"), String::from_utf8_lossy(gateway.secret.expose()));
    let values =
        [("{to}", &*to), ("{digits}", &digits), ("{message}", text), ("{secret}", &secret)];
    let request = Request::builder().uri(fill(&gateway.url, &values, percent_encode));
    let (mut request, escape): (_, fn(&str) -> String) = match gateway.encoding {
        SmsEncoding::Query => (request, percent_encode),
        SmsEncoding::Form => (
            request
                .method("POST")
                .header(header::CONTENT_TYPE, "application/x-www-form-urlencoded"),
            percent_encode,
        ),
        SmsEncoding::Json => {
            (request.method("POST").header(header::CONTENT_TYPE, "application/json"), for_json)
        }
    };
    if !gateway.authorization.expose().is_empty() {
        request = request.header(header::AUTHORIZATION, gateway.authorization.expose());
    }
    let request = request.body(fill(body_template(gateway), &values, escape));
    let request = request.ok().filter(super::http::is_plain_url);
    let message = "This must be an http or https URL. Put credentials in authorization or secret.";
    request.ok_or_else(|| ValidationError::for_field("url", message))
}

/// In one pass, so that a value cannot bring in a placeholder.
pub(super) fn fill(
    mut template: &str,
    values: &[(&str, &str)],
    escape: fn(&str) -> String,
) -> String {
    let mut out = String::new();
    while let Some(next) = template.chars().next() {
        let found = values.iter().find(|(name, _)| template.starts_with(name));
        out += &found.map_or_else(|| next.into(), |(_, value)| escape(value));
        template =
            template.get(found.map_or(next.len_utf8(), |(name, _)| name.len())..).unwrap_or("");
    }
    out
}

fn for_json(text: &str) -> String {
    let quoted = serde_json::Value::from(text).to_string();
    quoted.get(1..quoted.len() - 1).unwrap_or("").into()
}
