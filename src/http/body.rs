//! Reads a request's body within a limit on its size and on the time that it takes to arrive.

use std::time::Duration;

use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::StatusCode;
use hyper::body::{Body, Bytes, Incoming};

#[derive(Clone, Copy)]
pub struct BodyLimits {
    pub max_bytes: usize,
    /// The time allowed for the whole body to arrive.
    pub timeout: Duration,
}

#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("This body may have at most {max_bytes} bytes.")]
    TooLarge { max_bytes: usize },
    #[error("The body did not arrive within {} seconds.", .timeout.as_secs())]
    TimedOut { timeout: Duration },
    #[error("The body was cut short.")]
    Truncated,
}

impl BodyError {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::TooLarge { .. } => StatusCode::PAYLOAD_TOO_LARGE,
            Self::TimedOut { .. } => StatusCode::REQUEST_TIMEOUT,
            Self::Truncated => StatusCode::BAD_REQUEST,
        }
    }
}

pub(super) async fn read(body: Incoming, limits: BodyLimits) -> Result<Bytes, BodyError> {
    let BodyLimits { max_bytes, timeout } = limits;
    // A body whose Content-Length is too large is refused without being read.
    if body.size_hint().lower() > max_bytes as u64 {
        return Err(BodyError::TooLarge { max_bytes });
    }
    match tokio::time::timeout(timeout, Limited::new(body, max_bytes).collect()).await {
        Ok(Ok(collected)) => Ok(collected.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(BodyError::TooLarge { max_bytes }),
        Ok(Err(_)) => Err(BodyError::Truncated),
        Err(_) => Err(BodyError::TimedOut { timeout }),
    }
}
