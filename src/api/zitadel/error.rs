//! The errors of Zitadel's API. Each has a gRPC status code, even when it is sent as JSON.

use hyper::StatusCode;

use crate::http::HttpError;
use crate::provision::realms::LockoutChangeError;

/// The gRPC status codes that Postern sends, with the numbers that gRPC gives them.
#[derive(Clone, Copy)]
pub enum GrpcCode {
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

impl GrpcCode {
    /// Chooses the code for a refusal by the parts of the API that this shares with REST.
    pub fn from_http_status(status: StatusCode) -> Self {
        match status.as_u16() {
            401 => Self::Unauthenticated,
            403 => Self::PermissionDenied,
            429 => Self::ResourceExhausted,
            500.. => Self::Unavailable,
            _ => Self::InvalidArgument,
        }
    }

    /// Returns the status of a JSON response that carries this code.
    pub fn http_status(self) -> StatusCode {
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

pub struct ZitadelError {
    pub code: GrpcCode,
    pub message: String,
}

impl ZitadelError {
    pub fn new(code: GrpcCode, message: impl ToString) -> Self {
        Self { code, message: message.to_string() }
    }

    pub fn invalid_argument(message: impl ToString) -> Self {
        Self::new(GrpcCode::InvalidArgument, message)
    }
}

impl From<HttpError> for ZitadelError {
    fn from(error: HttpError) -> Self {
        Self::new(GrpcCode::from_http_status(error.status), error.message())
    }
}

impl From<LockoutChangeError> for ZitadelError {
    fn from(error: LockoutChangeError) -> Self {
        let code = match error {
            LockoutChangeError::AlreadyExists => GrpcCode::AlreadyExists,
            LockoutChangeError::NotFound => GrpcCode::NotFound,
            LockoutChangeError::Unchanged => GrpcCode::FailedPrecondition,
        };
        Self::new(code, error)
    }
}
