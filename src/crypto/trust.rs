//! Verifies peers' certificates against the CAs and certificate revocation lists (CRLs) that an
//! administrator supplies, and reads facts from certificates.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use x509_parser::certificate::X509Certificate;
use x509_parser::error::X509Error;
use x509_parser::extensions::GeneralName;
use x509_parser::revocation_list::CertificateRevocationList;
use x509_parser::{parse_x509_certificate, parse_x509_crl};

use super::tls::crypto_provider;

const BYTE_ORDER_MARK: char = '\u{feff}';

/// The CAs that may issue client certificates, with their CRLs.
#[derive(Clone)]
pub struct ClientTrustStore(Arc<dyn ClientCertVerifier>);

#[derive(Clone, Copy, Debug)]
pub enum TrustStoreError {
    InvalidCertificate,
    InvalidCrl,
    /// Two CRLs have the same issuer. Only the first would ever be consulted.
    DuplicateCrlIssuer,
    /// A CRL names one of the CAs as its issuer, but that CA did not sign it.
    InvalidCrlSignature,
}

impl ClientTrustStore {
    /// Builds a trust store from two PEM texts, each of which may hold several items. `crls_pem`
    /// may be empty. If it is not, every certificate in a chain needs a CRL from its issuer.
    pub fn new(cas_pem: &str, crls_pem: &str) -> Result<Self, TrustStoreError> {
        let cas: Vec<CertificateDer> =
            parse_pem_items(cas_pem).ok_or(TrustStoreError::InvalidCertificate)?;
        let mut roots = RootCertStore::empty();
        for ca in &cas {
            roots.add(ca.clone()).map_err(|_| TrustStoreError::InvalidCertificate)?;
        }
        let crls = if crls_pem.trim().is_empty() {
            Vec::new()
        } else {
            parse_pem_items(crls_pem).ok_or(TrustStoreError::InvalidCrl)?
        };
        check_crls(&cas, &crls)?;

        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), crypto_provider())
            .with_crls(crls)
            .build()
            .map_err(|_| TrustStoreError::InvalidCrl)?;
        Ok(Self(verifier))
    }

    /// Verifies a chain that starts with the client's own certificate. `now` is in Unix seconds.
    pub fn verify_client(
        &self,
        chain: &[CertificateDer<'_>],
        now: u64,
    ) -> Result<(), rustls::Error> {
        let (end_entity, intermediates) =
            chain.split_first().ok_or(rustls::Error::NoCertificatesPresented)?;
        let now = UnixTime::since_unix_epoch(Duration::from_secs(now));
        self.0.verify_client_cert(end_entity, intermediates, now)?;
        Ok(())
    }
}

fn check_crls(
    cas: &[CertificateDer<'_>],
    crls: &[CertificateRevocationListDer<'_>],
) -> Result<(), TrustStoreError> {
    let cas: Vec<_> = cas.iter().filter_map(|der| parse_certificate(der)).collect();
    let mut issuers = HashSet::new();
    for der in crls {
        let (_, crl) = parse_x509_crl(der).map_err(|_| TrustStoreError::InvalidCrl)?;
        let is_new_issuer = issuers.insert(crl.issuer().as_raw().to_vec());
        if !is_new_issuer {
            return Err(TrustStoreError::DuplicateCrlIssuer);
        }
        if has_wrong_signature(&crl, &cas) {
            return Err(TrustStoreError::InvalidCrlSignature);
        }
    }
    Ok(())
}

/// Returns true if the CRL's issuer is among `cas`, and no CA of that name signed it. A CRL from
/// another issuer, such as an intermediate CA, cannot be judged until a chain is verified.
fn has_wrong_signature(crl: &CertificateRevocationList<'_>, cas: &[X509Certificate<'_>]) -> bool {
    let issuers: Vec<_> = cas.iter().filter(|ca| ca.subject() == crl.issuer()).collect();
    // Any other error means that x509-parser does not support the algorithm, which says nothing
    // about the signature. Such a CRL is left for rustls to judge when it verifies a chain.
    let wrong_signature = Err(X509Error::SignatureVerificationError);
    !issuers.is_empty()
        && issuers.iter().all(|ca| crl.verify_signature(ca.public_key()) == wrong_signature)
}

/// Returns the earliest time at which a CRL in `pem` is due to be replaced, in Unix seconds.
pub fn earliest_crl_next_update(pem: &str) -> Option<u64> {
    parse_pem_items(pem)?.iter().filter_map(next_update).min()
}

fn next_update(der: &CertificateRevocationListDer<'_>) -> Option<u64> {
    let (_, crl) = parse_x509_crl(der).ok()?;
    crl.next_update()?.timestamp().try_into().ok()
}

/// Returns the part of a certificate that its issuer signed. Identify a certificate by this, since
/// anyone can re-encode the signature without the issuer's key.
pub fn tbs_certificate(der: &[u8]) -> Option<Vec<u8>> {
    Some(parse_certificate(der)?.tbs_certificate.as_ref().to_vec())
}

/// Returns the CAs that an outbound connection trusts: those in `pem`, or the system's if `pem` is
/// `None`. If `pem` is damaged or holds no certificate, the result is empty, so no server is
/// trusted.
pub fn root_certificates(pem: Option<&str>) -> Vec<CertificateDer<'static>> {
    static SYSTEM_ROOTS: LazyLock<Vec<CertificateDer<'static>>> =
        LazyLock::new(|| rustls_native_certs::load_native_certs().certs);
    match pem {
        Some(pem) => parse_pem_items(pem).unwrap_or_default(),
        None => SYSTEM_ROOTS.clone(),
    }
}

/// Parses every item of type `T` in `pem`. Returns `None` if there is none, or if one is damaged.
pub fn parse_pem_items<T: PemObject>(pem: &str) -> Option<Vec<T>> {
    // Pasting often indents the lines, and joining files can leave byte order marks between them.
    let lines: Vec<_> =
        pem.lines().map(|line| line.trim().trim_start_matches(BYTE_ORDER_MARK)).collect();
    let cleaned = lines.join("\n");
    let items: Vec<T> = T::pem_slice_iter(cleaned.as_bytes()).collect::<Result<_, _>>().ok()?;
    if items.is_empty() { None } else { Some(items) }
}

/// Returns the time at which a certificate expires, in Unix seconds.
pub fn not_after(der: &[u8]) -> Option<u64> {
    parse_certificate(der)?.validity().not_after.timestamp().try_into().ok()
}

/// Returns the DNS names and IP addresses that a certificate is for, in lower case. The common name
/// counts only if the certificate has no subject alternative names.
pub fn host_names(der: &[u8]) -> Vec<String> {
    let Some(certificate) = parse_certificate(der) else { return Vec::new() };
    match certificate.subject_alternative_name() {
        Ok(Some(extension)) => extension.value.general_names.iter().filter_map(host_name).collect(),
        Ok(None) => {
            let common_names = certificate.subject().iter_common_name();
            common_names.filter_map(|name| name.as_str().ok()).map(str::to_lowercase).collect()
        }
        Err(_) => Vec::new(),
    }
}

fn host_name(name: &GeneralName<'_>) -> Option<String> {
    match name {
        GeneralName::DNSName(name) => Some(name.to_lowercase()),
        GeneralName::IPAddress(bytes) => {
            let address = match <[u8; 4]>::try_from(*bytes) {
                Ok(octets) => IpAddr::from(octets),
                Err(_) => IpAddr::from(<[u8; 16]>::try_from(*bytes).ok()?),
            };
            Some(address.to_string())
        }
        _ => None,
    }
}

fn parse_certificate(der: &[u8]) -> Option<X509Certificate<'_>> {
    let (_trailing, certificate) = parse_x509_certificate(der).ok()?;
    Some(certificate)
}
