//! Issues, renews and revokes users' certificates.

use rcgen::{
    CertificateParams, CrlDistributionPoint, ExtendedKeyUsagePurpose, IsCa, KeyUsagePurpose,
    SanType, SerialNumber, SubjectPublicKeyInfo,
};

use super::{CertificateSigningRequest, PkiError, SERIAL_NUMBER_BYTES, base_params, ca};
use crate::crypto::random;
use crate::model::{
    ExternalAddress, Id, Revocation, RevocationReason, Timestamp, User, UserCertificate,
};
use crate::store::{Snapshot, Transaction, ValidationError};

pub const MAX_VALIDITY_DAYS: u32 = 3650;

/// The `name` that makes [`issue_certificate`] choose a name itself.
pub(super) const AUTOMATIC_NAME: &str = "";
/// The most certificates of one user that are neither expired nor revoked.
const MAX_VALID_PER_USER: usize = 100;
/// The most unexpired certificates of one user, counting the revoked ones too.
const MAX_UNEXPIRED_PER_USER: usize = 1000;
/// The OID of Microsoft's user principal name, which Windows shows and sends.
const USER_PRINCIPAL_NAME_OID: [u64; 10] = [1, 3, 6, 1, 4, 1, 311, 20, 2, 3];

/// Issues a certificate for the key in `request`. It lasts `days`, but no longer than its CA.
///
/// If `name` is empty, the certificate is named after its user and its serial number.
pub fn issue_certificate(
    transaction: &mut Transaction,
    user_id: Id<User>,
    request: &CertificateSigningRequest,
    name: &str,
    days: u32,
    now: Timestamp,
) -> Result<Id<UserCertificate>, PkiError> {
    // Administrators are stored as users too, but cannot be given a certificate.
    let user = (transaction.get(user_id).filter(|user| user.admin.is_none()))
        .ok_or_else(|| PkiError::for_field("username", "There is no such user."))?;
    check_user_has_room(transaction, user_id, now)?;
    let certificates = transaction.table::<UserCertificate>();
    if !name.is_empty() && certificates.iter().any(|other| other.name == name) {
        return Err(PkiError::for_field(
            "cert_id",
            "A certificate with that cert_id already exists.",
        ));
    }

    let signer = ca::current_ca(transaction)?;
    let expires = now.plus_days(days.into()).min(signer.expires);
    // X.509 times are in whole seconds.
    let expires = Timestamp::from_seconds(expires.seconds());
    let serial = new_serial_number();

    let mut params = client_auth_params(user, now, expires);
    params.serial_number = Some(SerialNumber::from_slice(&serial));
    if let Some(origin) = transaction.singleton::<ExternalAddress>().origin() {
        let crl_url = origin + &ca::crl_path(signer.id);
        params.crl_distribution_points = vec![CrlDistributionPoint { uris: vec![crl_url] }];
    }
    let public_key = SubjectPublicKeyInfo::from_der(&request.public_key)?;
    let der = params.signed_by(&public_key, &ca::issuer(signer)?)?.der().to_vec();

    let certificate = UserCertificate {
        id: Id::default(),
        name: if name.is_empty() { default_name(user, &serial) } else { name.into() },
        user: Some(user_id),
        issuer: signer.id,
        der,
        serial: serial.into(),
        subject: format!("/CN={}", user.name),
        requested_subject: request.subject.clone(),
        expires,
        ..UserCertificate::default()
    };
    Ok(transaction.put(certificate)?)
}

fn check_user_has_room(
    view: &Snapshot,
    user: Id<User>,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let unexpired: Vec<_> = (view.table::<UserCertificate>().linking_to(user.link()))
        .filter(|certificate| now < certificate.expires)
        .collect();
    let valid_count = unexpired.iter().filter(|certificate| certificate.revoked.is_none()).count();
    if valid_count >= MAX_VALID_PER_USER || unexpired.len() >= MAX_UNEXPIRED_PER_USER {
        return Err(ValidationError::new(format!(
            "A user may have {MAX_VALID_PER_USER} valid certificates, and {MAX_UNEXPIRED_PER_USER} with the revoked."
        )));
    }
    Ok(())
}

/// Returns a random serial number that starts with the bits 01. It is then positive and has no
/// leading zero byte, so DER encodes it as exactly these bytes.
fn new_serial_number() -> [u8; SERIAL_NUMBER_BYTES] {
    let mut serial = random::bytes::<SERIAL_NUMBER_BYTES>();
    serial[0] = (serial[0] & 0b0011_1111) | 0b0100_0000;
    serial
}

/// Joins the user's name and the last six bytes of the serial number.
fn default_name(user: &User, serial: &[u8; SERIAL_NUMBER_BYTES]) -> String {
    format!("{}-{}", user.name, data_encoding::HEXLOWER.encode(&serial[10..]))
}

/// Describes a certificate that authenticates `user` as a TLS client, and does nothing else.
fn client_auth_params(user: &User, now: Timestamp, expires: Timestamp) -> CertificateParams {
    let mut params = base_params(std::slice::from_ref(&user.name), now, expires);
    // An alternative name that is not a host name keeps the certificate from ever passing as a
    // device's.
    params.subject_alt_names =
        vec![SanType::OtherName((USER_PRINCIPAL_NAME_OID.into(), user.name.as_str().into()))];
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    params.use_authority_key_identifier_extension = true;
    params
}

/// Issues another certificate to the holder of `existing`, which stays valid. The request must have
/// the subject of that certificate, or of the request behind it.
pub fn renew_certificate(
    transaction: &mut Transaction,
    existing: &UserCertificate,
    request: &CertificateSigningRequest,
    days: u32,
    now: Timestamp,
) -> Result<Id<UserCertificate>, PkiError> {
    let (Some(user), None) = (existing.user, existing.revoked) else {
        return Err(PkiError::for_field("cert_id", "A revoked certificate cannot be renewed."));
    };
    if request.subject != existing.subject && request.subject != existing.requested_subject {
        let message = format!("Its subject must be {}.", existing.subject);
        return Err(PkiError::for_field("csr", message));
    }
    issue_certificate(transaction, user, request, AUTOMATIC_NAME, days, now)
}

/// Revokes a certificate for `reason`, or releases it from hold if `reason` is `None`. Any
/// revocation but a hold is permanent.
pub fn set_revocation(
    transaction: &mut Transaction,
    mut certificate: UserCertificate,
    reason: Option<RevocationReason>,
    now: Timestamp,
) -> Result<Id<UserCertificate>, ValidationError> {
    let current_reason = certificate.revoked.map(|revocation| revocation.reason);
    if reason != current_reason {
        if certificate.is_revoked_permanently() {
            return Err(ValidationError::for_field(
                "status",
                "Only a certificate on hold can be released, or revoked again.",
            ));
        }
        certificate.revoked = reason.map(|reason| Revocation { reason, revoked_at: now });
    }
    if reason == Some(RevocationReason::KeyCompromise) {
        revoke_renewals(transaction, &certificate)?;
    }
    transaction.put(certificate)
}

/// Revokes every certificate that descends from `compromised`. Whoever has its key may have renewed
/// it by SCEP, and then renewed that one.
fn revoke_renewals(
    transaction: &mut Transaction,
    compromised: &UserCertificate,
) -> Result<(), ValidationError> {
    let Some(user) = compromised.user else {
        return Ok(());
    };
    let certificates = transaction.table::<UserCertificate>().clone();
    let mut tainted_ids = vec![compromised.id];
    // The oldest come first, so one pass meets every parent before its renewals.
    for certificate in certificates.linking_to(user.link()) {
        if !certificate.parent.is_some_and(|parent| tainted_ids.contains(&parent)) {
            continue;
        }
        tainted_ids.push(certificate.id);
        let mut renewal = UserCertificate::clone(certificate);
        if !renewal.is_revoked_permanently() {
            renewal.revoked = compromised.revoked;
        }
        transaction.put(renewal)?;
    }
    Ok(())
}
