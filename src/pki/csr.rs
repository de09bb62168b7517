//! Parses and verifies a certificate signing request (CSR, PKCS #10).

use x509_parser::certification_request::{X509CertificationRequest, X509CertificationRequestInfo};
use x509_parser::cri_attributes::ParsedCriAttribute;
use x509_parser::objects::{oid_registry, oid2abbrev};
use x509_parser::prelude::FromDer;
use x509_parser::public_key::PublicKey;
use x509_parser::x509::X509Name;

use crate::crypto::Secret;
use crate::wire::text;

/// A request in DER starts with a SEQUENCE tag, and a length of one or two further bytes.
const DER_PREFIXES: [[u8; 2]; 2] = [[0x30, 0x81], [0x30, 0x82]];
/// Some tools make a modulus a bit short of 2048, and 2047 bits are measured as 2040.
const MIN_RSA_KEY_BITS: usize = 2040;
const MAX_SUBJECT_CHARS: usize = 1024;

/// The reason why a certificate signing request is refused.
#[derive(Debug, thiserror::Error)]
pub enum CsrError {
    #[error("This must be a PKCS #10 request, in PEM or DER.")]
    Malformed,
    #[error("An RSA key must have at least 2048 bits.")]
    RsaKeyTooShort,
    #[error(
        "Its signature is wrong, or not of a kind that is taken: RSA PKCS #1 v1.5, P-256 or P-384 with SHA-256 or SHA-384, or Ed25519."
    )]
    BadSignature,
}

/// A request whose signature has been verified. Only its public key goes into a certificate.
pub struct CertificateSigningRequest {
    pub der: Vec<u8>,
    /// The SubjectPublicKeyInfo, in DER.
    pub public_key: Vec<u8>,
    /// The subject, written like `/C=GB/CN=user1`.
    pub subject: String,
    pub common_name: String,
    /// The password with which a SCEP client proves that it may enrol.
    pub challenge_password: Option<Secret>,
}

impl CertificateSigningRequest {
    /// Reads a request in PEM, bare Base64 or DER.
    pub fn parse(file: &[u8]) -> Result<Self, CsrError> {
        if DER_PREFIXES.iter().any(|prefix| file.starts_with(prefix)) {
            return Self::from_der(file);
        }
        let base64 = strip_pem_armour(&text::decode_file_lenient(file));
        let der =
            data_encoding::BASE64.decode(base64.as_bytes()).map_err(|_| CsrError::Malformed)?;
        Self::from_der(&der)
    }

    pub fn from_der(der: &[u8]) -> Result<Self, CsrError> {
        let (_, request) =
            X509CertificationRequest::from_der(der).map_err(|_| CsrError::Malformed)?;
        let info = &request.certification_request_info;
        if let Ok(PublicKey::RSA(key)) = info.subject_pki.parsed()
            && key.key_size() < MIN_RSA_KEY_BITS
        {
            return Err(CsrError::RsaKeyTooShort);
        }
        request.verify_signature().map_err(|_| CsrError::BadSignature)?;

        let common_name =
            info.subject.iter_common_name().next().and_then(|name| name.as_str().ok());
        Ok(Self {
            der: der.into(),
            public_key: info.subject_pki.raw.into(),
            subject: format_subject(&info.subject),
            common_name: common_name.unwrap_or("").into(),
            challenge_password: challenge_password(info),
        })
    }
}

/// Returns the Base64 between the BEGIN and END lines, if there are any, without its white space.
fn strip_pem_armour(text: &str) -> String {
    let after_begin = text.split_once("REQUEST-----").map_or(text, |(_, rest)| rest);
    let body = after_begin.split_once("-----").map_or(after_begin, |(body, _)| body);
    body.split_whitespace().collect()
}

fn challenge_password(info: &X509CertificationRequestInfo<'_>) -> Option<Secret> {
    for attribute in info.iter_attributes() {
        if let ParsedCriAttribute::ChallengePassword(password) = attribute.parsed_attribute()
            && !password.0.is_empty()
        {
            return Some(Secret::new(&password.0));
        }
    }
    None
}

/// Writes a name like `/C=GB/CN=user1`. The sender chose it, so it is cut short and loses any
/// control characters.
fn format_subject(name: &X509Name<'_>) -> String {
    let mut subject = String::new();
    for attribute in name.iter_attributes() {
        let label = match oid2abbrev(attribute.attr_type(), oid_registry()) {
            Ok(abbreviation) => abbreviation.to_owned(),
            Err(_) => attribute.attr_type().to_id_string(),
        };
        subject += &format!("/{label}={}", attribute.as_str().unwrap_or("?"));
    }
    subject.chars().filter(|character| !character.is_control()).take(MAX_SUBJECT_CHARS).collect()
}
