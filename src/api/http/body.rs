//! Reads a request's body within its limits, and decodes it.

use std::time::Duration;

use encoding_rs::Encoding;
use http_body_util::{BodyExt, Full};
use hyper::StatusCode;
use hyper::body::{Bytes, Incoming};
use hyper::http::request::Parts;
use serde_json::Value;

use super::dispatch::header;
use super::xml;
use crate::api::call::UploadedFiles;
use crate::api::endpoint::EndpointSpec;
use crate::api::reply::ApiError;
use crate::net::request::{self, BodyReadError};
use crate::wire::text;

/// Room for a group's list of 250,000 members.
const MAX_BODY: usize = 8 << 20;
const MAX_PUBLIC_BODY: usize = 16 << 10;
const MAX_PARTS: usize = 16;
/// For each [`MAX_BODY`] of the limit.
const BODY_TIME: Duration = Duration::from_secs(30);

pub(super) async fn read(
    head: &Parts,
    body: Incoming,
    spec: &EndpointSpec,
) -> Result<(Value, UploadedFiles), ApiError> {
    let usual = if spec.is_public { MAX_PUBLIC_BODY } else { MAX_BODY };
    let bytes = read_limited(body, spec.upload_limit.unwrap_or(usual)).await?;
    let takes_files = spec.upload_limit.is_some();
    let content_type = header(head, "content-type").unwrap_or("");
    let is = |media: &str| {
        content_type.get(..media.len()).is_some_and(|start| start.eq_ignore_ascii_case(media))
    };
    if takes_files && is("multipart/form-data") {
        form(content_type, bytes).await
    } else if takes_files
        && (is("text/csv") || is("application/pskc+xml") || is("application/octet-stream"))
    {
        Ok((Value::Null, UploadedFiles(vec![(String::new(), bytes)])))
    } else {
        Ok((decode(content_type, &bytes)?, UploadedFiles::default()))
    }
}

pub async fn read_limited(body: Incoming, limit: usize) -> Result<Bytes, ApiError> {
    let time = BODY_TIME * limit.div_ceil(MAX_BODY) as u32;
    request::read_body(body, limit, time).await.map_err(|fault| match fault {
        BodyReadError::TooLarge => ApiError::Status(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("This body may have at most {limit} bytes."),
        ),
        BodyReadError::Truncated => ApiError::bad_request("The body was cut short."),
        BodyReadError::TimedOut => {
            let message = format!("The body did not arrive within {} seconds.", time.as_secs());
            ApiError::Status(StatusCode::REQUEST_TIMEOUT, message)
        }
    })
}

/// Any part may be a file. Short text is also a field, and so is DER, in Base64.
async fn form(content_type: &str, bytes: Bytes) -> Result<(Value, UploadedFiles), ApiError> {
    let fault =
        |error| ApiError::bad_request(format!("The body is not a valid multipart form: {error}."));
    let boundary = multer::parse_boundary(content_type).map_err(fault)?;
    let mut parts = multer::Multipart::new(Full::new(bytes).into_data_stream(), boundary);
    let (mut fields, mut files) = (serde_json::Map::new(), Vec::new());
    while let Some(part) = parts.next_field().await.map_err(fault)? {
        if files.len() == MAX_PARTS {
            return Err(ApiError::bad_request(format!(
                "A form may have at most {MAX_PARTS} parts."
            )));
        }
        let (name, bytes) =
            (part.name().unwrap_or("").to_owned(), part.bytes().await.map_err(fault)?);
        let text = match &*bytes {
            long if long.len() > 32 << 10 => None,
            der @ [0x30, 0x81 | 0x82, ..] => Some(data_encoding::BASE64.encode(der).into()),
            other => text::decode_file(other, None).ok(),
        };
        fields.extend(text.map(|text| (name.clone(), text.into())));
        files.push((name, bytes));
    }
    Ok((fields.into(), UploadedFiles(files)))
}

pub fn decode(content_type: &str, bytes: &[u8]) -> Result<Value, ApiError> {
    let content_type = content_type.to_ascii_lowercase();
    let mut parts = content_type.split(';').map(str::trim);
    let is_xml = match parts.next().unwrap_or("") {
        "application/xml" | "text/xml" => true,
        // curl labels whatever it posts as a form.
        "" | "application/x-www-form-urlencoded" | "text/plain" => false,
        media if media.ends_with("json") => false,
        _ => {
            let message = "The Content-Type must be application/json or application/xml.";
            return Err(ApiError::Status(StatusCode::UNSUPPORTED_MEDIA_TYPE, message.into()));
        }
    };
    let charset = parts.find_map(|part| part.strip_prefix("charset="));
    let charset = charset.and_then(|name| Encoding::for_label(name.trim_matches('"').as_bytes()));
    let text = text::decode_file(bytes, charset.or_else(|| xml::declared_encoding(bytes)))
        .map_err(|error| ApiError::bad_request(format!("In the body, {error}.")))?;
    if text.trim().is_empty() {
        Ok(Value::Null)
    } else if is_xml {
        xml::read(&text)
            .map_err(|fault| ApiError::bad_request(format!("The body is not valid XML: {fault}.")))
    } else {
        serde_json::from_str(&text)
            .map_err(|fault| ApiError::bad_request(format!("The body is not valid JSON: {fault}.")))
    }
}
