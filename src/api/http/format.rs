//! Chooses between JSON and XML, and writes a reply in it.

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{self, HeaderValue};
use hyper::http::request::Parts;

use super::dispatch::header;
use super::xml;
use crate::api::call::Query;
use crate::api::reply::{Body, Error, Reply};

pub(super) type Response = hyper::Response<Full<Bytes>>;

#[derive(Clone, Copy)]
pub(super) enum Format {
    Json,
    Xml,
}

impl Format {
    pub fn asked(head: &Parts, query: &Query) -> Result<Self, Error> {
        match query.get("format").map(str::to_ascii_lowercase).as_deref() {
            Some("json") => Ok(Self::Json),
            Some("xml") => Ok(Self::Xml),
            None | Some("") => Ok(Self::accepted(header(head, "accept").unwrap_or(""))),
            Some(_) => Err(Error::bad_request("The format must be json or xml.")),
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
    pub fn response(self, reply: Reply, origin: &str) -> Response {
        const XML: &str = "application/xml; charset=utf-8";
        let (media, text) = match (reply.body, self) {
            (Body::Empty, _) => (None, String::new()),
            (Body::Text(text), _) => (Some("text/plain; charset=utf-8"), text),
            (Body::Object(value), Self::Xml) => (Some(XML), xml::write("object", &value)),
            (Body::Document(value), Self::Xml) => (Some(XML), xml::write("response", &value)),
            (Body::Object(value) | Body::Document(value) | Body::Json(value), _) => {
                (Some("application/json"), value.to_string())
            }
        };
        let mut response = Response::new(text.into());
        *response.status_mut() = reply.status;
        let headers = response.headers_mut();
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        headers.extend(media.map(|media| (header::CONTENT_TYPE, HeaderValue::from_static(media))));
        let allow: Vec<_> = reply.allow.iter().map(hyper::Method::as_str).collect();
        let texts = [
            (header::LOCATION, reply.location.map(|path| format!("{origin}{path}"))),
            (header::ALLOW, (reply.status == 405).then(|| allow.join(", "))),
        ];
        for (name, text) in texts {
            headers.extend(
                text.and_then(|text| HeaderValue::try_from(text).ok()).map(|value| (name, value)),
            );
        }
        response
    }
}
