//! Makes HTTP requests to servers that the operator has named.
//!
//! A URL may hold a secret, such as a gateway's API key, so no error from here includes the URL.

use std::time::Duration;

use rustls::pki_types::CertificateDer;
use tokio::task::JoinError;
use ureq::http::Request;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::EXCHANGE_TIMEOUT;
use crate::crypto::{tls, trust};

const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_DOWNLOAD_REDIRECTS: u32 = 5;

#[derive(Debug, thiserror::Error)]
pub enum HttpClientError {
    #[error("it answered {0}")]
    Status(u16),
    #[error("its URL is not valid")]
    InvalidUrl,
    #[error(transparent)]
    Transport(ureq::Error),
    #[error(transparent)]
    ThreadFailed(#[from] JoinError),
}

impl From<ureq::Error> for HttpClientError {
    fn from(error: ureq::Error) -> Self {
        match error {
            ureq::Error::StatusCode(status) => Self::Status(status),
            // The text of these two may quote the URL.
            ureq::Error::BadUri(_) | ureq::Error::Http(_) => Self::InvalidUrl,
            other => Self::Transport(other),
        }
    }
}

/// Checks that a request's URL is HTTP or HTTPS, and has no username or password in it.
pub(super) fn has_plain_url(request: &Request<String>) -> bool {
    let url = request.uri();
    matches!(url.scheme_str(), Some("http" | "https"))
        && url.authority().is_some_and(|authority| !authority.as_str().contains('@'))
}

/// Sends a request, and succeeds if the status is 2xx. Redirects are not followed.
pub(super) async fn send(
    request: Request<String>,
    roots: Vec<CertificateDer<'static>>,
) -> Result<(), HttpClientError> {
    run_blocking(move || {
        let max_redirects = 0;
        let agent = new_agent(&roots, max_redirects, EXCHANGE_TIMEOUT);
        let response = if request.body().is_empty() {
            // To ureq, an empty string is still a body, and only `()` is none.
            agent.run(request.map(|_empty_body| ()))?
        } else {
            agent.run(request)?
        };
        let status = response.status();
        if status.is_success() { Ok(()) } else { Err(HttpClientError::Status(status.as_u16())) }
    })
    .await
}

/// Fetches a file into memory, and fails if it passes `max_bytes`.
pub async fn download(url: String, max_bytes: u64) -> Result<Vec<u8>, HttpClientError> {
    run_blocking(move || {
        let roots = trust::root_certificates(None);
        let agent = new_agent(&roots, MAX_DOWNLOAD_REDIRECTS, DOWNLOAD_TIMEOUT);
        let mut response = agent.get(url).call()?;
        Ok(response.body_mut().with_config().limit(max_bytes).read_to_vec()?)
    })
    .await
}

fn new_agent(roots: &[CertificateDer<'_>], max_redirects: u32, timeout: Duration) -> ureq::Agent {
    let roots: Vec<_> = roots.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    let tls_config = TlsConfig::builder()
        .root_certs(RootCerts::new_with_certs(&roots))
        .unversioned_rustls_crypto_provider(tls::crypto_provider())
        .build();
    ureq::Agent::config_builder()
        .tls_config(tls_config)
        .proxy(None)
        .user_agent("Postern")
        .max_redirects(max_redirects)
        .timeout_global(Some(timeout))
        .build()
        .into()
}

/// Runs a call to ureq, which blocks, on another thread and inside the caller's trace span.
async fn run_blocking<T: Send + 'static>(
    call: impl FnOnce() -> Result<T, HttpClientError> + Send + 'static,
) -> Result<T, HttpClientError> {
    let span = tracing::Span::current();
    tokio::task::spawn_blocking(move || span.in_scope(call)).await?
}
