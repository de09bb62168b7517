//! rustls configurations, all on aws-lc-rs.

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};

use super::Secret;

/// A certificate with its PKCS #8 key.
pub struct Identity<'a> {
    pub certificate: &'a [u8],
    pub key: &'a Secret,
}

pub fn https(identity: &Identity<'_>) -> Result<Arc<ServerConfig>, rustls::Error> {
    let chain = vec![CertificateDer::from(identity.certificate.to_vec())];
    let key = PrivatePkcs8KeyDer::from(identity.key.expose().to_vec());
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key.into())?;
    config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    Ok(Arc::new(config))
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}
