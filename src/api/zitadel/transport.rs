//! How a call and its result travel: as JSON, or in gRPC's frames.

use data_encoding::BASE64;
use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::header::{HeaderMap, HeaderName, HeaderValue};
use prost::Message;
use serde_json::json;

use super::messages::{Answer, Limits};
use crate::api::http::body;
use crate::http::{HttpCall, HttpError, json_response};
use crate::net::https::{self, HttpResponse};

/// gRPC's status codes.
#[derive(Clone, Copy)]
pub enum Code {
    InvalidArgument = 3,
    NotFound = 5,
    AlreadyExists = 6,
    PermissionDenied = 7,
    ResourceExhausted = 8,
    FailedPrecondition = 9,
    Unimplemented = 12,
    Unavailable = 14,
    Unauthenticated = 16,
}

impl Code {
    pub fn status(self) -> StatusCode {
        match self {
            Self::InvalidArgument | Self::FailedPrecondition => StatusCode::BAD_REQUEST,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::AlreadyExists => StatusCode::CONFLICT,
            Self::PermissionDenied => StatusCode::FORBIDDEN,
            Self::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
            Self::Unimplemented => StatusCode::NOT_IMPLEMENTED,
            Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Self::Unauthenticated => StatusCode::UNAUTHORIZED,
        }
    }
}

pub struct Fault {
    pub code: Code,
    message: String,
}

impl Fault {
    pub fn new(code: Code, message: impl ToString) -> Self {
        Self { code, message: message.to_string() }
    }

    pub fn of_status(status: StatusCode, message: &str) -> Self {
        let code = match status.as_u16() {
            401 => Code::Unauthenticated,
            403 => Code::PermissionDenied,
            429 => Code::ResourceExhausted,
            500.. => Code::Unavailable,
            _ => Code::InvalidArgument,
        };
        Self::new(code, message)
    }
}

impl From<HttpError> for Fault {
    fn from(error: HttpError) -> Self {
        Self::of_status(error.status, error.message())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Transport {
    Json,
    Grpc,
    Web,
    /// gRPC-Web in Base64.
    WebText,
}

/// The flag of the frame in which gRPC-Web sends its trailers.
const TRAILERS: u8 = 0x80;

impl Transport {
    pub fn of(call: &HttpCall) -> Self {
        match call.header("content-type").and_then(|media| media.split(['+', ';']).next()) {
            Some("application/grpc") => Self::Grpc,
            Some("application/grpc-web") => Self::Web,
            Some("application/grpc-web-text") => Self::WebText,
            _ => Self::Json,
        }
    }

    pub fn limits(self, bytes: &[u8]) -> Result<Limits, Fault> {
        let invalid = |message: &str| Fault::new(Code::InvalidArgument, message);
        let framed = match self {
            Self::Json => {
                return Limits::from_json(&body::decode("", bytes)?)
                    .map_err(|fault| invalid(&fault));
            }
            Self::WebText => {
                &BASE64.decode(bytes).map_err(|_| invalid("The body is not Base64."))?
            }
            _ => bytes,
        };
        match framed.split_first_chunk::<5>() {
            Some(([0, length @ ..], message))
                if u32::from_be_bytes(*length) as usize == message.len() =>
            {
                Limits::decode(message).map_err(|error| invalid(&error.to_string()))
            }
            Some(([1, ..], _)) => {
                Err(Fault::new(Code::Unimplemented, "Compression is not supported."))
            }
            _ => Err(invalid("The body is not one gRPC message.")),
        }
    }

    pub fn response(self, answer: Result<Answer, Fault>) -> HttpResponse {
        if self == Self::Json {
            let (status, body) = match answer {
                Ok(answer) => (StatusCode::OK, answer.to_json()),
                Err(Fault { code, message }) => (
                    code.status(),
                    json!({ "code": code as u8, "message": message, "details": [] }),
                ),
            };
            return json_response(status, &body);
        }
        let (mut body, trailers) = match answer {
            Ok(answer) => (frame(0, &answer.to_protobuf()), vec![("grpc-status", "0".into())]),
            Err(Fault { code, message }) => {
                let message = crate::wire::text::percent_encode(&message);
                (
                    Vec::new(),
                    vec![("grpc-status", (code as u8).to_string()), ("grpc-message", message)],
                )
            }
        };
        if self == Self::Grpc {
            let header = |(name, text)| {
                Some((HeaderName::from_static(name), HeaderValue::try_from(text).ok()?))
            };
            let trailers = std::future::ready(Some(Ok(trailers
                .into_iter()
                .filter_map(header)
                .collect::<HeaderMap>())));
            let response = https::response(StatusCode::OK, Some("application/grpc"), body);
            return response.map(|body| body.with_trailers(trailers).boxed());
        }
        let lines: String =
            trailers.iter().map(|(name, text)| format!("{name}:{text}\r\n")).collect();
        body.extend(frame(TRAILERS, lines.as_bytes()));
        match self {
            Self::WebText => https::response(
                StatusCode::OK,
                Some("application/grpc-web-text+proto"),
                BASE64.encode(&body),
            ),
            _ => https::response(StatusCode::OK, Some("application/grpc-web+proto"), body),
        }
    }
}

fn frame(flags: u8, payload: &[u8]) -> Vec<u8> {
    [&[flags][..], &(payload.len() as u32).to_be_bytes(), payload].concat()
}
