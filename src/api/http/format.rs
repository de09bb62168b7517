//! Chooses between JSON and XML, and writes a reply in it.

use hyper::body::Bytes;
use hyper::header::{HeaderValue, LOCATION};
use hyper::http::request::Parts;

use super::dispatch::header;
use super::xml;
use crate::api::call::QueryParams;
use crate::api::reply::{ApiError, ApiReply, ApiReplyBody};
use crate::net::https::{self, HttpResponse};

#[derive(Clone, Copy)]
pub(super) enum ResponseFormat {
    Json,
    Xml,
}

impl ResponseFormat {
    pub fn asked(head: &Parts, query: &QueryParams) -> Result<Self, ApiError> {
        match query.get("format").map(str::to_ascii_lowercase).as_deref() {
            Some("json") => Ok(Self::Json),
            Some("xml") => Ok(Self::Xml),
            None | Some("") => Ok(Self::accepted(header(head, "accept").unwrap_or(""))),
            Some(_) => Err(ApiError::bad_request("The format must be json or xml.")),
        }
    }

    /// XML only if it is preferred to JSON.
    fn accepted(accept: &str) -> Self {
        let weight = |names: &[&str]| {
            let ranges = accept.split(',').filter_map(|range| {
                let mut parts = range.split(';').map(str::trim);
                parts
                    .next()
                    .filter(|name| names.iter().any(|known| name.eq_ignore_ascii_case(known)))?;
                parts.find_map(|part| part.strip_prefix("q=")).map_or(Some(1.0), |q| q.parse().ok())
            });
            ranges.fold(0.0, f32::max)
        };
        if weight(&["application/xml", "text/xml"]) > weight(&["application/json"]) {
            Self::Xml
        } else {
            Self::Json
        }
    }

    /// `origin` is the scheme and host that make a `Location` absolute.
    pub fn response(self, reply: ApiReply, origin: &str) -> HttpResponse {
        const XML: &str = "application/xml; charset=utf-8";
        let (media, bytes): (_, Bytes) = match (reply.body, self) {
            (ApiReplyBody::Empty, _) => (None, Bytes::new()),
            (ApiReplyBody::Text(text), _) => (Some("text/plain; charset=utf-8"), text.into()),
            (ApiReplyBody::File(media, bytes), _) => (Some(media), bytes.into()),
            (ApiReplyBody::Object(value), Self::Xml) => {
                (Some(XML), xml::write("object", &value).into())
            }
            (ApiReplyBody::Document(value), Self::Xml) => {
                (Some(XML), xml::write("response", &value).into())
            }
            (
                ApiReplyBody::Object(value)
                | ApiReplyBody::Document(value)
                | ApiReplyBody::Json(value),
                _,
            ) => (Some("application/json"), value.to_string().into()),
        };
        let mut response = https::response(reply.status, media, bytes);
        let location = reply.location.map(|path| (LOCATION, format!("{origin}{path}")));
        for (name, text) in reply.headers.into_iter().chain(location) {
            response
                .headers_mut()
                .extend(HeaderValue::try_from(text).ok().map(|value| (name, value)));
        }
        response
    }
}
