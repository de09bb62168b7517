//! Issues and revokes users' certificates.

use rcgen::{
    CrlDistributionPoint, ExtendedKeyUsagePurpose, IsCa, KeyUsagePurpose, SanType, SerialNumber,
    SubjectPublicKeyInfo,
};

use super::{CertificateSigningRequest, PkiError, authority};
use crate::crypto::random;
use crate::model::{ExternalAddress, Id, RevocationReason, Timestamp, User, UserCertificate};
use crate::store::{Transaction, ValidationError};

pub const MAX_VALIDITY_DAYS: u32 = 3650;
/// That have not expired, without and with the revoked.
const MAX_PER_USER: usize = 100;
const MAX_KEPT_PER_USER: usize = 1000;
/// Microsoft's user principal name, which Windows shows and sends.
const PRINCIPAL_NAME: [u64; 10] = [1, 3, 6, 1, 4, 1, 311, 20, 2, 3];

/// With an empty `name`, it gets one made from the user's and its serial number.
pub fn issue_certificate(
    transaction: &mut Transaction,
    user: Id<User>,
    request: &CertificateSigningRequest,
    name: &str,
    days: u32,
    now: Timestamp,
) -> Result<Id<UserCertificate>, PkiError> {
    let holder = transaction.get(user).filter(|user| user.admin.is_none());
    let holder =
        holder.ok_or_else(|| ValidationError::for_field("username", "There is no such user."))?;
    let table = transaction.table::<UserCertificate>();
    let own = || table.linking_to(user.link()).filter(|one| now < one.expires);
    if own().filter(|one| one.revoked.is_none()).count() >= MAX_PER_USER
        || own().count() >= MAX_KEPT_PER_USER
    {
        return Err(ValidationError::new(format!(
            "A user may have {MAX_PER_USER} valid certificates, and {MAX_KEPT_PER_USER} with the revoked."
        ))
        .into());
    }
    if !name.is_empty() && table.iter().any(|other| other.name == name) {
        return Err(ValidationError::for_field(
            "cert_id",
            "A certificate with that cert_id already exists.",
        )
        .into());
    }
    let signer = authority::current_ca(transaction)?;
    let expires = Timestamp::from_seconds(now.plus_days(days.into()).min(signer.expires).seconds());
    let mut serial = random::bytes::<16>();
    serial[0] = serial[0] & 0x3f | 0x40;

    let mut params = super::base_params(std::slice::from_ref(&holder.name), now, expires);
    params.serial_number = Some(SerialNumber::from_slice(&serial));
    // Having one that is no host's name is what keeps it from ever passing as a device's.
    params.subject_alt_names =
        vec![SanType::OtherName((PRINCIPAL_NAME.into(), holder.name.as_str().into()))];
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    params.use_authority_key_identifier_extension = true;
    let list = transaction
        .singleton::<ExternalAddress>()
        .origin()
        .map(|origin| origin + &authority::crl_path(signer.id));
    params.crl_distribution_points =
        Vec::from_iter(list.map(|url| CrlDistributionPoint { uris: vec![url] }));
    let der = params
        .signed_by(
            &SubjectPublicKeyInfo::from_der(&request.public_key)?,
            &authority::issuer(signer)?,
        )?
        .der()
        .to_vec();

    let made = || format!("{}-{}", holder.name, data_encoding::HEXLOWER.encode(&serial[10..]));
    Ok(transaction.put(UserCertificate {
        id: Id::default(),
        name: if name.is_empty() { made() } else { name.into() },
        user: Some(user),
        issuer: signer.id,
        der,
        serial: serial.into(),
        subject: format!("/CN={}", holder.name),
        requested_subject: request.subject.clone(),
        expires,
        ..UserCertificate::default()
    })?)
}

pub fn renew_certificate(
    transaction: &mut Transaction,
    old: &UserCertificate,
    request: &CertificateSigningRequest,
    days: u32,
    now: Timestamp,
) -> Result<Id<UserCertificate>, PkiError> {
    let user = old.user.filter(|_| old.revoked.is_none());
    let user = user.ok_or_else(|| {
        ValidationError::for_field("cert_id", "A revoked certificate cannot be renewed.")
    })?;
    if ![&old.subject, &old.requested_subject].contains(&&request.subject) {
        return Err(ValidationError::for_field(
            "csr",
            format!("Its subject must be {}.", old.subject),
        )
        .into());
    }
    issue_certificate(transaction, user, request, "", days, now)
}

/// `None` releases a hold. Any other revocation is for good.
pub fn set_revocation(
    transaction: &mut Transaction,
    mut certificate: UserCertificate,
    reason: Option<RevocationReason>,
    now: Timestamp,
) -> Result<Id<UserCertificate>, ValidationError> {
    match (certificate.revoked, reason) {
        (old, new) if old.map(|old| old.0) == new => {}
        (None | Some((RevocationReason::Hold, _)), new) => {
            certificate.revoked = new.map(|reason| (reason, now))
        }
        _ => {
            return Err(ValidationError::for_field(
                "status",
                "Only a certificate on hold can be released, or revoked again.",
            ));
        }
    }
    if reason == Some(RevocationReason::KeyCompromise) {
        revoke_offspring(transaction, &certificate)?;
    }
    transaction.put(certificate)
}

/// Whoever has the key may have renewed it by SCEP, and then renewed that one.
fn revoke_offspring(
    transaction: &mut Transaction,
    first: &UserCertificate,
) -> Result<(), ValidationError> {
    let table = transaction.table::<UserCertificate>().clone();
    let mut line = vec![first.id];
    for one in first.user.into_iter().flat_map(|user| table.linking_to(user.link())) {
        if one.parent.is_some_and(|parent| line.contains(&parent)) {
            line.push(one.id);
            let earlier = one.revoked.filter(|(reason, _)| *reason != RevocationReason::Hold);
            let revoked = earlier.or(first.revoked);
            transaction.put(UserCertificate { revoked, ..UserCertificate::clone(one) })?;
        }
    }
    Ok(())
}

impl From<PkiError> for ValidationError {
    fn from(error: PkiError) -> Self {
        match error {
            PkiError::Validation(invalid) => invalid,
            PkiError::Generate(_) => Self::new(format!("Postern {error}.")),
        }
    }
}
