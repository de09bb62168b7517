//! One HTTP request to a server that the operator named.

use rustls::pki_types::CertificateDer;
use ureq::http::Request;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::PATIENCE;
use crate::crypto::tls;

/// Succeeds on a 2xx. Redirects are not followed, and an error never holds the URL, which may
/// hold a secret.
pub(super) async fn send(
    request: Request<String>,
    roots: Vec<CertificateDer<'static>>,
) -> Result<(), String> {
    let run = move || {
        let roots: Vec<_> = roots.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&roots))
            .unversioned_rustls_crypto_provider(tls::provider());
        let config = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent("Postern")
            .timeout_global(Some(PATIENCE));
        let agent = ureq::Agent::from(config.build());
        match request.body().is_empty() {
            true => agent.run(request.map(drop)),
            false => agent.run(request),
        }
        .map(|response| response.status())
    };
    match tokio::task::spawn_blocking(run).await.map_err(|error| error.to_string())? {
        Ok(status) if status.is_success() => Ok(()),
        Ok(status) => Err(format!("it answered {status}")),
        Err(ureq::Error::BadUri(_)) => Err("its URL is not valid".into()),
        Err(error) => Err(error.to_string()),
    }
}
