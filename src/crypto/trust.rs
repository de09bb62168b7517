//! Checks peers' certificates against authorities that an administrator supplies.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};

use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use x509_parser::error::X509Error;
use x509_parser::extensions::GeneralName;
use x509_parser::{parse_x509_certificate, parse_x509_crl};

/// Authorities with their revocation lists.
#[derive(Clone)]
pub struct ClientTrustStore(Arc<dyn ClientCertVerifier>);

/// Which of the two texts cannot be used.
#[derive(Clone, Copy, Debug)]
pub enum TrustStoreError {
    InvalidCertificate,
    InvalidCrl,
    /// Only the first would be consulted.
    DuplicateCrlIssuer,
    InvalidCrlSignature,
}

impl ClientTrustStore {
    /// Both are PEM, and may hold several items. Once there is any revocation list, every
    /// certificate in a chain needs one from its issuer.
    pub fn new(certificates: &str, lists: &str) -> Result<Self, TrustStoreError> {
        let mut roots = RootCertStore::empty();
        let certificates = parse_pem_items::<CertificateDer>(certificates)
            .ok_or(TrustStoreError::InvalidCertificate)?;
        for certificate in &certificates {
            roots.add(certificate.clone()).map_err(|_| TrustStoreError::InvalidCertificate)?;
        }
        let lists = match lists.trim() {
            "" => Vec::new(),
            _ => parse_pem_items::<CertificateRevocationListDer>(lists)
                .ok_or(TrustStoreError::InvalidCrl)?,
        };
        check_lists(&certificates, &lists)?;
        let builder = WebPkiClientVerifier::builder_with_provider(
            roots.into(),
            super::tls::crypto_provider(),
        );
        builder.with_crls(lists).build().map(Self).map_err(|_| TrustStoreError::InvalidCrl)
    }

    /// `chain` starts with the client's own certificate. `now` is in Unix seconds.
    pub fn verify_client(
        &self,
        chain: &[CertificateDer<'_>],
        now: u64,
    ) -> Result<(), rustls::Error> {
        let (own, others) = chain.split_first().ok_or(rustls::Error::NoCertificatesPresented)?;
        let now = UnixTime::since_unix_epoch(std::time::Duration::from_secs(now));
        self.0.verify_client_cert(own, others, now).map(drop)
    }
}

fn check_lists(
    certificates: &[CertificateDer<'_>],
    lists: &[CertificateRevocationListDer<'_>],
) -> Result<(), TrustStoreError> {
    let roots = certificates.iter().filter_map(|der| parse_x509_certificate(der).ok());
    let (roots, mut issuers) = (Vec::from_iter(roots.map(|(_, root)| root)), HashSet::new());
    for der in lists {
        let (_, list) = parse_x509_crl(der).or(Err(TrustStoreError::InvalidCrl))?;
        if !issuers.insert(list.issuer().as_raw().to_vec()) {
            return Err(TrustStoreError::DuplicateCrlIssuer);
        }
        let mut named = roots.iter().filter(|root| root.subject() == list.issuer()).peekable();
        let wrong = Err(X509Error::SignatureVerificationError);
        if named.peek().is_some()
            && named.all(|root| list.verify_signature(root.public_key()) == wrong)
        {
            return Err(TrustStoreError::InvalidCrlSignature);
        }
    }
    Ok(())
}

/// When the first of the revocation lists in `pem` is due to be replaced, in Unix seconds.
pub fn earliest_crl_next_update(pem: &str) -> Option<u64> {
    let due = |der: &CertificateRevocationListDer<'_>| {
        parse_x509_crl(der).ok()?.1.next_update()?.timestamp().try_into().ok()
    };
    parse_pem_items(pem)?.iter().filter_map(due).min()
}

/// What its issuer signed. The signature itself can be respelled without the issuer's key.
pub fn tbs_certificate(certificate: &[u8]) -> Option<Vec<u8>> {
    Some(parse_x509_certificate(certificate).ok()?.1.tbs_certificate.as_ref().to_vec())
}

/// What an outbound connection trusts: the certificates in `pem`, or else the system's.
pub fn root_certificates(pem: Option<&str>) -> Vec<CertificateDer<'static>> {
    static SYSTEM: LazyLock<Vec<CertificateDer<'static>>> =
        LazyLock::new(|| rustls_native_certs::load_native_certs().certs);
    pem.map_or_else(|| SYSTEM.clone(), |pem| parse_pem_items(pem).unwrap_or_default())
}

/// `None` if there is none, or one is damaged.
pub fn parse_pem_items<T: PemObject>(pem: &str) -> Option<Vec<T>> {
    // Pasting often indents the lines.
    let lines: Vec<_> =
        pem.lines().map(|line| line.trim().trim_start_matches('\u{feff}')).collect();
    let items: Result<Vec<_>, _> = T::pem_slice_iter(lines.join("\n").as_bytes()).collect();
    items.ok().filter(|items| !items.is_empty())
}

/// In Unix seconds.
pub fn not_after(certificate: &[u8]) -> Option<u64> {
    parse_x509_certificate(certificate).ok()?.1.validity().not_after.timestamp().try_into().ok()
}

/// The DNS names and addresses that a certificate is for, in lower case. Its common name counts
/// only if it has no alternative names.
pub fn host_names(certificate: &[u8]) -> Vec<String> {
    let Ok((_, certificate)) = parse_x509_certificate(certificate) else {
        return Vec::new();
    };
    let address = |bytes: &[u8]| {
        let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
        v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
    };
    match certificate.subject_alternative_name() {
        Ok(Some(names)) => (names.value.general_names.iter())
            .filter_map(|name| match name {
                GeneralName::DNSName(name) => Some(name.to_lowercase()),
                GeneralName::IPAddress(bytes) => address(bytes).map(|ip| ip.to_string()),
                _ => None,
            })
            .collect(),
        Ok(None) => (certificate.subject().iter_common_name())
            .filter_map(|name| name.as_str().ok().map(str::to_lowercase))
            .collect(),
        Err(_) => Vec::new(),
    }
}
