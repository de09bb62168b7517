//! Reads a request's body within its limits, and decodes it.

use std::time::Duration;

use encoding_rs::Encoding;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::StatusCode;
use hyper::body::{Body, Incoming};
use hyper::http::request::Parts;
use serde_json::Value;

use super::dispatch::header;
use super::xml;
use crate::api::reply::Error;
use crate::wire::text;

/// Room for a group's list of 250,000 members.
const MAX_BODY: usize = 8 << 20;
const BODY_TIME: Duration = Duration::from_secs(30);

pub(super) async fn read(head: &Parts, body: Incoming) -> Result<Value, Error> {
    let too_large = || {
        Error::Status(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("A body may have at most {MAX_BODY} bytes."),
        )
    };
    if body.size_hint().lower() > MAX_BODY as u64 {
        return Err(too_large());
    }
    match tokio::time::timeout(BODY_TIME, Limited::new(body, MAX_BODY).collect()).await {
        Ok(Ok(collected)) => {
            decode(header(head, "content-type").unwrap_or(""), &collected.to_bytes())
        }
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(_)) => Err(Error::bad_request("The body was cut short.")),
        Err(_) => Err(Error::Status(
            StatusCode::REQUEST_TIMEOUT,
            "The body did not arrive within 30 seconds.".into(),
        )),
    }
}

fn decode(content_type: &str, bytes: &[u8]) -> Result<Value, Error> {
    let content_type = content_type.to_ascii_lowercase();
    let mut parts = content_type.split(';').map(str::trim);
    let is_xml = match parts.next().unwrap_or("") {
        "application/xml" | "text/xml" => true,
        // curl labels whatever it posts as a form.
        "" | "application/x-www-form-urlencoded" | "text/plain" => false,
        media if media.ends_with("json") => false,
        _ => {
            let message = "The Content-Type must be application/json or application/xml.";
            return Err(Error::Status(StatusCode::UNSUPPORTED_MEDIA_TYPE, message.into()));
        }
    };
    let charset = parts.find_map(|part| part.strip_prefix("charset="));
    let charset = charset.and_then(|name| Encoding::for_label(name.trim_matches('"').as_bytes()));
    let text = text::from_file(bytes, charset.or_else(|| xml::declared_encoding(bytes)))
        .map_err(|error| Error::bad_request(format!("In the body, {error}.")))?;
    if text.trim().is_empty() {
        Ok(Value::Null)
    } else if is_xml {
        xml::read(&text)
            .map_err(|fault| Error::bad_request(format!("The body is not valid XML: {fault}.")))
    } else {
        serde_json::from_str(&text)
            .map_err(|fault| Error::bad_request(format!("The body is not valid JSON: {fault}.")))
    }
}
