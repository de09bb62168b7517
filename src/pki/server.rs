//! Issues and renews the server's own TLS certificate.

use std::sync::Arc;

use rcgen::{CertificateParams, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose};

use super::{PkiError, base_params, ca, find_by_role};
use crate::crypto::{Secret, random};
use crate::model::{Certificate, CertificateRole, Id, Timestamp};
use crate::store::{Snapshot, Transaction};

/// Apple's and Android's clients refuse a server certificate that lasts longer.
const VALIDITY_DAYS: u64 = 824;
/// A certificate is renewed when it has fewer days left than this.
const RENEWAL_DAYS: u64 = 365;
/// The CA's name has a random suffix, because two installations in one trust store must not share
/// a name.
const CA_NAME_SUFFIX_CHARACTERS: usize = 8;

/// Makes sure that there is a CA, and a server certificate for `names` that is not due for renewal.
pub fn ensure_ca_and_server_certificate(
    transaction: &mut Transaction,
    names: &[String],
    now: Timestamp,
) -> Result<(), PkiError> {
    let ca = find_or_create_ca(transaction, now)?;
    if !needs_server_certificate(transaction, names, now) {
        return Ok(());
    }
    // An unexpired certificate for other names stays, since it may be another node's.
    let certificates = transaction.table::<Certificate>().clone();
    for existing in certificates.iter() {
        let is_obsolete = existing.names == names || existing.expires < now;
        if existing.role == CertificateRole::Server && is_obsolete {
            transaction.delete(existing.id)?;
        }
    }
    transaction.put(new_server_certificate(&ca, names, now)?)?;
    Ok(())
}

/// Returns true if the server certificate for `names` is missing, or due for renewal.
pub fn needs_server_certificate(view: &Snapshot, names: &[String], now: Timestamp) -> bool {
    server_certificate(view, names)
        .is_none_or(|certificate| certificate.expires < now.plus_days(RENEWAL_DAYS))
}

/// Finds the server certificate that was issued for exactly these names.
pub fn server_certificate<'a>(
    view: &'a Snapshot,
    names: &[String],
) -> Option<&'a Arc<Certificate>> {
    view.table::<Certificate>().iter().find(|certificate| {
        certificate.role == CertificateRole::Server && certificate.names == names
    })
}

fn find_or_create_ca(
    transaction: &mut Transaction,
    now: Timestamp,
) -> Result<Certificate, PkiError> {
    if let Some(existing) = find_by_role(transaction, CertificateRole::Ca) {
        return Ok(Certificate::clone(existing));
    }
    let name = format!("Postern CA {}", random::alphanumeric(CA_NAME_SUFFIX_CHARACTERS));
    let new_ca = ca::new_self_signed(name, now)?;
    transaction.put(new_ca.clone())?;
    Ok(new_ca)
}

fn new_server_certificate(
    ca: &Certificate,
    names: &[String],
    now: Timestamp,
) -> Result<Certificate, rcgen::Error> {
    let ca_key = KeyPair::try_from(ca.key.expose())?;
    let issuer = Issuer::new(ca::ca_params(&ca.names, now, ca.expires), ca_key);
    let key = KeyPair::generate()?;
    let expires = now.plus_days(VALIDITY_DAYS);

    let mut params = base_params(names, now, expires);
    params.subject_alt_names = CertificateParams::new(names)?.subject_alt_names;
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.use_authority_key_identifier_extension = true;

    Ok(Certificate {
        id: Id::default(),
        role: CertificateRole::Server,
        names: names.to_vec(),
        expires,
        der: params.signed_by(&key, &issuer)?.der().to_vec(),
        key: Secret::new(key.serialized_der()),
    })
}
