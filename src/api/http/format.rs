//! Chooses between JSON and XML for a response, and writes a reply in that format.

use hyper::StatusCode;
use hyper::header::{ACCEPT, LOCATION};
use serde_json::Value;

use super::xml;
use crate::api::call::QueryParams;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::http::{HttpCall, HttpError, add_headers, json_response};
use crate::net::https::{self, HttpResponse};

#[derive(Clone, Copy)]
pub enum ResponseFormat {
    Json,
    Xml,
}

impl ResponseFormat {
    /// Returns the format that `?format=` names, or else the one that `Accept` prefers.
    pub fn negotiate(call: &HttpCall, query: &QueryParams) -> Result<Self, HttpError> {
        match query.get("format").map(str::to_ascii_lowercase).as_deref() {
            Some("json") => Ok(Self::Json),
            Some("xml") => Ok(Self::Xml),
            None | Some("") => Ok(Self::from_accept_header(call.header(ACCEPT).unwrap_or(""))),
            Some(_) => Err(HttpError::bad_request("The format must be json or xml.")),
        }
    }

    /// Chooses XML only if the client strictly prefers it to JSON.
    fn from_accept_header(accept: &str) -> Self {
        let xml_quality = quality(accept, &["application/xml", "text/xml"]);
        let json_quality = quality(accept, &["application/json"]);
        if xml_quality > json_quality { Self::Xml } else { Self::Json }
    }

    /// Writes a reply. `origin` is the scheme and host that make its `Location` absolute.
    pub fn response(self, reply: ApiReply, origin: &str) -> HttpResponse {
        let status = reply.status;
        let mut response = match reply.body {
            ApiReplyBody::Empty => https::response(status, None, ""),
            ApiReplyBody::Text(text) => {
                https::response(status, Some("text/plain; charset=utf-8"), text)
            }
            ApiReplyBody::File { media_type, content } => {
                https::response(status, Some(media_type), content)
            }
            ApiReplyBody::Object(value) => self.data_response(status, "object", &value),
            ApiReplyBody::Document(value) => self.data_response(status, "response", &value),
            ApiReplyBody::Json(value) => json_response(status, &value),
        };
        add_headers(&mut response, reply.headers);
        if let Some(path) = reply.location {
            add_headers(&mut response, [(LOCATION, format!("{origin}{path}"))]);
        }
        response
    }

    fn data_response(self, status: StatusCode, xml_root: &str, value: &Value) -> HttpResponse {
        match self {
            Self::Json => json_response(status, value),
            Self::Xml => {
                let document = xml::write(xml_root, value);
                https::response(status, Some("application/xml; charset=utf-8"), document)
            }
        }
    }
}

/// Returns the highest quality value (RFC 9110, 12.4.2) that an `Accept` header gives to any of
/// `media_types`, or 0 if it names none of them.
fn quality(accept: &str, media_types: &[&str]) -> f32 {
    let mut highest: f32 = 0.0;
    for media_range in accept.split(',') {
        let mut parameters = media_range.split(';').map(str::trim);
        let media_type = parameters.next().unwrap_or("");
        if !media_types.iter().any(|known| media_type.eq_ignore_ascii_case(known)) {
            continue;
        }
        let quality = match parameters.find_map(|parameter| parameter.strip_prefix("q=")) {
            Some(number) => number.parse().unwrap_or(0.0),
            None => 1.0,
        };
        highest = highest.max(quality);
    }
    highest
}
