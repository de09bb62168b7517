//! Postern's built-in certificate authority (CA), and the certificates that it issues.
//!
//! Every installation generates a CA, which signs the server's own certificate. That CA also signs
//! users' certificates, until an administrator generates or imports another for them.

pub mod ca;
mod crl;
mod csr;
pub mod enrol;
mod server;
pub mod user_certificates;

use std::sync::Arc;

pub use csr::CertificateSigningRequest;
use rcgen::{CertificateParams, DistinguishedName, DnType, SerialNumber};
pub use server::{ensure_ca_and_server_certificate, needs_server_certificate, server_certificate};

use crate::crypto::random;
use crate::model::{Certificate, CertificateRole, Timestamp};
use crate::store::{Snapshot, ValidationError};

const SERIAL_NUMBER_BYTES: usize = 16;
/// A certificate is valid from this long before it was issued, since a client's clock may be
/// behind ours.
const BACKDATING: time::Duration = time::Duration::hours(23);
/// A line of PEM has 64 Base64 characters (RFC 7468 section 2), which encode this many bytes.
const PEM_LINE_BYTES: usize = 48;

#[derive(Debug, thiserror::Error)]
pub enum PkiError {
    #[error("cannot generate a certificate: {0}")]
    Generate(#[from] rcgen::Error),
    #[error(transparent)]
    Validation(#[from] ValidationError),
}

impl PkiError {
    fn for_field(field: &'static str, message: impl Into<String>) -> Self {
        Self::Validation(ValidationError::for_field(field, message))
    }
}

impl From<PkiError> for ValidationError {
    fn from(error: PkiError) -> Self {
        match error {
            PkiError::Validation(error) => error,
            PkiError::Generate(_) => Self::new(format!("Postern {error}.")),
        }
    }
}

/// Finds the oldest of Postern's own certificates that has `role`.
pub fn find_by_role(view: &Snapshot, role: CertificateRole) -> Option<&Arc<Certificate>> {
    view.table::<Certificate>().iter().find(|certificate| certificate.role == role)
}

/// Converts a certificate from DER to PEM.
pub fn to_pem(der: &[u8]) -> String {
    let mut pem = String::from("-----BEGIN CERTIFICATE-----\n");
    for line in der.chunks(PEM_LINE_BYTES) {
        pem += &data_encoding::BASE64.encode(line);
        pem += "\n";
    }
    pem + "-----END CERTIFICATE-----\n"
}

/// Returns what every certificate starts from: the first of `names` as its common name, a random
/// serial number, and its period of validity.
fn base_params(names: &[String], now: Timestamp, expires: Timestamp) -> CertificateParams {
    let common_name = names.first().map_or("Postern", String::as_str);
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.serial_number = Some(SerialNumber::from_slice(&random::bytes::<SERIAL_NUMBER_BYTES>()));
    params.not_before = now.date_time() - BACKDATING;
    params.not_after = expires.date_time();
    params
}
