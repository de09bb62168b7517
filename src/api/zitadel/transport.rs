//! Decodes Zitadel's requests and encodes its responses, as JSON, gRPC or gRPC-Web.
//!
//! gRPC puts each message in a frame: a byte of flags, a 32-bit big-endian length, and the message.
//! The HTTP status is always 200, and the real result follows the body in trailers. Browsers cannot
//! read trailers, so gRPC-Web sends them in one more frame.

use data_encoding::BASE64;
use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::header::{HeaderMap, HeaderName, HeaderValue};
use prost::Message;
use serde_json::json;

use super::error::{GrpcCode, ZitadelError};
use super::messages::{Limits, ZitadelResponse};
use crate::api::http::body;
use crate::http::{self, HttpCall};
use crate::net::https::{self, HttpResponse};
use crate::wire::text::percent_encode;

const FRAME_HEADER_LEN: usize = 5;

// The values of a frame's first byte.
const PLAIN_MESSAGE: u8 = 0;
const COMPRESSED_MESSAGE: u8 = 1;
const GRPC_WEB_TRAILERS: u8 = 0x80;

/// The way in which a request is encoded. Its response is encoded in the same way.
#[derive(Clone, Copy, PartialEq)]
pub enum ZitadelTransport {
    Json,
    Grpc,
    GrpcWeb,
    /// gRPC-Web whose body is in Base64.
    GrpcWebText,
}

impl ZitadelTransport {
    pub fn from_content_type(call: &HttpCall) -> Self {
        let content_type = call.header("content-type").unwrap_or("");
        // A suffix such as `+proto` makes no difference, and nor do parameters.
        match content_type.split(['+', ';']).next() {
            Some("application/grpc") => Self::Grpc,
            Some("application/grpc-web") => Self::GrpcWeb,
            Some("application/grpc-web-text") => Self::GrpcWebText,
            _ => Self::Json,
        }
    }

    /// Decodes the body of a request that adds or updates a policy.
    pub fn decode_limits(self, request_body: &[u8]) -> Result<Limits, ZitadelError> {
        match self {
            // An empty content type has the body read as JSON, whatever the client called it.
            Self::Json => Limits::from_json(&body::decode("", request_body)?),
            Self::Grpc | Self::GrpcWeb => decode_frame(request_body),
            Self::GrpcWebText => {
                let frame = BASE64
                    .decode(request_body)
                    .map_err(|_| ZitadelError::invalid_argument("The body is not Base64."))?;
                decode_frame(&frame)
            }
        }
    }

    pub fn encode_response(self, result: Result<ZitadelResponse, ZitadelError>) -> HttpResponse {
        match self {
            Self::Json => json_response(result),
            Self::Grpc => GrpcReply::new(result).into_grpc_response(),
            Self::GrpcWeb => {
                let body = GrpcReply::new(result).into_grpc_web_body();
                https::response(StatusCode::OK, Some("application/grpc-web+proto"), body)
            }
            Self::GrpcWebText => {
                let body = BASE64.encode(&GrpcReply::new(result).into_grpc_web_body());
                https::response(StatusCode::OK, Some("application/grpc-web-text+proto"), body)
            }
        }
    }
}

fn json_response(result: Result<ZitadelResponse, ZitadelError>) -> HttpResponse {
    match result {
        Ok(response) => http::json_response(StatusCode::OK, &response.to_json()),
        Err(ZitadelError { code, message }) => {
            let body = json!({ "code": code as u8, "message": message, "details": [] });
            http::json_response(code.http_status(), &body)
        }
    }
}

/// Decodes a body that must be exactly one frame, with no compression.
fn decode_frame(frame: &[u8]) -> Result<Limits, ZitadelError> {
    let malformed = || ZitadelError::invalid_argument("The body is not one gRPC message.");
    let (header, message) = frame.split_first_chunk::<FRAME_HEADER_LEN>().ok_or_else(malformed)?;
    let [flags, length @ ..] = *header;
    if flags == COMPRESSED_MESSAGE {
        return Err(ZitadelError::new(GrpcCode::Unimplemented, "Compression is not supported."));
    }
    if flags != PLAIN_MESSAGE || u32::from_be_bytes(length) as usize != message.len() {
        return Err(malformed());
    }
    Limits::decode(message).map_err(ZitadelError::invalid_argument)
}

fn encode_frame(flags: u8, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::with_capacity(FRAME_HEADER_LEN + payload.len());
    frame.push(flags);
    frame.extend((payload.len() as u32).to_be_bytes());
    frame.extend(payload);
    frame
}

/// The parts of a response that gRPC and gRPC-Web have in common.
struct GrpcReply {
    /// The framed message. It is empty after an error.
    body: Vec<u8>,
    trailers: Vec<GrpcTrailer>,
}

struct GrpcTrailer {
    name: &'static str,
    value: String,
}

impl GrpcReply {
    fn new(result: Result<ZitadelResponse, ZitadelError>) -> Self {
        match result {
            Ok(response) => Self {
                body: encode_frame(PLAIN_MESSAGE, &response.to_protobuf()),
                trailers: vec![GrpcTrailer { name: "grpc-status", value: "0".into() }],
            },
            Err(error) => Self {
                body: Vec::new(),
                trailers: vec![
                    GrpcTrailer { name: "grpc-status", value: (error.code as u8).to_string() },
                    GrpcTrailer { name: "grpc-message", value: percent_encode(&error.message) },
                ],
            },
        }
    }

    fn into_grpc_response(self) -> HttpResponse {
        let mut trailers = HeaderMap::new();
        for GrpcTrailer { name, value } in self.trailers {
            if let Ok(value) = HeaderValue::try_from(value) {
                trailers.append(HeaderName::from_static(name), value);
            }
        }
        let trailers = std::future::ready(Some(Ok(trailers)));
        let response = https::response(StatusCode::OK, Some("application/grpc"), self.body);
        response.map(|body| body.with_trailers(trailers).boxed())
    }

    fn into_grpc_web_body(self) -> Vec<u8> {
        let mut lines = String::new();
        for GrpcTrailer { name, value } in self.trailers {
            lines.push_str(&format!("{name}:{value}\r\n"));
        }
        [self.body, encode_frame(GRPC_WEB_TRAILERS, lines.as_bytes())].concat()
    }
}
