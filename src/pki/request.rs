//! A request for a certificate (PKCS #10). Only its key goes into the certificate.

use x509_parser::certification_request::X509CertificationRequest;
use x509_parser::cri_attributes::ParsedCriAttribute;
use x509_parser::prelude::FromDer;
use x509_parser::public_key::PublicKey;
use x509_parser::x509::X509Name;

use crate::crypto::Secret;
use crate::wire::text;

pub struct CertificateSigningRequest {
    pub der: Vec<u8>,
    /// SubjectPublicKeyInfo.
    pub public_key: Vec<u8>,
    pub subject: String,
    pub common_name: String,
    pub challenge_password: Option<Secret>,
}

impl CertificateSigningRequest {
    /// In PEM, bare Base64 or DER.
    pub fn parse(file: &[u8]) -> Result<Self, &'static str> {
        if file.starts_with(&[0x30, 0x81]) || file.starts_with(&[0x30, 0x82]) {
            return Self::from_der(file);
        }
        let text = text::decode_file_lenient(file);
        let body = text.split_once("REQUEST-----").map_or(&*text, |(_, rest)| rest);
        let body: String = body.split("-----").next().unwrap_or("").split_whitespace().collect();
        Self::from_der(&data_encoding::BASE64.decode(body.as_bytes()).unwrap_or_default())
    }

    pub fn from_der(der: &[u8]) -> Result<Self, &'static str> {
        let (_, request) = X509CertificationRequest::from_der(der)
            .or(Err("This must be a PKCS #10 request, in PEM or DER."))?;
        let info = &request.certification_request_info;
        if matches!(info.subject_pki.parsed(), Ok(PublicKey::RSA(key)) if key.key_size() < 2040) {
            return Err("An RSA key must have at least 2048 bits.");
        }
        request
            .verify_signature()
            .or(Err("Its signature is wrong, or not of a kind that is taken: RSA PKCS #1 v1.5, P-256 or P-384 with SHA-256 or SHA-384, or Ed25519."))?;
        let challenge =
            info.iter_attributes().find_map(|attribute| match attribute.parsed_attribute() {
                ParsedCriAttribute::ChallengePassword(password) if !password.0.is_empty() => {
                    Some(Secret::new(&password.0))
                }
                _ => None,
            });
        let common_name = info
            .subject
            .iter_common_name()
            .next()
            .and_then(|name| name.as_str().ok())
            .unwrap_or("")
            .into();
        Ok(Self {
            der: der.into(),
            public_key: info.subject_pki.raw.into(),
            subject: with_slashes(&info.subject),
            common_name,
            challenge_password: challenge,
        })
    }
}

/// Like `/C=GB/CN=user1`.
fn with_slashes(name: &X509Name<'_>) -> String {
    let registry = x509_parser::objects::oid_registry();
    let parts = name.iter_attributes().map(|part| {
        let kind = x509_parser::objects::oid2abbrev(part.attr_type(), registry)
            .map_or_else(|_| part.attr_type().to_id_string(), String::from);
        format!("/{kind}={}", part.as_str().unwrap_or("?"))
    });
    parts.collect::<String>().chars().filter(|c| !c.is_control()).take(1024).collect()
}
