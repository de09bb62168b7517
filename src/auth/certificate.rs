//! Finds whom a certificate stands for.

use std::borrow::Cow;

use rustls::CertificateError;
use rustls::pki_types::CertificateDer;
use x509_parser::extensions::GeneralName;

use super::login::Certified;
use super::{Asker, Auth, Channel, Decision, Login, Proof, RealmChoice, Refresh, ResolvedUser};
use crate::model::{RadiusPolicy, Realm, Reason, Timestamp, UserCertificate, UsernameSource};
use crate::store::Snapshot;

impl Auth {
    /// The name that a policy is chosen by. It proves nothing.
    pub fn name_in_certificate(
        view: &Snapshot,
        chain: &[CertificateDer<'_>],
        source: UsernameSource,
    ) -> Option<String> {
        match issued(view, chain) {
            Some(own) => own.user.and_then(|id| view.get(id)).map(|user| user.name.clone()),
            None => name_in(chain.first()?, source),
        }
    }

    /// The peer must have shown that it holds the key of the first in `chain`.
    pub async fn log_in_by_certificate(
        &self,
        policy: &RadiusPolicy,
        chain: &[CertificateDer<'_>],
        asker: Asker<'_>,
        now: Timestamp,
    ) -> Decision {
        let view = self.store.snapshot();
        let (named, holder) = match check(&view, policy, chain, now) {
            Ok(found) => found,
            Err(reason) => return Decision::reject(reason),
        };
        let (realm, name) = named;
        // A directory may have removed the user since.
        let due = ResolvedUser::in_realm(&view, realm, &name)
            .ok()
            .and_then(|named| Refresh::if_due(&view, &named, now));
        if let Some(due) = due
            && let Err(instead) = self.refresh(due, now).await
        {
            return instead;
        }
        let login = Login {
            username: name.into(),
            proof: Proof::Certificate(holder),
            channel: Channel::OneShot,
            admission: Cow::Borrowed(&policy.access_rules),
            asker: Asker { realm: RealmChoice::Given(realm), ..asker },
        };
        self.login(&login, now).await
    }
}

fn issued<'a>(view: &'a Snapshot, chain: &[CertificateDer<'_>]) -> Option<&'a UserCertificate> {
    view.table::<UserCertificate>()
        .find_by_key(&UserCertificate::lookup_key(chain.first()?))
        .map(|own| &**own)
}

type Checked = ((crate::model::Id<Realm>, String), Certified);

fn check(
    view: &Snapshot,
    policy: &RadiusPolicy,
    chain: &[CertificateDer<'_>],
    now: Timestamp,
) -> Result<Checked, Reason> {
    if let Some(own) = issued(view, chain) {
        // Under another signature, it must not pass as an outside authority's either.
        if chain.first().is_none_or(|shown| **shown != own.der) {
            return Err(Reason::CertificateUntrusted);
        }
        let user = own.user.filter(|_| own.revoked.is_none()).and_then(|id| view.get(id));
        let user = user.ok_or(Reason::CertificateRevoked)?;
        (now < own.expires).then_some(()).ok_or(Reason::CertificateExpired)?;
        let realm = view
            .realm_for_server(user.remote_server(), Some(&policy.access_rules))
            .ok_or(Reason::UnknownRealm)?;
        return Ok(((realm.id, user.name.clone()), Certified(Some(user.id))));
    }
    let mut verified = Err(Reason::CertificateUntrusted);
    for authority in policy
        .external_certificates
        .trusted_cas
        .iter()
        .filter_map(|id| view.get(*id)?.verifier().ok())
    {
        // One authority's revocation stands, even if another entry has the same root and no list.
        match authority.verify_client(chain, now.seconds()) {
            Ok(()) => verified = Ok(()),
            Err(rustls::Error::InvalidCertificate(CertificateError::Revoked)) => {
                return Err(Reason::CertificateRevoked);
            }
            Err(rustls::Error::InvalidCertificate(
                CertificateError::Expired | CertificateError::ExpiredContext { .. },
            )) => {
                return Err(Reason::CertificateExpired);
            }
            Err(_) => {}
        }
    }
    let name = verified.map(|()| {
        chain.first().and_then(|own| name_in(own, policy.external_certificates.username_source))
    })?;
    let named = ResolvedUser::by_policy(
        view,
        &policy.access_rules,
        name.as_deref().ok_or(Reason::UnknownUser)?,
        false,
    )?;
    Ok(((named.realm, named.name.into()), Certified(None)))
}

/// `None` unless there is exactly one.
fn name_in(certificate: &[u8], source: UsernameSource) -> Option<String> {
    const PRINCIPAL_NAME: &str = "1.3.6.1.4.1.311.20.2.3";
    let (_, certificate) = x509_parser::parse_x509_certificate(certificate).ok()?;
    let others =
        certificate.subject_alternative_name().ok()?.map(|names| &names.value.general_names[..]);
    let other = |name: &GeneralName<'_>| match (source, name) {
        (UsernameSource::Email, GeneralName::RFC822Name(address)) => Some((*address).to_owned()),
        (UsernameSource::PrincipalName, GeneralName::OtherName(kind, value))
            if kind.to_id_string() == PRINCIPAL_NAME =>
        {
            yasna::parse_der(value, |reader| {
                reader.read_tagged(yasna::Tag::context(0), |inner| inner.read_utf8string())
            })
            .ok()
        }
        _ => None,
    };
    let mut names: Vec<_> = match source {
        UsernameSource::CommonName => certificate
            .subject()
            .iter_common_name()
            .map(|name| name.as_str().ok().map(str::to_owned))
            .collect::<Option<_>>()?,
        _ => others.unwrap_or_default().iter().filter_map(other).collect(),
    };
    names.pop().filter(|_| names.is_empty())
}
