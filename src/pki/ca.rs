//! Generates and imports CAs, and finds the one that signs users' certificates.

use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, IsCa, Issuer, KeyPair, KeyUsagePurpose, PublicKeyData,
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use x509_parser::certificate::X509Certificate;
use x509_parser::parse_x509_certificate;

pub use super::crl::{build_crl, crl_path};
use super::{PkiError, base_params, enrol, find_by_role};
use crate::crypto::{Secret, trust};
use crate::model::{Certificate, CertificateRole, Id, Timestamp};
use crate::store::{Snapshot, Transaction, ValidationError};

const VALIDITY_DAYS: u64 = 20 * 365;

/// Returns the CA that signs users' certificates. That is the newest one that an administrator
/// generated or imported, or else the installation's own.
pub fn current_ca(view: &Snapshot) -> Result<&Arc<Certificate>, ValidationError> {
    let newest_user_ca = (view.table::<Certificate>().iter())
        .rfind(|certificate| certificate.role == CertificateRole::UserCa);
    newest_user_ca
        .or_else(|| find_by_role(view, CertificateRole::Ca))
        .ok_or_else(|| ValidationError::new("There is no CA."))
}

/// Loads a CA's certificate and key for signing.
pub(super) fn issuer(ca: &Certificate) -> Result<Issuer<'static, KeyPair>, rcgen::Error> {
    let key = KeyPair::try_from(ca.key.expose())?;
    Issuer::from_ca_cert_der(&ca.der.as_slice().into(), key)
}

/// Returns the certificate's subject as text, or an empty string if it cannot be parsed.
pub fn subject(certificate: &Certificate) -> String {
    match parse_x509_certificate(&certificate.der) {
        Ok((_, parsed)) => parsed.subject().to_string(),
        Err(_) => String::new(),
    }
}

/// Generates a CA that signs users' certificates from now on.
pub fn generate_ca(
    transaction: &mut Transaction,
    name: String,
    now: Timestamp,
) -> Result<(), PkiError> {
    install_user_ca(transaction, new_self_signed(name, now)?, now)
}

/// Imports a CA that signs users' certificates from now on. Only the first certificate and the
/// first key in the PEM texts count.
pub fn import_ca(
    transaction: &mut Transaction,
    certificate_pem: &str,
    key_pem: &str,
    now: Timestamp,
) -> Result<(), PkiError> {
    let not_a_certificate =
        || PkiError::for_field("certificate", "This must be a certificate in PEM.");
    let chain = trust::parse_pem_items::<CertificateDer>(certificate_pem).unwrap_or_default();
    let der = chain.first().ok_or_else(not_a_certificate)?;
    let (_, parsed) = parse_x509_certificate(der).map_err(|_| not_a_certificate())?;

    let expires = Timestamp::from_seconds(trust::not_after(der).unwrap_or(0));
    if !parsed.is_ca() || !may_sign_certificates_and_crls(&parsed) || expires <= now {
        return Err(PkiError::for_field(
            "certificate",
            "This must be an unexpired CA that may sign certificates and revocation lists.",
        ));
    }
    let key = parse_private_key(key_pem).ok_or_else(|| {
        PkiError::for_field(
            "private_key",
            "This must be an RSA, P-256, P-384 or Ed25519 key in PEM, not encrypted.",
        )
    })?;
    if key.der_bytes() != &*parsed.public_key().subject_public_key.data {
        return Err(PkiError::for_field("private_key", "This is not the key of that certificate."));
    }

    let ca = Certificate {
        names: vec![parsed.subject().to_string()],
        expires,
        der: der.to_vec(),
        key: Secret::new(key.serialized_der()),
        ..Certificate::default()
    };
    if issuer_name_when_signing(&ca, &key, now).as_deref() != Some(parsed.subject().as_raw()) {
        return Err(PkiError::for_field(
            "certificate",
            "Its subject may have each attribute, such as DC or OU, only once.",
        ));
    }
    install_user_ca(transaction, ca, now)
}

fn may_sign_certificates_and_crls(certificate: &X509Certificate<'_>) -> bool {
    match certificate.key_usage() {
        Ok(Some(usage)) => usage.value.key_cert_sign() && usage.value.crl_sign(),
        // Without the extension, a key may be used for anything.
        Ok(None) => true,
        Err(_) => false,
    }
}

fn parse_private_key(pem: &str) -> Option<KeyPair> {
    let keys = trust::parse_pem_items::<PrivateKeyDer>(pem)?;
    KeyPair::try_from(keys.first()?).ok()
}

/// Signs a sample certificate with `ca`, and returns the issuer name in it, in DER.
///
/// rcgen keeps one value for each attribute of a name. If the CA's subject repeats an attribute,
/// the issuer name comes out different, and no client could verify what the CA signs.
fn issuer_name_when_signing(ca: &Certificate, key: &KeyPair, now: Timestamp) -> Option<Vec<u8>> {
    let sample = base_params(&[], now, ca.expires).signed_by(key, &issuer(ca).ok()?).ok()?;
    let (_, parsed) = parse_x509_certificate(sample.der()).ok()?;
    Some(parsed.issuer().as_raw().to_vec())
}

/// Stores `ca` as the newest user CA. Earlier ones stay, because their certificates are still in
/// use.
fn install_user_ca(
    transaction: &mut Transaction,
    ca: Certificate,
    now: Timestamp,
) -> Result<(), PkiError> {
    transaction.put(Certificate { role: CertificateRole::UserCa, ..ca })?;
    enrol::run_maintenance(transaction, now)
}

/// Generates a key and a self-signed CA certificate. They are not stored.
pub(super) fn new_self_signed(name: String, now: Timestamp) -> Result<Certificate, rcgen::Error> {
    let names = vec![name];
    let key = KeyPair::generate()?;
    let expires = now.plus_days(VALIDITY_DAYS);
    let der = ca_params(&names, now, expires).self_signed(&key)?.der().to_vec();
    Ok(Certificate {
        id: Id::default(),
        role: CertificateRole::Ca,
        names,
        expires,
        der,
        key: Secret::new(key.serialized_der()),
    })
}

/// Describes a CA that may sign end certificates and revocation lists, but no further CA.
pub(super) fn ca_params(names: &[String], now: Timestamp, expires: Timestamp) -> CertificateParams {
    let mut params = base_params(names, now, expires);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}
