//! Decides on SCEP requests.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use rcgen::{IsCa, KeyPair, KeyUsagePurpose, PKCS_RSA_SHA256};

use super::{CertificateSigningRequest, PkiError, authority, users};
use crate::auth::{EnrolmentCredential, EnrolmentRefusal, EnrolmentRight, ResolvedUser};
use crate::crypto::{KeyDigest, Secret};
use crate::model::{
    Certificate, CertificateRole, Id, ScepRequest, ScepSettings, ScepStatus, Timestamp,
    UserCertificate,
};
use crate::store::{Snapshot, Transaction, ValidationError};

const INVITATION_DAYS: u64 = 7;
const MIN_PASSWORD: usize = 12;
const MAX_PENDING: usize = 1000;
const MAX_PENDING_PER_ADDRESS: usize = 100;
/// How long a request is kept, for its device to fetch the answer.
const KEPT_DAYS: u64 = 30;
/// After it has expired.
const CERTIFICATE_KEPT_DAYS: u64 = 90;
const REGISTRAR_DAYS: u64 = 1825;

/// What a device has sent, under a signature that verifies.
pub struct EnrolmentRequest {
    pub transaction_id: Vec<u8>,
    pub signer_certificate: Vec<u8>,
    pub signer_public_key: Vec<u8>,
    /// `None` for a poll.
    pub csr: Option<CertificateSigningRequest>,
    pub address: IpAddr,
}

/// Why a request is answered with no write.
pub enum EnrolmentShortCircuit {
    AlreadyRecorded(Arc<ScepRequest>),
    Refused(Cow<'static, str>),
    /// The same as for a message that cannot be decrypted, so that one is no oracle for the other.
    SignerKeyMismatch,
}

impl From<&'static str> for EnrolmentShortCircuit {
    fn from(why: &'static str) -> Self {
        Self::Refused(why.into())
    }
}

impl From<EnrolmentRefusal> for EnrolmentShortCircuit {
    fn from(refusal: EnrolmentRefusal) -> Self {
        Self::Refused(refusal.to_string().into())
    }
}

fn challenge_digest(password: &[u8]) -> String {
    format!("c{}", KeyDigest::from_key(password).to_hex())
}

impl EnrolmentRequest {
    fn digest(&self) -> String {
        format!(
            "t{}",
            KeyDigest::from_key(&[&self.signer_public_key[..], &self.transaction_id].concat())
                .to_hex()
        )
    }

    /// Returns the record to store for this request, or else the answer that needs no write.
    ///
    /// For a renewal, the record's `certificate` is the one that is being renewed.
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
        if let Some(recorded) = view.table::<ScepRequest>().find_by_key(&self.digest())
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
            lookup_digest: self.digest(),
            subject: csr.subject.clone(),
            csr: csr.der.clone(),
            address: Some(self.address),
            expires: now.plus_days(KEPT_DAYS),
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
            EnrolmentCredential::OwnCertificate(signer) => {
                self.csr.is_some() && recorded.certificate.is_some_and(|issued| issued <= signer.id)
            }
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

/// `username` is the name that the record's user was given by.
pub fn create_invitation(
    transaction: &mut Transaction,
    mut record: ScepRequest,
    username: &str,
    password: &Secret,
    now: Timestamp,
) -> Result<Id<ScepRequest>, PkiError> {
    if record.wildcard == record.user.is_some() {
        let message = "This is required for a Regular invitation, and only for that.";
        return Err(ValidationError::for_field("username", message).into());
    }
    if password.expose().len() < MIN_PASSWORD {
        let message = format!("This must have at least {MIN_PASSWORD} characters.");
        return Err(ValidationError::for_field("challenge_password", message).into());
    }
    record.lookup_digest = challenge_digest(password.expose());
    record.subject = format!("/CN={}", if record.wildcard { "*" } else { username });
    if record.expires <= now {
        record.expires = now.plus_days(INVITATION_DAYS);
    }
    save_and_issue_if_approved(transaction, record, now)
}

/// An administrator's change to a request or an invitation.
pub fn update_request(
    transaction: &mut Transaction,
    record: ScepRequest,
    now: Timestamp,
) -> Result<Id<ScepRequest>, PkiError> {
    let issued = transaction.get(record.id).filter(|old| old.certificate.is_some());
    if issued.is_some_and(|old| (old.status, old.user) != (record.status, record.user)) {
        let message = "Its certificate has been issued. Revoke that in usercerts.";
        return Err(ValidationError::for_field("status", message).into());
    }
    save_and_issue_if_approved(transaction, record, now)
}

/// An approved one that holds a device's request gets its certificate.
pub fn save_and_issue_if_approved(
    transaction: &mut Transaction,
    mut record: ScepRequest,
    now: Timestamp,
) -> Result<Id<ScepRequest>, PkiError> {
    if record.status == ScepStatus::Approved && !record.csr.is_empty() {
        let user = record.user.ok_or_else(|| {
            ValidationError::for_field("username", "This is required to approve it.")
        })?;
        let request = CertificateSigningRequest::from_der(&std::mem::take(&mut record.csr))
            .map_err(ValidationError::new)?;
        let days = transaction.singleton::<ScepSettings>().certificate_days;
        let id = users::issue_certificate(transaction, user, &request, "", days, now)?;
        let (issued, parent) =
            (transaction.get(id).cloned().unwrap_or_default(), record.certificate.replace(id));
        transaction.put(UserCertificate {
            enrolled: true,
            parent,
            ..Arc::unwrap_or_clone(issued)
        })?;
        let outdated =
            transaction.table::<ScepRequest>().find_by_key(&record.lookup_digest).map(|old| old.id);
        outdated.filter(|old| *old != record.id).map_or(Ok(()), |old| transaction.delete(old))?;
    }
    Ok(transaction.put(record)?)
}

/// The RSA certificate that clients encrypt to.
pub fn ra_certificate(view: &Snapshot) -> Option<&Arc<Certificate>> {
    super::find_by_role(view, CertificateRole::Scep)
        .filter(|_| view.singleton::<ScepSettings>().enabled)
}

fn needs_registrar(view: &Snapshot, now: Timestamp) -> bool {
    let is_good = |own: &Arc<Certificate>| {
        authority::current_ca(view).is_ok_and(|signer| {
            own.names == [signer.id.to_string()]
                && own.expires >= now.plus_days(30).min(signer.expires)
        })
    };
    view.singleton::<ScepSettings>().enabled && !ra_certificate(view).is_some_and(is_good)
}

fn spent(view: &Snapshot, now: Timestamp) -> (Vec<Id<ScepRequest>>, Vec<Id<UserCertificate>>) {
    let requests = view.table::<ScepRequest>().iter().filter(|one| one.expires < now);
    let certificates = view
        .table::<UserCertificate>()
        .iter()
        .filter(|one| one.expires.plus_days(CERTIFICATE_KEPT_DAYS) < now);
    (requests.map(|one| one.id).collect(), certificates.map(|one| one.id).collect())
}

pub fn needs_maintenance(view: &Snapshot, now: Timestamp) -> bool {
    needs_registrar(view, now) || spent(view, now) != Default::default()
}

/// Deletes what is spent, and makes or renews the registrar's certificate.
pub fn run_maintenance(transaction: &mut Transaction, now: Timestamp) -> Result<(), PkiError> {
    let (requests, certificates) = spent(transaction, now);
    requests.into_iter().try_for_each(|id| transaction.delete(id))?;
    certificates.into_iter().try_for_each(|id| transaction.delete(id))?;
    if !needs_registrar(transaction, now) {
        return Ok(());
    }
    let (signer, key) =
        (authority::current_ca(transaction)?, KeyPair::generate_for(&PKCS_RSA_SHA256)?);
    let expires = now.plus_days(REGISTRAR_DAYS).min(signer.expires);
    let mut params = super::base_params(&["Postern SCEP".into()], now, expires);
    (params.is_ca, params.use_authority_key_identifier_extension) = (IsCa::ExplicitNoCa, true);
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature, KeyUsagePurpose::KeyEncipherment];
    let der = params.signed_by(&key, &authority::issuer(signer)?)?.der().to_vec();
    let id = super::find_by_role(transaction, CertificateRole::Scep)
        .map(|old| old.id)
        .unwrap_or_default();
    let (names, key) = (vec![signer.id.to_string()], Secret::new(key.serialized_der()));
    transaction.put(Certificate { id, role: CertificateRole::Scep, names, expires, der, key })?;
    Ok(())
}
