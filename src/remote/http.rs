//! HTTP requests to servers that the operator named. An error never holds the URL, which may hold
//! a secret.

use std::time::Duration;

use rustls::pki_types::CertificateDer;
use ureq::http::Request;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::PATIENCE;
use crate::crypto::{tls, trust};

pub(super) const ANSWERED: &str = "it answered";

/// HTTP or HTTPS, with no credentials.
pub(super) fn is_plain_url(request: &Request<String>) -> bool {
    matches!(request.uri().scheme_str(), Some("http" | "https"))
        && request.uri().authority().is_some_and(|host| !host.as_str().contains('@'))
}

/// Succeeds on a 2xx. Redirects are not followed.
pub(super) async fn send(
    request: Request<String>,
    roots: Vec<CertificateDer<'static>>,
) -> Result<(), String> {
    let run = move || {
        let agent = agent(&roots, 0, PATIENCE);
        let response = if request.body().is_empty() {
            agent.run(request.map(drop))
        } else {
            agent.run(request)
        };
        Some(response?.status())
            .filter(|status| !status.is_success())
            .map_or(Ok(()), |status| Err(ureq::Error::StatusCode(status.as_u16())))
    };
    in_thread(run).await
}

pub async fn download(url: String, limit: u64) -> Result<Vec<u8>, String> {
    in_thread(move || {
        let mut response =
            agent(&trust::root_certificates(None), 5, Duration::from_secs(300)).get(url).call()?;
        response.body_mut().with_config().limit(limit).read_to_vec()
    })
    .await
}

fn agent(roots: &[CertificateDer<'_>], redirects: u32, patience: Duration) -> ureq::Agent {
    let roots: Vec<_> = roots.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::new_with_certs(&roots))
        .unversioned_rustls_crypto_provider(tls::crypto_provider());
    let config =
        ureq::Agent::config_builder().tls_config(tls.build()).proxy(None).user_agent("Postern");
    config.max_redirects(redirects).timeout_global(Some(patience)).build().into()
}

async fn in_thread<T: Send + 'static>(
    run: impl FnOnce() -> Result<T, ureq::Error> + Send + 'static,
) -> Result<T, String> {
    let ended = tokio::task::spawn_blocking(run).await.map_err(|error| error.to_string())?;
    ended.map_err(|error| match error {
        ureq::Error::StatusCode(status) => format!("{ANSWERED} {status}"),
        ureq::Error::BadUri(_) | ureq::Error::Http(_) => "its URL is not valid".into(),
        other => other.to_string(),
    })
}
