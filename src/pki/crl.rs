//! Builds a CA's certificate revocation list (CRL, RFC 5280 section 5).

use rcgen::{CertificateRevocationListParams, KeyIdMethod, RevokedCertParams, SerialNumber};
use x509_parser::extensions::ParsedExtension;
use x509_parser::parse_x509_certificate;

use super::ca::issuer;
use crate::model::{
    Certificate, CertificateRole, Id, Revocation, RevocationReason, Timestamp, UserCertificate,
};
use crate::store::Snapshot;

const VALIDITY_DAYS: u64 = 7;
/// A list is dated this far in the past, since a client's clock may be behind ours.
const BACKDATING_SECONDS: u64 = 300;

/// Returns the URL path at which a CA's list is served.
pub fn crl_path(ca_id: Id<Certificate>) -> String {
    format!("/pki/{ca_id}.crl")
}

/// Builds and signs a CA's list, in DER. Returns `None` if there is no such CA.
pub fn build_crl(view: &Snapshot, ca_id: Id<Certificate>, now: Timestamp) -> Option<Vec<u8>> {
    let ca = view.get(ca_id)?;
    if !matches!(ca.role, CertificateRole::Ca | CertificateRole::UserCa) {
        return None;
    }
    // Each list needs a higher number than the last. The time gives one with no stored counter.
    let unix_millis = now.seconds() * 1000 + u64::from(now.millis_of_second());
    let params = CertificateRevocationListParams {
        this_update: now.minus_seconds(BACKDATING_SECONDS).date_time(),
        next_update: now.plus_days(VALIDITY_DAYS).date_time(),
        crl_number: unix_millis.into(),
        issuing_distribution_point: None,
        revoked_certs: revoked_entries(view, ca),
        key_identifier_method: key_identifier(ca)?,
    };
    let crl = params.signed_by(&issuer(ca).ok()?).ok()?;
    Some(crl.der().to_vec())
}

/// Lists the revoked certificates that were signed with the key of `ca`. Several records can share
/// that key, if the same CA was imported again or renewed.
fn revoked_entries(view: &Snapshot, ca: &Certificate) -> Vec<RevokedCertParams> {
    let mut entries = Vec::new();
    for signer in view.table::<Certificate>().iter() {
        if !signer.key.matches(ca.key.expose()) {
            continue;
        }
        for certificate in view.table::<UserCertificate>().linking_to(signer.id.link()) {
            if let Some(Revocation { reason, revoked_at }) = certificate.revoked {
                entries.push(RevokedCertParams {
                    serial_number: SerialNumber::from_slice(&certificate.serial),
                    revocation_time: revoked_at.date_time(),
                    reason_code: reason_code(reason),
                    invalidity_date: None,
                });
            }
        }
    }
    entries
}

fn reason_code(reason: RevocationReason) -> Option<rcgen::RevocationReason> {
    use rcgen::RevocationReason as Code;
    match reason {
        // RFC 5280 section 5.3.1 asks for no code rather than "unspecified".
        RevocationReason::Unspecified => None,
        RevocationReason::KeyCompromise => Some(Code::KeyCompromise),
        RevocationReason::CaCompromise => Some(Code::CaCompromise),
        RevocationReason::AffiliationChanged => Some(Code::AffiliationChanged),
        RevocationReason::Superseded => Some(Code::Superseded),
        RevocationReason::CessationOfOperation => Some(Code::CessationOfOperation),
        RevocationReason::Hold => Some(Code::CertificateHold),
    }
}

/// Returns the identifier by which a list names its CA's key: the one in the CA's certificate, if
/// that has one. Returns `None` if the certificate cannot be parsed.
fn key_identifier(ca: &Certificate) -> Option<KeyIdMethod> {
    let (_, parsed) = parse_x509_certificate(&ca.der).ok()?;
    for extension in parsed.iter_extensions() {
        if let ParsedExtension::SubjectKeyIdentifier(identifier) = extension.parsed_extension() {
            return Some(KeyIdMethod::PreSpecified(identifier.0.into()));
        }
    }
    Some(KeyIdMethod::Sha256)
}
