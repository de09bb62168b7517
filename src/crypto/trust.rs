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
pub struct Trust(Arc<dyn ClientCertVerifier>);

/// Which of the two texts cannot be used.
#[derive(Clone, Copy, Debug)]
pub enum Unusable {
    Certificate,
    RevocationList,
    /// Only the first would be consulted.
    TwoListsOfOneIssuer,
    ListSignature,
}

impl Trust {
    /// Both are PEM, and may hold several items. Once there is any revocation list, every
    /// certificate in a chain needs one from its issuer.
    pub fn new(certificates: &str, lists: &str) -> Result<Self, Unusable> {
        let mut roots = RootCertStore::empty();
        let certificates = all_in::<CertificateDer>(certificates).ok_or(Unusable::Certificate)?;
        for certificate in &certificates {
            roots.add(certificate.clone()).map_err(|_| Unusable::Certificate)?;
        }
        let lists = match lists.trim() {
            "" => Vec::new(),
            _ => all_in::<CertificateRevocationListDer>(lists).ok_or(Unusable::RevocationList)?,
        };
        check_lists(&certificates, &lists)?;
        let builder =
            WebPkiClientVerifier::builder_with_provider(roots.into(), super::tls::provider());
        builder.with_crls(lists).build().map(Self).map_err(|_| Unusable::RevocationList)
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
) -> Result<(), Unusable> {
    let roots = certificates.iter().filter_map(|der| parse_x509_certificate(der).ok());
    let (roots, mut issuers) = (Vec::from_iter(roots.map(|(_, root)| root)), HashSet::new());
    for der in lists {
        let (_, list) = parse_x509_crl(der).or(Err(Unusable::RevocationList))?;
        if !issuers.insert(list.issuer().as_raw().to_vec()) {
            return Err(Unusable::TwoListsOfOneIssuer);
        }
        let mut named = roots.iter().filter(|root| root.subject() == list.issuer()).peekable();
        let wrong = Err(X509Error::SignatureVerificationError);
        if named.peek().is_some()
            && named.all(|root| list.verify_signature(root.public_key()) == wrong)
        {
            return Err(Unusable::ListSignature);
        }
    }
    Ok(())
}

/// When the first of the revocation lists in `pem` is due to be replaced, in Unix seconds.
pub fn next_update(pem: &str) -> Option<u64> {
    let due = |der: &CertificateRevocationListDer<'_>| {
        parse_x509_crl(der).ok()?.1.next_update()?.timestamp().try_into().ok()
    };
    all_in(pem)?.iter().filter_map(due).min()
}

/// What its issuer signed. The signature itself can be respelled without the issuer's key.
pub fn signed_part(certificate: &[u8]) -> Option<Vec<u8>> {
    Some(parse_x509_certificate(certificate).ok()?.1.tbs_certificate.as_ref().to_vec())
}

/// What an outbound connection trusts: the certificates in `pem`, or else the system's.
pub fn roots(pem: Option<&str>) -> Vec<CertificateDer<'static>> {
    static SYSTEM: LazyLock<Vec<CertificateDer<'static>>> =
        LazyLock::new(|| rustls_native_certs::load_native_certs().certs);
    pem.map_or_else(|| SYSTEM.clone(), |pem| all_in(pem).unwrap_or_default())
}

/// `None` if there is none, or one is damaged.
pub fn all_in<T: PemObject>(pem: &str) -> Option<Vec<T>> {
    // Pasting often indents the lines.
    let lines: Vec<_> =
        pem.lines().map(|line| line.trim().trim_start_matches('\u{feff}')).collect();
    let items: Result<Vec<_>, _> = T::pem_slice_iter(lines.join("\n").as_bytes()).collect();
    items.ok().filter(|items| !items.is_empty())
}

/// In Unix seconds.
pub fn expiry(certificate: &[u8]) -> Option<u64> {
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
