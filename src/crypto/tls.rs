//! Builds the rustls configurations for Postern's listeners and outbound connections. All of them
//! use aws-lc-rs.

use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer};
use rustls::server::{ClientHello, NoServerSessionStorage, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, Error, RootCertStore, ServerConfig, SupportedProtocolVersion};

use super::tls_verifiers::{AcceptAnyServerCert, CallbackClientVerifier};
use super::{Secret, trust};

/// A certificate chain with its private key.
pub struct CertificateAndKey(Arc<CertifiedKey>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CertificateAndKeyError {
    #[error("there is no certificate in PEM")]
    NoCertificate,
    #[error("there is no private key in PEM, or it is encrypted")]
    NoPrivateKey,
    #[error("the key is not that of the first certificate")]
    KeyMismatch,
    #[error("the certificate or key is of a kind that cannot be used")]
    Unsupported,
}

impl CertificateAndKey {
    /// Loads one certificate, and its private key in PKCS #8.
    pub fn from_der(certificate: &[u8], key: &Secret) -> Result<Self, Error> {
        let chain = vec![certificate.to_vec().into()];
        let key = PrivatePkcs8KeyDer::from(key.expose().to_vec()).into();
        let certified_key = CertifiedKey::from_der(chain, key, &crypto_provider())?;
        Ok(Self(Arc::new(certified_key)))
    }

    /// Loads a chain that starts with the server's certificate, and the last private key in `key`.
    pub fn from_pem(chain: &str, key: &str) -> Result<Self, CertificateAndKeyError> {
        let chain = trust::parse_pem_items(chain).ok_or(CertificateAndKeyError::NoCertificate)?;
        let mut keys = trust::parse_pem_items::<PrivateKeyDer>(key).unwrap_or_default();
        let key = keys.pop().ok_or(CertificateAndKeyError::NoPrivateKey)?;
        match CertifiedKey::from_der(chain, key, &crypto_provider()) {
            Ok(certified_key) => Ok(Self(Arc::new(certified_key))),
            Err(Error::InconsistentKeys(_)) => Err(CertificateAndKeyError::KeyMismatch),
            Err(_) => Err(CertificateAndKeyError::Unsupported),
        }
    }

    /// Returns the earliest expiry of any certificate in the chain, in Unix seconds.
    pub fn expires_at(&self) -> Option<u64> {
        self.0.cert.iter().filter_map(|certificate| trust::not_after(certificate)).min()
    }
}

/// The certificate that the server presents. Replacing it affects the next handshake on every
/// listener.
#[derive(Clone)]
pub struct ServerIdentity {
    resolver: Arc<CurrentCertResolver>,
}

#[derive(Debug)]
struct CurrentCertResolver {
    current: ArcSwap<CertifiedKey>,
}

impl ResolvesServerCert for CurrentCertResolver {
    fn resolve(&self, _client_hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.current.load_full())
    }
}

impl ServerIdentity {
    pub fn new(certificate: CertificateAndKey) -> Self {
        Self { resolver: Arc::new(CurrentCertResolver { current: ArcSwap::new(certificate.0) }) }
    }

    pub fn replace(&self, certificate: CertificateAndKey) {
        self.resolver.current.store(certificate.0);
    }

    /// Returns the earliest expiry in the current chain, in Unix seconds.
    pub fn expires_at(&self) -> Option<u64> {
        CertificateAndKey(self.resolver.current.load_full()).expires_at()
    }

    pub fn https_config(&self) -> Result<Arc<ServerConfig>, Error> {
        let mut config = self.config_without_client_auth()?;
        // HTTP/2 comes last, so that only clients which offer nothing else (gRPC) get it. Scripts
        // read status lines and headers as HTTP/1 text.
        config.alpn_protocols = ["http/1.1", "http/1.0", "h2"].map(Vec::from).into();
        Ok(Arc::new(config))
    }

    /// Builds a configuration that requires a client certificate whose chain passes `check_chain`.
    /// Sessions are never resumed, so every connection is checked.
    pub fn mutual_tls_config(
        &self,
        versions: &[&'static SupportedProtocolVersion],
        check_chain: impl Fn(&[CertificateDer<'_>]) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Result<ServerConfig, Error> {
        let algorithms = crypto_provider().signature_verification_algorithms;
        let verifier = CallbackClientVerifier { check_chain, algorithms };
        let mut config = ServerConfig::builder_with_provider(crypto_provider())
            .with_protocol_versions(versions)?
            .with_client_cert_verifier(Arc::new(verifier))
            .with_cert_resolver(self.resolver.clone());
        disable_resumption(&mut config);
        Ok(config)
    }

    /// Builds the configuration for the tunnels of PEAP and EAP-TTLS. Sessions are never resumed,
    /// so a peer cannot skip the login inside the tunnel.
    pub fn eap_tunnel_config(&self) -> Result<ServerConfig, Error> {
        let mut config = self.config_without_client_auth()?;
        disable_resumption(&mut config);
        Ok(config)
    }

    fn config_without_client_auth(&self) -> Result<ServerConfig, Error> {
        let config = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(self.resolver.clone());
        Ok(config)
    }
}

fn disable_resumption(config: &mut ServerConfig) {
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
}

/// Builds the configuration for an outbound connection that trusts the CAs in `roots`.
pub fn client_config(roots: Vec<CertificateDer<'static>>) -> Result<ClientConfig, Error> {
    let mut root_store = RootCertStore::empty();
    root_store.add_parsable_certificates(roots);
    let config = ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(root_store)
        .with_no_client_auth();
    Ok(config)
}

/// Builds a configuration that encrypts, but accepts any server certificate. That is what
/// PostgreSQL's libpq does unless it is asked to verify.
pub fn unverified_client_config() -> Result<ClientConfig, Error> {
    let mut config = client_config(Vec::new())?;
    let algorithms = crypto_provider().signature_verification_algorithms;
    config.dangerous().set_certificate_verifier(Arc::new(AcceptAnyServerCert { algorithms }));
    Ok(config)
}

pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}
