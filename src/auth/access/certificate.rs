//! Verifies a client certificate, and finds the user whom it stands for.

use std::borrow::Cow;

use rustls::CertificateError;
use rustls::pki_types::CertificateDer;
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::GeneralName;

use super::{CertificateClaims, ResolvedUser, SelectedPolicy, WindowsDomain};
use crate::model::{RadiusPolicy, Reason, Timestamp, UserCertificate, UsernameSource};
use crate::store::Snapshot;

/// The object identifier of Microsoft's user principal name (UPN).
const USER_PRINCIPAL_NAME: &str = "1.3.6.1.4.1.311.20.2.3";

/// Returns the username that a certificate claims under `policy`. It verifies nothing.
pub fn name_in_certificate(
    view: &Snapshot,
    policy: &RadiusPolicy,
    chain: &[CertificateDer<'_>],
) -> Option<String> {
    let certificate = chain.first()?;
    match find_issued(view, certificate) {
        Some(issued) => Some(view.get(issued.user?)?.name.clone()),
        None => read_name(certificate, policy.external_certificates.username_source),
    }
}

/// Returns what an external CA's certificate says of its holder. One of Postern's own says nothing,
/// because it is tied to a record.
pub(in crate::auth) fn claims_in_certificate(
    view: &Snapshot,
    policy: &SelectedPolicy<'_>,
    chain: &[CertificateDer<'_>],
) -> Option<CertificateClaims> {
    let SelectedPolicy::Radius(policy) = policy else {
        return None;
    };
    let der = chain.first().filter(|der| find_issued(view, der).is_none())?;
    let (_, certificate) = x509_parser::parse_x509_certificate(der).ok()?;
    let source = policy.external_certificates.username_source;
    Some(CertificateClaims::new(&certificate, source, &read_name(der, source)?))
}

/// Verifies `chain` and resolves its holder. Only RADIUS policies take certificates.
pub(super) fn resolve_holder<'v>(
    view: &'v Snapshot,
    policy: &SelectedPolicy<'_>,
    chain: &[CertificateDer<'_>],
    now: Timestamp,
) -> Result<ResolvedUser<'v, 'static>, Reason> {
    let SelectedPolicy::Radius(policy) = policy else {
        return Err(Reason::UnsupportedMethod);
    };
    let certificate = chain.first().ok_or(Reason::CertificateUntrusted)?;
    if let Some(issued) = find_issued(view, certificate) {
        // The look-up also finds a certificate with the same content under another signature. That
        // one is refused here, so that it cannot pass as an external CA's either.
        if **certificate != issued.der {
            return Err(Reason::CertificateUntrusted);
        }
        return resolve_issued(view, policy, issued, now);
    }
    verify_external(view, policy, chain, now)?;
    let name = read_name(certificate, policy.external_certificates.username_source);
    let name = name.ok_or(Reason::UnknownUser)?;
    let user =
        ResolvedUser::by_policy(view, &policy.access_rules, &name, WindowsDomain::InCertificate)?;
    Ok(ResolvedUser {
        realm: user.realm,
        server: user.server,
        name: Cow::Owned(user.name.into_owned()),
        has_domain: user.has_domain,
        account: user.account,
    })
}

/// Finds the record of a certificate that Postern issued itself.
pub(in crate::auth) fn find_issued<'v>(
    view: &'v Snapshot,
    certificate: &[u8],
) -> Option<&'v UserCertificate> {
    let key = UserCertificate::lookup_key(certificate);
    Some(view.table::<UserCertificate>().find_by_key(&key)?)
}

/// Resolves a certificate of Postern's own. It belongs to one record, so a namesake cannot use it.
fn resolve_issued<'v>(
    view: &'v Snapshot,
    policy: &RadiusPolicy,
    issued: &UserCertificate,
    now: Timestamp,
) -> Result<ResolvedUser<'v, 'static>, Reason> {
    if issued.revoked.is_some() {
        return Err(Reason::CertificateRevoked);
    }
    let account = issued.user.and_then(|id| view.account_by_id(id));
    let account = account.ok_or(Reason::CertificateRevoked)?;
    if now >= issued.expires {
        return Err(Reason::CertificateExpired);
    }
    if account.user.admin.is_some() {
        return Err(Reason::UnknownUser);
    }
    let server = account.user.remote_server();
    let realm = view.realm_for_server(server, Some(&policy.access_rules));
    Ok(ResolvedUser {
        realm: realm.ok_or(Reason::UnknownRealm)?.id,
        server,
        name: Cow::Owned(account.user.name.clone()),
        has_domain: false,
        account: Some(account),
    })
}

/// Verifies `chain` against every external CA that the policy trusts.
fn verify_external(
    view: &Snapshot,
    policy: &RadiusPolicy,
    chain: &[CertificateDer<'_>],
    now: Timestamp,
) -> Result<(), Reason> {
    let trusted_cas = policy.external_certificates.trusted_cas.iter();
    let verifiers = trusted_cas.filter_map(|id| view.get(*id)?.verifier().ok());
    let mut result = Err(Reason::CertificateUntrusted);
    // All are asked, so that one CA's revocation stands even if another entry has the same root
    // and no revocation list.
    for verifier in verifiers {
        match verifier.verify_client(chain, now.seconds()) {
            Ok(()) => result = Ok(()),
            Err(rustls::Error::InvalidCertificate(CertificateError::Revoked)) => {
                return Err(Reason::CertificateRevoked);
            }
            Err(rustls::Error::InvalidCertificate(
                CertificateError::Expired | CertificateError::ExpiredContext { .. },
            )) => return Err(Reason::CertificateExpired),
            Err(_) => {}
        }
    }
    result
}

/// Reads the username from the given field. Returns `None` unless there is exactly one.
fn read_name(der: &[u8], source: UsernameSource) -> Option<String> {
    let (_, certificate) = x509_parser::parse_x509_certificate(der).ok()?;
    let extension = certificate.subject_alternative_name().ok()?;
    let alternative_names = extension.iter().flat_map(|names| &names.value.general_names);
    let names: Vec<String> = match source {
        UsernameSource::CommonName => common_names(&certificate)?,
        UsernameSource::Email => alternative_names.filter_map(email_address).collect(),
        UsernameSource::PrincipalName => alternative_names.filter_map(principal_name).collect(),
    };
    let [name] = <[String; 1]>::try_from(names).ok()?;
    Some(name)
}

/// Returns the subject's common names, or `None` if any of them is not text. A Windows CA can copy
/// the holder's whole DN, which puts the name of the container Users first.
fn common_names(certificate: &X509Certificate<'_>) -> Option<Vec<String>> {
    let names = certificate.subject().iter_common_name();
    let mut names: Vec<String> =
        names.map(|name| name.as_str().ok().map(str::to_owned)).collect::<Option<_>>()?;
    if let [container, _holder] = names.as_slice()
        && container.eq_ignore_ascii_case("Users")
    {
        names.remove(0);
    }
    Some(names)
}

fn email_address(name: &GeneralName<'_>) -> Option<String> {
    match name {
        GeneralName::RFC822Name(address) => Some((*address).to_owned()),
        _ => None,
    }
}

fn principal_name(name: &GeneralName<'_>) -> Option<String> {
    let GeneralName::OtherName(oid, value) = name else {
        return None;
    };
    if oid.to_id_string() != USER_PRINCIPAL_NAME {
        return None;
    }
    let text = yasna::parse_der(value, |reader| {
        reader.read_tagged(yasna::Tag::context(0), |inner| inner.read_utf8string())
    });
    text.ok()
}
