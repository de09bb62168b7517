//! Decides on SCEP requests.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use rcgen::{IsCa, KeyPair, KeyUsagePurpose, PKCS_RSA_SHA256};

use super::{Error, Request, authority, users};
use crate::crypto::{KeyDigest, Secret};
use crate::model::{
    Certificate, CertificateRole, Id, ScepRequest, ScepSettings, ScepStatus, Standing, Timestamp,
    User, UserCertificate,
};
use crate::store::{Invalid, Snapshot, Transaction};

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
pub struct Asked {
    pub transaction: Vec<u8>,
    pub signer: Vec<u8>,
    pub signer_key: Vec<u8>,
    /// `None` for a poll.
    pub request: Option<Request>,
    pub address: IpAddr,
}

/// Why a request is answered with no write.
pub enum Screened {
    Known(Arc<ScepRequest>),
    Refused(Cow<'static, str>),
    /// The same as for a message that cannot be decrypted, so that one is no oracle for the other.
    Forged,
}

impl From<&'static str> for Screened {
    fn from(why: &'static str) -> Self {
        Self::Refused(why.into())
    }
}

fn challenge_digest(password: &[u8]) -> String {
    format!("c{}", KeyDigest::of(password).to_hex())
}

impl Asked {
    fn digest(&self) -> String {
        format!("t{}", KeyDigest::of(&[&self.signer_key[..], &self.transaction].concat()).to_hex())
    }

    /// The record that it would make. Its certificate is the one being renewed, if any.
    pub fn screen(&self, view: &Snapshot, now: Timestamp) -> Result<ScepRequest, Screened> {
        let requests = view.table::<ScepRequest>();
        let own = view.table::<UserCertificate>().find(&UserCertificate::key_of(&self.signer));
        let own = own.filter(|own| own.der == self.signer);
        let password = self.request.as_ref().and_then(|request| request.challenge.as_ref());
        let invitation = password.map(|password| {
            let found = requests.find(&challenge_digest(password.expose()));
            found.filter(|one| one.status == ScepStatus::Approved && now < one.expires)
        });
        // A transaction's id often comes from the key, which a device may keep.
        let is_outdated = |known: &&Arc<ScepRequest>| match own {
            Some(own) => self.request.is_some() && known.certificate.is_some_and(|id| id <= own.id),
            None => invitation.flatten().is_some_and(|one| !one.wildcard),
        };
        if let Some(known) = requests.find(&self.digest()).filter(|known| !is_outdated(known)) {
            return Err(Screened::Known(known.clone()));
        }
        let request = self.request.as_ref().ok_or("a poll for no known request")?;
        if own.is_none() && request.key != self.signer_key {
            return Err(Screened::Forged);
        }
        let new = ScepRequest {
            secret: self.digest(),
            subject: request.subject.clone(),
            request: request.der.clone(),
            address: Some(self.address),
            expires: now.plus_days(KEPT_DAYS),
            ..ScepRequest::default()
        };
        let active = |user: Option<Id<User>>| {
            let account = user.and_then(|id| view.account_by_id(id));
            let open = account.filter(|account| view.standing(account, now) == Standing::Open);
            open.map(|_| user).ok_or("the user is not active")
        };
        let is_full = || {
            let pending = || requests.iter().filter(|one| one.status == ScepStatus::Pending);
            pending().count() >= MAX_PENDING
                || pending().filter(|one| one.address == new.address).count()
                    >= MAX_PENDING_PER_ADDRESS
        };
        match (own, invitation) {
            (Some(own), _) if own.revoked.is_some() || now >= own.expires => {
                Err("the old certificate is revoked or expired".into())
            }
            (Some(own), _) if !own.enrolled => {
                Err("the old certificate did not come by SCEP".into())
            }
            (Some(own), _) => {
                Ok(ScepRequest { user: active(own.user)?, certificate: Some(own.id), ..new })
            }
            (_, Some(None)) => Err("the challenge password is wrong, used or expired".into()),
            (_, Some(Some(one))) if !one.wildcard => {
                Ok(ScepRequest { id: one.id, user: active(one.user)?, ..new })
            }
            (_, None) if !view.setting::<ScepSettings>().manual_approval => {
                Err("no challenge password, and manual_approval is off".into())
            }
            _ if is_full() => Err("too many requests wait for approval".into()),
            _ => {
                // Only a suggestion, for whoever approves it.
                let user = crate::auth::Named::anywhere(view, &request.common_name)
                    .account
                    .map(|account| account.user.id);
                Ok(ScepRequest { status: ScepStatus::Pending, user, ..new })
            }
        }
    }
}

/// `username` is the name that the record's user was given by.
pub fn invite(
    transaction: &mut Transaction,
    mut record: ScepRequest,
    username: &str,
    password: &Secret,
    now: Timestamp,
) -> Result<Id<ScepRequest>, Error> {
    if record.wildcard == record.user.is_some() {
        let message = "This is required for a Regular invitation, and only for that.";
        return Err(Invalid::field("username", message).into());
    }
    if password.expose().len() < MIN_PASSWORD {
        let message = format!("This must have at least {MIN_PASSWORD} characters.");
        return Err(Invalid::field("challenge_password", message).into());
    }
    record.secret = challenge_digest(password.expose());
    record.subject = format!("/CN={}", if record.wildcard { "*" } else { username });
    if record.expires <= now {
        record.expires = now.plus_days(INVITATION_DAYS);
    }
    save(transaction, record, now)
}

/// An administrator's change to a request or an invitation.
pub fn amend(
    transaction: &mut Transaction,
    record: ScepRequest,
    now: Timestamp,
) -> Result<Id<ScepRequest>, Error> {
    let issued = transaction.get(record.id).filter(|old| old.certificate.is_some());
    if issued.is_some_and(|old| (old.status, old.user) != (record.status, record.user)) {
        let message = "Its certificate has been issued. Revoke that in usercerts.";
        return Err(Invalid::field("status", message).into());
    }
    save(transaction, record, now)
}

/// An approved one that holds a device's request gets its certificate.
pub fn save(
    transaction: &mut Transaction,
    mut record: ScepRequest,
    now: Timestamp,
) -> Result<Id<ScepRequest>, Error> {
    if record.status == ScepStatus::Approved && !record.request.is_empty() {
        let user = record
            .user
            .ok_or_else(|| Invalid::field("username", "This is required to approve it."))?;
        let request =
            Request::from_der(&std::mem::take(&mut record.request)).map_err(Invalid::new)?;
        let days = transaction.setting::<ScepSettings>().certificate_days;
        let id = users::issue(transaction, user, &request, "", days, now)?;
        let (issued, parent) =
            (transaction.get(id).cloned().unwrap_or_default(), record.certificate.replace(id));
        transaction.put(UserCertificate {
            enrolled: true,
            parent,
            ..Arc::unwrap_or_clone(issued)
        })?;
        let outdated = transaction.table::<ScepRequest>().find(&record.secret).map(|old| old.id);
        outdated.filter(|old| *old != record.id).map_or(Ok(()), |old| transaction.delete(old))?;
    }
    Ok(transaction.put(record)?)
}

/// The RSA certificate that clients encrypt to.
pub fn registrar(view: &Snapshot) -> Option<&Arc<Certificate>> {
    super::find(view, CertificateRole::Scep).filter(|_| view.setting::<ScepSettings>().enabled)
}

fn needs_registrar(view: &Snapshot, now: Timestamp) -> bool {
    let is_good = |own: &Arc<Certificate>| {
        authority::current(view).is_ok_and(|signer| {
            own.names == [signer.id.to_string()]
                && own.expires >= now.plus_days(30).min(signer.expires)
        })
    };
    view.setting::<ScepSettings>().enabled && !registrar(view).is_some_and(is_good)
}

fn spent(view: &Snapshot, now: Timestamp) -> (Vec<Id<ScepRequest>>, Vec<Id<UserCertificate>>) {
    let requests = view.table::<ScepRequest>().iter().filter(|one| one.expires < now);
    let certificates = view
        .table::<UserCertificate>()
        .iter()
        .filter(|one| one.expires.plus_days(CERTIFICATE_KEPT_DAYS) < now);
    (requests.map(|one| one.id).collect(), certificates.map(|one| one.id).collect())
}

pub fn is_untidy(view: &Snapshot, now: Timestamp) -> bool {
    needs_registrar(view, now) || spent(view, now) != Default::default()
}

/// Deletes what is spent, and makes or renews the registrar's certificate.
pub fn tidy(transaction: &mut Transaction, now: Timestamp) -> Result<(), Error> {
    let (requests, certificates) = spent(transaction, now);
    requests.into_iter().try_for_each(|id| transaction.delete(id))?;
    certificates.into_iter().try_for_each(|id| transaction.delete(id))?;
    if !needs_registrar(transaction, now) {
        return Ok(());
    }
    let (signer, key) =
        (authority::current(transaction)?, KeyPair::generate_for(&PKCS_RSA_SHA256)?);
    let expires = now.plus_days(REGISTRAR_DAYS).min(signer.expires);
    let mut params = super::base_params(&["Postern SCEP".into()], now, expires);
    (params.is_ca, params.use_authority_key_identifier_extension) = (IsCa::ExplicitNoCa, true);
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature, KeyUsagePurpose::KeyEncipherment];
    let der = params.signed_by(&key, &authority::issuer(signer)?)?.der().to_vec();
    let id = super::find(transaction, CertificateRole::Scep).map(|old| old.id).unwrap_or_default();
    let (names, key) = (vec![signer.id.to_string()], Secret::new(key.serialized_der()));
    transaction.put(Certificate { id, role: CertificateRole::Scep, names, expires, der, key })?;
    Ok(())
}
