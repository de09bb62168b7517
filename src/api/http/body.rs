//! Reads a request's body within the endpoint's limits, and decodes it from JSON, XML or a form.

use std::time::Duration;

use encoding_rs::Encoding;
use http_body_util::{BodyExt, Full};
use hyper::body::Bytes;
use hyper::header::CONTENT_TYPE;
use hyper::{Method, StatusCode};
use serde_json::{Map, Value};

use super::xml::{self, XmlBodyError};
use crate::api::call::UploadedFile;
use crate::api::endpoint::EndpointSpec;
use crate::http::{BodyLimits, HttpCall, HttpError};
use crate::wire::json::JsonLimits;
use crate::wire::text;

/// The usual limit, which has room for a group's list of 250,000 members.
const MAX_BODY_BYTES: usize = 8 << 20;
/// The limit for endpoints that need no credentials.
const MAX_PUBLIC_BODY_BYTES: usize = 16 << 10;
/// A body has this long to arrive for each [`MAX_BODY_BYTES`] of its limit.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);
/// The limit for JSON or XML at an endpoint that takes a file, which may come as a text field.
const MAX_TEXT_UPLOAD_BYTES: usize = 64 << 20;
/// These have room for a group with as many member ids as fit in [`MAX_BODY_BYTES`], and for a PUT
/// of 10,000 objects that each have 30 fields and 4 lists.
const JSON_LIMITS: JsonLimits = JsonLimits {
    max_values: 1_250_000,
    max_containers: 60_000,
    max_fields: 320_000,
    max_depth: 32,
};
const MAX_FORM_PARTS: usize = 16;
/// A longer part of a form is only offered as a file, and not also as a text field.
const MAX_FORM_FIELD_BYTES: usize = 32 << 10;

/// The media types for which the whole body is taken as one file.
const FILE_MEDIA_TYPES: [&str; 3] =
    ["text/csv", "application/pskc+xml", "application/octet-stream"];

#[derive(Default)]
pub struct DecodedBody {
    /// Null if the body is empty, or is one file.
    pub fields: Value,
    pub files: Vec<UploadedFile>,
}

/// Returns the limits for a body of up to `max_bytes`. A larger body is given more time.
pub fn limits(max_bytes: usize) -> BodyLimits {
    BodyLimits { max_bytes, timeout: BODY_TIMEOUT * max_bytes.div_ceil(MAX_BODY_BYTES) as u32 }
}

/// Reads the body, unless the method has none.
pub async fn read(call: &mut HttpCall, spec: &EndpointSpec) -> Result<Bytes, HttpError> {
    if !expects_body(call, spec) {
        return Ok(Bytes::new());
    }
    let max_bytes = match spec.upload_limit {
        Some(limit) if call.method == Method::GET => limit.min(MAX_BODY_BYTES),
        Some(limit) if is_form(call) || is_file(call) => limit,
        Some(limit) => limit.min(MAX_TEXT_UPLOAD_BYTES),
        None if spec.is_public => MAX_PUBLIC_BODY_BYTES,
        None => MAX_BODY_BYTES,
    };
    Ok(call.read_body(limits(max_bytes)).await?)
}

/// Decodes what [`read`] returned into fields and files.
pub async fn decode_for_endpoint(
    call: &HttpCall,
    spec: &EndpointSpec,
    bytes: Bytes,
) -> Result<DecodedBody, HttpError> {
    if !expects_body(call, spec) {
        return Ok(DecodedBody::default());
    }
    let accepts_files = spec.upload_limit.is_some();
    if accepts_files && is_form(call) {
        return decode_form(content_type(call), bytes).await;
    }
    if accepts_files && is_file(call) {
        let file = UploadedFile { field_name: String::new(), content: bytes };
        return Ok(DecodedBody { fields: Value::Null, files: vec![file] });
    }
    Ok(DecodedBody { fields: decode(content_type(call), &bytes)?, files: Vec::new() })
}

fn expects_body(call: &HttpCall, spec: &EndpointSpec) -> bool {
    !matches!(call.method, Method::GET | Method::DELETE) || spec.reads_get_body
}

fn content_type(call: &HttpCall) -> &str {
    call.header(CONTENT_TYPE).unwrap_or("")
}

fn is_form(call: &HttpCall) -> bool {
    has_media_type(content_type(call), "multipart/form-data")
}

fn is_file(call: &HttpCall) -> bool {
    FILE_MEDIA_TYPES.iter().any(|known| has_media_type(content_type(call), known))
}

fn has_media_type(content_type: &str, media_type: &str) -> bool {
    let start = content_type.get(..media_type.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(media_type))
}

/// Decodes a multipart form. Every part becomes a file, and a short one also becomes a text field.
async fn decode_form(content_type: &str, bytes: Bytes) -> Result<DecodedBody, HttpError> {
    let boundary = multer::parse_boundary(content_type).map_err(invalid_form)?;
    let mut parts = multer::Multipart::new(Full::new(bytes).into_data_stream(), boundary);
    let mut fields = Map::new();
    let mut files = Vec::new();
    while let Some(part) = parts.next_field().await.map_err(invalid_form)? {
        if files.len() == MAX_FORM_PARTS {
            let message = format!("A form may have at most {MAX_FORM_PARTS} parts.");
            return Err(HttpError::bad_request(message));
        }
        let field_name = part.name().unwrap_or("").to_owned();
        let content = part.bytes().await.map_err(invalid_form)?;
        if let Some(text) = part_as_text(&content) {
            fields.insert(field_name.clone(), text);
        }
        files.push(UploadedFile { field_name, content });
    }
    Ok(DecodedBody { fields: fields.into(), files })
}

fn invalid_form(error: multer::Error) -> HttpError {
    HttpError::bad_request(format!("The body is not a valid multipart form: {error}."))
}

/// Returns a form's part as a JSON string, unless it is too long or is binary. A certificate or
/// key in DER is given in Base64.
fn part_as_text(content: &[u8]) -> Option<Value> {
    if content.len() > MAX_FORM_FIELD_BYTES {
        return None;
    }
    // DER starts with the tag of a SEQUENCE, and then says that one or two length bytes follow.
    if let [0x30, 0x81 | 0x82, ..] = content {
        return Some(data_encoding::BASE64.encode(content).into());
    }
    text::decode_file(content, None).ok().map(Value::from)
}

/// Decodes a JSON or XML body. A body that is blank decodes to null.
pub fn decode(content_type: &str, bytes: &[u8]) -> Result<Value, HttpError> {
    let content_type = content_type.to_ascii_lowercase();
    let mut parameters = content_type.split(';').map(str::trim);
    let is_xml = match parameters.next().unwrap_or("") {
        "application/xml" | "text/xml" => true,
        // These are read as JSON, because curl labels whatever it posts as a form.
        "" | "application/x-www-form-urlencoded" | "text/plain" => false,
        media_type if media_type.ends_with("json") => false,
        _ => {
            let message = "The Content-Type must be application/json or application/xml.";
            return Err(HttpError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
        }
    };
    let encoding = parameters
        .find_map(|parameter| parameter.strip_prefix("charset="))
        .and_then(|label| Encoding::for_label(label.trim_matches('"').as_bytes()))
        .or_else(|| xml::declared_encoding(bytes));
    let text = text::decode_file(bytes, encoding)
        .map_err(|error| HttpError::bad_request(format!("In the body, {error}.")))?;
    if text.trim().is_empty() {
        Ok(Value::Null)
    } else if is_xml {
        xml::read(&text).map_err(|error| match error {
            XmlBodyError::TooManyElements | XmlBodyError::TooManyContainers => {
                HttpError::bad_request(format!("The XML body is too large: {error}."))
            }
            _ => HttpError::bad_request(format!("The body is not valid XML: {error}.")),
        })
    } else {
        JSON_LIMITS.check(text.as_bytes()).map_err(HttpError::bad_request)?;
        serde_json::from_str(&text).map_err(|error| {
            HttpError::bad_request(format!("The body is not valid JSON: {error}."))
        })
    }
}
