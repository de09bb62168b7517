//! rustls configurations, all on aws-lc-rs.

use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, NoServerSessionStorage, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{
    DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme,
    SupportedProtocolVersion,
};

use super::{Secret, trust};

/// A certificate chain with its key.
pub struct CertificateAndKey(Arc<CertifiedKey>);

impl CertificateAndKey {
    /// `key` is PKCS #8.
    pub fn from_der(certificate: &[u8], key: &Secret) -> Result<Self, Error> {
        let key = PrivatePkcs8KeyDer::from(key.expose().to_vec()).into();
        Ok(Self(
            CertifiedKey::from_der(vec![certificate.to_vec().into()], key, &crypto_provider())?
                .into(),
        ))
    }

    pub fn from_pem(chain: &str, key: &str) -> Result<Self, &'static str> {
        let chain = trust::parse_pem_items(chain).ok_or("there is no certificate in PEM")?;
        let key = trust::parse_pem_items::<PrivateKeyDer>(key).and_then(|mut keys| keys.pop());
        let key = key.ok_or("there is no private key in PEM, or it is encrypted")?;
        CertifiedKey::from_der(chain, key, &crypto_provider())
            .map(|both| Self(both.into()))
            .map_err(|error| match error {
                Error::InconsistentKeys(_) => "the key is not that of the first certificate",
                _ => "the certificate or key is of a kind that cannot be used",
            })
    }

    /// In Unix seconds.
    pub fn expires_at(&self) -> Option<u64> {
        self.0.cert.iter().filter_map(|der| trust::not_after(der)).min()
    }
}

/// What the server shows. A change applies to the next handshake on every listener.
#[derive(Clone)]
pub struct ServerIdentity(Arc<CurrentCertResolver>);

#[derive(Debug)]
struct CurrentCertResolver(ArcSwap<CertifiedKey>);

impl ResolvesServerCert for CurrentCertResolver {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

impl ServerIdentity {
    pub fn new(credentials: CertificateAndKey) -> Self {
        Self(Arc::new(CurrentCertResolver(ArcSwap::new(credentials.0))))
    }

    pub fn replace(&self, credentials: CertificateAndKey) {
        self.0.0.store(credentials.0);
    }

    pub fn expires_at(&self) -> Option<u64> {
        CertificateAndKey(self.0.0.load_full()).expires_at()
    }

    pub fn https_config(&self) -> Result<Arc<ServerConfig>, Error> {
        let mut config = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(self.0.clone());
        // HTTP/2 comes last, so only gRPC gets it: scripts read status lines and headers as text.
        config.alpn_protocols = ["http/1.1", "http/1.0", "h2"].map(Vec::from).into();
        Ok(Arc::new(config))
    }

    /// Demands a certificate whose chain passes `check`. Sessions are not resumed, so every
    /// connection is checked.
    pub fn mutual_tls_config(
        &self,
        versions: &[&'static SupportedProtocolVersion],
        check: impl Fn(&[CertificateDer<'_>]) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Result<ServerConfig, Error> {
        let algorithms = crypto_provider().signature_verification_algorithms;
        let mut config = ServerConfig::builder_with_provider(crypto_provider())
            .with_protocol_versions(versions)?
            .with_client_cert_verifier(Arc::new(CallbackClientVerifier { check, algorithms }))
            .with_cert_resolver(self.0.clone());
        never_resume(&mut config);
        Ok(config)
    }

    /// For a login inside it. With no resumption, none can be skipped.
    pub fn eap_tunnel_config(&self) -> Result<ServerConfig, Error> {
        let builder = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()?;
        let mut config = builder.with_no_client_auth().with_cert_resolver(self.0.clone());
        never_resume(&mut config);
        Ok(config)
    }
}

fn never_resume(config: &mut ServerConfig) {
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
}

/// For connections that Postern makes.
pub fn client_config(roots: Vec<CertificateDer<'static>>) -> Result<rustls::ClientConfig, Error> {
    let mut store = rustls::RootCertStore::empty();
    store.add_parsable_certificates(roots);
    let builder = rustls::ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()?;
    Ok(builder.with_root_certificates(store).with_no_client_auth())
}

/// Encrypts, and takes any certificate: what libpq does unless it is asked to verify.
pub fn unverified_client_config() -> Result<rustls::ClientConfig, Error> {
    let mut config = client_config(Vec::new())?;
    let verifier =
        super::unverified::AcceptAnyServerCert(crypto_provider().signature_verification_algorithms);
    config.dangerous().set_certificate_verifier(Arc::new(verifier));
    Ok(config)
}

pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

struct CallbackClientVerifier<F> {
    check: F,
    algorithms: WebPkiSupportedAlgorithms,
}

impl<F: Fn(&[CertificateDer<'_>]) -> Result<(), Error> + Send + Sync> ClientCertVerifier
    for CallbackClientVerifier<F>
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

impl<F> fmt::Debug for CallbackClientVerifier<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Verifier")
    }
}
