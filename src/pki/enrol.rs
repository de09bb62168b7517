//! Decides on certificate enrolment by SCEP (RFC 8894), and keeps the records behind it.
//!
//! A device gets a certificate in one of three ways. It may send the challenge password of an
//! invitation that an administrator made, sign with a certificate that it is renewing, or wait for
//! an administrator's approval. Invitations and requests are both stored as [`ScepRequest`] records.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use rcgen::{IsCa, KeyPair, KeyUsagePurpose, PKCS_RSA_SHA256};

use super::{
    CertificateSigningRequest, PkiError, base_params, ca, find_by_role, user_certificates,
};
use crate::auth::{EnrolmentCredential, EnrolmentRefusal, EnrolmentRight, ResolvedUser};
use crate::crypto::{KeyDigest, Secret, random};
use crate::model::{
    Certificate, CertificateRole, Id, ScepRequest, ScepSettings, ScepStatus, Timestamp, User,
    UserCertificate,
};
use crate::store::{Snapshot, Transaction, ValidationError};

/// How long an invitation lasts, unless the administrator gives it an expiry time.
const INVITATION_DAYS: u64 = 7;
const MIN_CHALLENGE_PASSWORD_BYTES: usize = 12;
const GENERATED_CHALLENGE_PASSWORD_CHARS: usize = 24;
/// A device needs no credentials to ask for approval, so the requests that wait are bounded.
const MAX_PENDING: usize = 1000;
const MAX_PENDING_PER_ADDRESS: usize = 100;
/// How long a request is kept, so that its device can fetch the answer.
const REQUEST_RETENTION_DAYS: u64 = 30;
/// How long a user's certificate is kept after it has expired.
const CERTIFICATE_RETENTION_DAYS: u64 = 90;
/// How long the certificate of the registration authority (RA) lasts, unless its CA expires sooner.
const RA_VALIDITY_DAYS: u64 = 5 * 365;
/// The RA's certificate is replaced this long before it expires.
const RA_RENEWAL_DAYS: u64 = 30;

/// What a device has sent, under a signature that verifies.
pub struct EnrolmentRequest {
    pub transaction_id: Vec<u8>,
    pub signer_certificate: Vec<u8>,
    pub signer_public_key: Vec<u8>,
    /// This is `None` if the device is polling for the answer to an earlier request.
    pub csr: Option<CertificateSigningRequest>,
    pub address: IpAddr,
}

/// Why a request is answered with no write.
pub enum EnrolmentShortCircuit {
    AlreadyRecorded(Arc<ScepRequest>),
    Refused(Cow<'static, str>),
    /// The CSR is for another key than the one that signed the message. The device must get the same
    /// answer as for a message that cannot be decrypted, or it could learn whether one decrypts.
    SignerKeyMismatch,
}

impl From<&'static str> for EnrolmentShortCircuit {
    fn from(message: &'static str) -> Self {
        Self::Refused(message.into())
    }
}

impl From<EnrolmentRefusal> for EnrolmentShortCircuit {
    fn from(refusal: EnrolmentRefusal) -> Self {
        Self::Refused(refusal.to_string().into())
    }
}

/// Returns the key under which an invitation is stored. Its prefix keeps it apart from the keys of
/// requests, which are in the same table.
fn challenge_digest(password: &[u8]) -> String {
    format!("c{}", KeyDigest::from_key(password).to_hex())
}

impl EnrolmentRequest {
    /// Returns the key under which this request is stored. It covers the signer's public key, so
    /// that one device cannot reach another's request by using its transaction id.
    fn transaction_digest(&self) -> String {
        let key_and_id = [self.signer_public_key.as_slice(), &self.transaction_id].concat();
        format!("t{}", KeyDigest::from_key(&key_and_id).to_hex())
    }

    /// Returns the record to store for this request, or else the answer that needs no write.
    ///
    /// A renewal's record has the certificate that is being renewed in `certificate`.
    pub fn evaluate(
        &self,
        view: &Snapshot,
        now: Timestamp,
    ) -> Result<ScepRequest, EnrolmentShortCircuit> {
        let password = self.csr.as_ref().and_then(|csr| csr.challenge_password.as_ref());
        let invitation_key = password.map(|password| challenge_digest(password.expose()));
        let credential = EnrolmentCredential::find(
            view,
            &self.signer_certificate,
            invitation_key.as_deref(),
            now,
        );
        if let Some(recorded) = view.table::<ScepRequest>().find_by_key(&self.transaction_digest())
            && !self.supersedes(recorded, credential)
        {
            return Err(EnrolmentShortCircuit::AlreadyRecorded(recorded.clone()));
        }
        let csr = self.csr.as_ref().ok_or("a poll for no known request")?;
        // Only a renewal may ask for a certificate on another key than the one that signed.
        let is_renewal = matches!(credential, EnrolmentCredential::OwnCertificate(_));
        if !is_renewal && csr.public_key != self.signer_public_key {
            return Err(EnrolmentShortCircuit::SignerKeyMismatch);
        }
        let mut record = ScepRequest {
            lookup_digest: self.transaction_digest(),
            subject: csr.subject.clone(),
            csr: csr.der.clone(),
            address: Some(self.address),
            expires: now.plus_days(REQUEST_RETENTION_DAYS),
            ..ScepRequest::default()
        };
        match credential.authorize(view, now)? {
            EnrolmentRight::Renewal { user, certificate } => {
                record.user = Some(user);
                record.certificate = Some(certificate);
            }
            // The request takes the invitation's place, which uses the invitation up.
            EnrolmentRight::Invited { user, invitation } => {
                record.user = Some(user);
                record.id = invitation;
            }
            EnrolmentRight::AwaitApproval => {
                if self.is_approval_queue_full(view) {
                    return Err("too many requests wait for approval".into());
                }
                record.status = ScepStatus::Pending;
                // This is only a suggestion, for whoever approves the request.
                let namesake = ResolvedUser::in_any_realm(view, &csr.common_name).account;
                record.user = namesake.map(|account| account.user.id);
            }
        }
        Ok(record)
    }

    /// Returns true if this is a new enrolment, although `recorded` has the same transaction id.
    /// That id often comes from the key, which a device may keep.
    fn supersedes(&self, recorded: &ScepRequest, credential: EnrolmentCredential<'_>) -> bool {
        match credential {
            // Ids rise, so this asks whether the device signs with the certificate that `recorded`
            // gave it, or with a later one. If so, it has had that answer and is now renewing.
            EnrolmentCredential::OwnCertificate(signer) => {
                self.csr.is_some() && recorded.certificate.is_some_and(|issued| issued <= signer.id)
            }
            // A request uses its invitation up, so one that is still open cannot be the one behind
            // `recorded`. A wildcard invitation is never used up, so it shows nothing.
            EnrolmentCredential::Invitation(invitation) => !invitation.wildcard,
            EnrolmentCredential::BadChallengePassword | EnrolmentCredential::None => false,
        }
    }

    fn is_approval_queue_full(&self, view: &Snapshot) -> bool {
        let requests = view.table::<ScepRequest>().iter();
        let pending: Vec<_> =
            requests.filter(|request| request.status == ScepStatus::Pending).collect();
        let from_this_address =
            pending.iter().filter(|request| request.address == Some(self.address));
        pending.len() >= MAX_PENDING || from_this_address.count() >= MAX_PENDING_PER_ADDRESS
    }
}

/// An invitation that has just been stored.
pub struct NewInvitation {
    pub id: Id<ScepRequest>,
    /// The challenge password, if Postern chose it. Only its digest is stored, so this is the one
    /// chance to show it.
    pub generated_password: Option<String>,
}

/// Stores an invitation to enrol. If `challenge_password` is empty, a random one is generated.
///
/// `username` is the name by which the administrator gave the invitation's user.
pub fn create_invitation(
    transaction: &mut Transaction,
    mut invitation: ScepRequest,
    username: &str,
    mut challenge_password: Secret,
    now: Timestamp,
) -> Result<NewInvitation, PkiError> {
    let needs_user = !invitation.wildcard;
    if invitation.user.is_some() != needs_user {
        let message = "This is required for a Regular invitation, and only for that.";
        return Err(PkiError::for_field("username", message));
    }

    let mut generated_password = None;
    if challenge_password.expose().is_empty() {
        let password = random::alphanumeric(GENERATED_CHALLENGE_PASSWORD_CHARS);
        challenge_password = Secret::new(password.as_bytes());
        generated_password = Some(password);
    }
    if challenge_password.expose().len() < MIN_CHALLENGE_PASSWORD_BYTES {
        let message = format!("This must have at least {MIN_CHALLENGE_PASSWORD_BYTES} characters.");
        return Err(PkiError::for_field("challenge_password", message));
    }

    let common_name = if invitation.wildcard { "*" } else { username };
    invitation.subject = format!("/CN={common_name}");
    invitation.lookup_digest = challenge_digest(challenge_password.expose());
    // An expiry time that is unset or already past is replaced with the default.
    if invitation.expires <= now {
        invitation.expires = now.plus_days(INVITATION_DAYS);
    }
    let id = save_and_issue_if_approved(transaction, invitation, now)?;
    Ok(NewInvitation { id, generated_password })
}

/// Stores an administrator's change to a request or an invitation. Its status and its user cannot
/// change once its certificate has been issued.
pub fn update_request(
    transaction: &mut Transaction,
    request: ScepRequest,
    now: Timestamp,
) -> Result<Id<ScepRequest>, PkiError> {
    if let Some(stored) = transaction.get(request.id)
        && stored.certificate.is_some()
        && (stored.status != request.status || stored.user != request.user)
    {
        let message = "Its certificate has been issued. Revoke that in usercerts.";
        return Err(PkiError::for_field("status", message));
    }
    save_and_issue_if_approved(transaction, request, now)
}

/// Stores a request. If it is approved and still holds a device's CSR, its certificate is issued.
pub fn save_and_issue_if_approved(
    transaction: &mut Transaction,
    mut request: ScepRequest,
    now: Timestamp,
) -> Result<Id<ScepRequest>, PkiError> {
    if request.status == ScepStatus::Approved && !request.csr.is_empty() {
        let Some(user) = request.user else {
            return Err(PkiError::for_field("username", "This is required to approve it."));
        };
        let certificate = issue_for_request(transaction, &request, user, now)?;
        request.certificate = Some(certificate);
        request.csr = Vec::new();
        delete_superseded_request(transaction, &request)?;
    }
    Ok(transaction.put(request)?)
}

/// Issues the certificate that `request` asks for, and marks it as enrolled by SCEP.
fn issue_for_request(
    transaction: &mut Transaction,
    request: &ScepRequest,
    user: Id<User>,
    now: Timestamp,
) -> Result<Id<UserCertificate>, PkiError> {
    let csr = CertificateSigningRequest::from_der(&request.csr)
        .map_err(|error| ValidationError::new(error.to_string()))?;
    let days = transaction.singleton::<ScepSettings>().certificate_days;
    let name = user_certificates::AUTOMATIC_NAME;
    let id = user_certificates::issue_certificate(transaction, user, &csr, name, days, now)?;

    let mut certificate = Arc::unwrap_or_clone(transaction.get(id).cloned().unwrap_or_default());
    certificate.enrolled = true;
    // Until now, a renewal's record has pointed at the certificate that is being renewed.
    certificate.parent = request.certificate;
    transaction.put(certificate)?;
    Ok(id)
}

/// Deletes the record of an earlier enrolment that had the same key and transaction id.
fn delete_superseded_request(
    transaction: &mut Transaction,
    request: &ScepRequest,
) -> Result<(), ValidationError> {
    if let Some(earlier) = transaction.table::<ScepRequest>().find_by_key(&request.lookup_digest)
        && earlier.id != request.id
    {
        transaction.delete(earlier.id)?;
    }
    Ok(())
}

/// Returns the certificate of the registration authority (RA), or `None` if SCEP is turned off.
/// Devices encrypt their requests to its RSA key.
pub fn ra_certificate(view: &Snapshot) -> Option<&Arc<Certificate>> {
    if !view.singleton::<ScepSettings>().enabled {
        return None;
    }
    find_by_role(view, CertificateRole::Scep)
}

/// Returns true if [`run_maintenance`] has anything to do.
pub fn needs_maintenance(view: &Snapshot, now: Timestamp) -> bool {
    needs_new_ra_certificate(view, now)
        || !expired_requests(view, now).is_empty()
        || !long_expired_certificates(view, now).is_empty()
}

/// Deletes the requests and certificates that are no longer kept, and issues or renews the RA's
/// certificate.
pub fn run_maintenance(transaction: &mut Transaction, now: Timestamp) -> Result<(), PkiError> {
    for request in expired_requests(transaction, now) {
        transaction.delete(request)?;
    }
    for certificate in long_expired_certificates(transaction, now) {
        transaction.delete(certificate)?;
    }
    if needs_new_ra_certificate(transaction, now) {
        issue_ra_certificate(transaction, now)?;
    }
    Ok(())
}

fn expired_requests(view: &Snapshot, now: Timestamp) -> Vec<Id<ScepRequest>> {
    view.table::<ScepRequest>()
        .iter()
        .filter(|request| request.expires < now)
        .map(|request| request.id)
        .collect()
}

fn long_expired_certificates(view: &Snapshot, now: Timestamp) -> Vec<Id<UserCertificate>> {
    view.table::<UserCertificate>()
        .iter()
        .filter(|certificate| certificate.expires.plus_days(CERTIFICATE_RETENTION_DAYS) < now)
        .map(|certificate| certificate.id)
        .collect()
}

/// Returns true if SCEP is on, and the RA's certificate is missing, from an earlier CA or about to
/// expire.
fn needs_new_ra_certificate(view: &Snapshot, now: Timestamp) -> bool {
    if !view.singleton::<ScepSettings>().enabled {
        return false;
    }
    let Some(certificate) = ra_certificate(view) else {
        return true;
    };
    let Ok(signer) = ca::current_ca(view) else {
        return true;
    };
    // A new certificate could not outlast the CA, so one that expires with the CA is good enough.
    let must_last_until = now.plus_days(RA_RENEWAL_DAYS).min(signer.expires);
    certificate.names != ra_names(signer) || certificate.expires < must_last_until
}

/// Returns what the RA's record keeps in `names`, which is the id of the CA that signed it.
fn ra_names(signer: &Certificate) -> Vec<String> {
    vec![signer.id.to_string()]
}

/// Issues the RA a certificate on a new key, in place of any that it had.
fn issue_ra_certificate(transaction: &mut Transaction, now: Timestamp) -> Result<(), PkiError> {
    let signer = ca::current_ca(transaction)?;
    let key_pair = KeyPair::generate_for(&PKCS_RSA_SHA256)?;
    let expires = now.plus_days(RA_VALIDITY_DAYS).min(signer.expires);

    let mut params = base_params(&["Postern SCEP".into()], now, expires);
    params.is_ca = IsCa::ExplicitNoCa;
    params.use_authority_key_identifier_extension = true;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature, KeyUsagePurpose::KeyEncipherment];
    let der = params.signed_by(&key_pair, &ca::issuer(signer)?)?.der().to_vec();

    let existing = find_by_role(transaction, CertificateRole::Scep);
    let certificate = Certificate {
        id: existing.map(|existing| existing.id).unwrap_or_default(),
        role: CertificateRole::Scep,
        names: ra_names(signer),
        expires,
        der,
        key: Secret::new(key_pair.serialized_der()),
    };
    transaction.put(certificate)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provision::test_support::{NOW, run_case};

    fn invite_any_device(
        transaction: &mut Transaction,
        password: &str,
    ) -> Result<NewInvitation, PkiError> {
        let invitation = ScepRequest { wildcard: true, ..ScepRequest::default() };
        create_invitation(transaction, invitation, "", Secret::new(password), NOW)
    }

    fn find_invitation(view: &Snapshot, password: &str) -> Option<Id<ScepRequest>> {
        let digest = challenge_digest(password.as_bytes());
        view.table::<ScepRequest>().find_by_key(&digest).map(|invitation| invitation.id)
    }

    #[test]
    fn an_invitation_without_a_password_gets_a_generated_one() {
        run_case("no password", |installation| {
            let invitation = invite_any_device(installation.transaction, "").unwrap();
            let password = invitation.generated_password.unwrap();
            assert_eq!(password.len(), 24);
            assert!(find_invitation(installation.transaction, &password) == Some(invitation.id));
        });
    }

    #[test]
    fn a_chosen_password_is_used_and_not_returned() {
        run_case("chosen password", |installation| {
            let password = "twelve chars";
            let invitation = invite_any_device(installation.transaction, password).unwrap();
            assert_eq!(invitation.generated_password, None);
            assert!(find_invitation(installation.transaction, password) == Some(invitation.id));
        });
    }

    #[test]
    fn a_short_password_is_refused() {
        run_case("short password", |installation| {
            let error = invite_any_device(installation.transaction, "only eleven").err().unwrap();
            assert_eq!(ValidationError::from(error).field, Some("challenge_password"));
        });
    }
}
