//! The certificate authority, and the server's own certificate.

pub mod authority;
pub mod enrol;
mod request;
pub mod users;

use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, SerialNumber,
};

pub use request::CertificateSigningRequest;

use crate::crypto::{Secret, random};
use crate::model::{Certificate, CertificateRole, Id, Timestamp};
use crate::store::{Snapshot, Transaction, ValidationError};

const AUTHORITY_DAYS: u64 = 20 * 365;
/// Apple's and Android's clients refuse a server certificate that lasts longer.
const SERVER_DAYS: u64 = 824;
const RENEW_DAYS: u64 = 365;

#[derive(Debug, thiserror::Error)]
pub enum PkiError {
    #[error("cannot generate a certificate: {0}")]
    Generate(#[from] rcgen::Error),
    #[error(transparent)]
    Validation(#[from] ValidationError),
}

pub fn find_by_role(view: &Snapshot, role: CertificateRole) -> Option<&Arc<Certificate>> {
    view.table::<Certificate>().iter().find(|certificate| certificate.role == role)
}

/// Makes sure that there is an authority, and a server certificate for `names` with time left.
pub fn ensure_ca_and_server_certificate(
    transaction: &mut Transaction,
    names: &[String],
    now: Timestamp,
) -> Result<(), PkiError> {
    let authority = match find_by_role(transaction, CertificateRole::Ca) {
        Some(authority) => Certificate::clone(authority),
        None => {
            // Two installations in one trust store must not share a name.
            let authority = new_authority(format!("Postern CA {}", random::alphanumeric(8)), now)?;
            transaction.put(authority.clone())?;
            authority
        }
    };
    if needs_server_certificate(transaction, names, now) {
        // Those for other names may be other nodes'.
        let is_spent = |old: &&Arc<Certificate>| {
            old.role == CertificateRole::Server && (old.names == names || old.expires < now)
        };
        for old in transaction.table::<Certificate>().clone().iter().filter(is_spent) {
            transaction.delete(old.id)?;
        }
        transaction.put(new_server(&authority, names, now)?)?;
    }
    Ok(())
}

pub fn needs_server_certificate(view: &Snapshot, names: &[String], now: Timestamp) -> bool {
    server_certificate(view, names).is_none_or(|old| old.expires < now.plus_days(RENEW_DAYS))
}

/// The one for `names`.
pub fn server_certificate<'a>(
    view: &'a Snapshot,
    names: &[String],
) -> Option<&'a Arc<Certificate>> {
    let mut all = view.table::<Certificate>().iter();
    all.find(|own| own.role == CertificateRole::Server && own.names == names)
}

pub fn to_pem(der: &[u8]) -> String {
    let lines = der.chunks(48).map(|line| data_encoding::BASE64.encode(line) + "\n");
    format!("-----BEGIN CERTIFICATE-----\n{}-----END CERTIFICATE-----\n", lines.collect::<String>())
}

fn new_authority(name: String, now: Timestamp) -> Result<Certificate, rcgen::Error> {
    let names = vec![name];
    let (key, expires) = (KeyPair::generate()?, now.plus_days(AUTHORITY_DAYS));
    let der = authority_params(&names, now, expires).self_signed(&key)?.der().to_vec();
    let key = Secret::new(key.serialized_der());
    Ok(Certificate { id: Id::default(), role: CertificateRole::Ca, names, expires, der, key })
}

fn new_server(
    authority: &Certificate,
    names: &[String],
    now: Timestamp,
) -> Result<Certificate, rcgen::Error> {
    let issuer = Issuer::new(
        authority_params(&authority.names, now, authority.expires),
        KeyPair::try_from(authority.key.expose())?,
    );
    let (key, expires) = (KeyPair::generate()?, now.plus_days(SERVER_DAYS));
    let mut params = base_params(names, now, expires);
    params.subject_alt_names = CertificateParams::new(names)?.subject_alt_names;
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.use_authority_key_identifier_extension = true;
    let der = params.signed_by(&key, &issuer)?.der().to_vec();
    let (names, key) = (names.to_vec(), Secret::new(key.serialized_der()));
    Ok(Certificate { id: Id::default(), role: CertificateRole::Server, names, expires, der, key })
}

fn authority_params(names: &[String], now: Timestamp, expires: Timestamp) -> CertificateParams {
    let mut params = base_params(names, now, expires);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

fn base_params(names: &[String], now: Timestamp, expires: Timestamp) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params
        .distinguished_name
        .push(DnType::CommonName, names.first().map_or("Postern", String::as_str));
    params.serial_number = Some(SerialNumber::from_slice(&random::bytes::<16>()));
    // A client's clock may be behind ours.
    params.not_before = now.date_time() - time::Duration::hours(23);
    params.not_after = expires.date_time();
    params
}
