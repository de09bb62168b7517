//! rustls configurations, all on aws-lc-rs.

use std::fmt;
use std::sync::Arc;

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme,
    SupportedProtocolVersion,
};

use super::Secret;

/// The server's certificate and key.
#[derive(Clone)]
pub struct Identity(Arc<SingleCertAndKey>);

impl Identity {
    /// `key` is PKCS #8.
    pub fn new(certificate: &[u8], key: &Secret) -> Result<Self, Error> {
        let chain = vec![CertificateDer::from(certificate.to_vec())];
        let key = PrivatePkcs8KeyDer::from(key.expose().to_vec()).into();
        Ok(Self(Arc::new(CertifiedKey::from_der(chain, key, &provider())?.into())))
    }

    pub fn https(&self) -> Result<Arc<ServerConfig>, Error> {
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(self.0.clone());
        // HTTP/2 comes last, so only gRPC gets it: scripts read status lines and headers as text.
        config.alpn_protocols = ["http/1.1", "http/1.0", "h2"].map(Vec::from).into();
        Ok(Arc::new(config))
    }

    /// Demands a certificate whose chain passes `check`. Sessions are not resumed, so every
    /// connection is checked.
    pub fn mutual(
        &self,
        versions: &[&'static SupportedProtocolVersion],
        check: impl Fn(&[CertificateDer<'_>]) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Result<ServerConfig, Error> {
        let algorithms = provider().signature_verification_algorithms;
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(versions)?
            .with_client_cert_verifier(Arc::new(Verifier { check, algorithms }))
            .with_cert_resolver(self.0.clone());
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(config)
    }
}

pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

struct Verifier<F> {
    check: F,
    algorithms: WebPkiSupportedAlgorithms,
}

impl<F: Fn(&[CertificateDer<'_>]) -> Result<(), Error> + Send + Sync> ClientCertVerifier
    for Verifier<F>
{
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let chain: Vec<_> = [own].into_iter().chain(others).cloned().collect();
        (self.check)(&chain).map(|()| ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        rustls::crypto::verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        rustls::crypto::verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl<F> fmt::Debug for Verifier<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Verifier")
    }
}
