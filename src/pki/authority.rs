//! The authority that signs users' certificates, and its revocation list.

use std::sync::Arc;

use rcgen::{
    CertificateRevocationListParams, Issuer, KeyIdMethod, KeyPair, PublicKeyData,
    RevokedCertParams, SerialNumber,
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use x509_parser::extensions::ParsedExtension;
use x509_parser::parse_x509_certificate;

use super::PkiError;
use crate::crypto::{Secret, trust};
use crate::model::{
    Certificate, CertificateRole, Id, RevocationReason, Timestamp, UserCertificate,
};
use crate::store::{Snapshot, Transaction, ValidationError};

const LIST_DAYS: u64 = 7;

pub fn current_ca(view: &Snapshot) -> Result<&Arc<Certificate>, ValidationError> {
    let own = view.table::<Certificate>().iter().rfind(|one| one.role == CertificateRole::UserCa);
    own.or_else(|| super::find_by_role(view, CertificateRole::Ca))
        .ok_or_else(|| ValidationError::new("There is no authority."))
}

pub(super) fn issuer(authority: &Certificate) -> Result<Issuer<'static, KeyPair>, rcgen::Error> {
    Issuer::from_ca_cert_der(
        &authority.der.as_slice().into(),
        KeyPair::try_from(authority.key.expose())?,
    )
}

pub fn subject(certificate: &Certificate) -> String {
    parse_x509_certificate(&certificate.der)
        .map(|(_, parsed)| parsed.subject().to_string())
        .unwrap_or_default()
}

pub fn generate_ca(
    transaction: &mut Transaction,
    name: String,
    now: Timestamp,
) -> Result<(), PkiError> {
    install(transaction, super::new_authority(name, now)?, now)
}

pub fn import_ca(
    transaction: &mut Transaction,
    certificate: &str,
    key: &str,
    now: Timestamp,
) -> Result<(), PkiError> {
    let fault = |field, message| PkiError::Validation(ValidationError::for_field(field, message));
    let der = trust::parse_pem_items::<CertificateDer>(certificate)
        .and_then(|chain| chain.into_iter().next());
    let der = der.ok_or(fault("certificate", "This must be a certificate in PEM."))?;
    let (_, parsed) = parse_x509_certificate(&der)
        .map_err(|_| fault("certificate", "This must be a certificate in PEM."))?;
    let may_sign = parsed.key_usage().is_ok_and(|usage| {
        usage.is_none_or(|usage| usage.value.key_cert_sign() && usage.value.crl_sign())
    });
    let expires = Timestamp::from_seconds(trust::not_after(&der).unwrap_or(0));
    if !parsed.is_ca() || !may_sign || expires <= now {
        return Err(fault(
            "certificate",
            "This must be an unexpired authority that may sign certificates and revocation lists.",
        ));
    }
    let key = trust::parse_pem_items::<PrivateKeyDer>(key)
        .and_then(|keys| KeyPair::try_from(keys.first()?).ok());
    let key = key.ok_or(fault(
        "private_key",
        "This must be an RSA, P-256, P-384 or Ed25519 key in PEM, not encrypted.",
    ))?;
    if key.der_bytes() != &*parsed.public_key().subject_public_key.data {
        return Err(fault("private_key", "This is not the key of that certificate."));
    }
    let names = vec![parsed.subject().to_string()];
    let authority = Certificate {
        names,
        expires,
        der: der.to_vec(),
        key: Secret::new(key.serialized_der()),
        ..Certificate::default()
    };
    let sample = issuer(&authority)
        .and_then(|issuer| super::base_params(&[], now, expires).signed_by(&key, &issuer));
    let is_named_alike = |sample: rcgen::Certificate| {
        parse_x509_certificate(sample.der())
            .is_ok_and(|(_, sample)| sample.issuer().as_raw() == parsed.subject().as_raw())
    };
    if !sample.is_ok_and(is_named_alike) {
        return Err(fault(
            "certificate",
            "Its subject may have each attribute, such as DC or OU, only once.",
        ));
    }
    install(transaction, authority, now)
}

/// Earlier ones stay, for the sake of their certificates.
fn install(
    transaction: &mut Transaction,
    authority: Certificate,
    now: Timestamp,
) -> Result<(), PkiError> {
    transaction.put(Certificate { role: CertificateRole::UserCa, ..authority })?;
    super::enrol::run_maintenance(transaction, now)
}

/// In DER. `None` if there is no such authority.
pub fn build_crl(view: &Snapshot, id: Id<Certificate>, now: Timestamp) -> Option<Vec<u8>> {
    let authority = view
        .get(id)
        .filter(|one| matches!(one.role, CertificateRole::Ca | CertificateRole::UserCa))?;
    let revoked = |one: &Arc<UserCertificate>| {
        let (reason, at) = one.revoked?;
        let reason_code = match reason {
            RevocationReason::Unspecified => None,
            RevocationReason::KeyCompromise => Some(rcgen::RevocationReason::KeyCompromise),
            RevocationReason::CaCompromise => Some(rcgen::RevocationReason::CaCompromise),
            RevocationReason::AffiliationChanged => {
                Some(rcgen::RevocationReason::AffiliationChanged)
            }
            RevocationReason::Superseded => Some(rcgen::RevocationReason::Superseded),
            RevocationReason::CessationOfOperation => {
                Some(rcgen::RevocationReason::CessationOfOperation)
            }
            RevocationReason::Hold => Some(rcgen::RevocationReason::CertificateHold),
        };
        let serial_number = SerialNumber::from_slice(&one.serial);
        Some(RevokedCertParams {
            serial_number,
            revocation_time: at.date_time(),
            reason_code,
            invalidity_date: None,
        })
    };
    let (_, parsed) = parse_x509_certificate(&authority.der).ok()?;
    let own_id =
        parsed.iter_extensions().find_map(|extension| match extension.parsed_extension() {
            ParsedExtension::SubjectKeyIdentifier(id) => {
                Some(KeyIdMethod::PreSpecified(id.0.into()))
            }
            _ => None,
        });
    let list = CertificateRevocationListParams {
        // A client's clock may be behind ours.
        this_update: now.minus_seconds(300).date_time(),
        next_update: now.plus_days(LIST_DAYS).date_time(),
        crl_number: (now.seconds() * 1000 + u64::from(now.millis_of_second())).into(),
        issuing_distribution_point: None,
        // The same authority may have been imported again, or renewed on its key.
        revoked_certs: (view.table::<Certificate>().iter())
            .filter(|one| one.key.matches(authority.key.expose()))
            .flat_map(|one| view.table::<UserCertificate>().linking_to(one.id.link()))
            .filter_map(revoked)
            .collect(),
        key_identifier_method: own_id.unwrap_or(KeyIdMethod::Sha256),
    };
    Some(list.signed_by(&issuer(authority).ok()?).ok()?.der().to_vec())
}

pub fn crl_path(id: Id<Certificate>) -> String {
    format!("/pki/{id}.crl")
}
