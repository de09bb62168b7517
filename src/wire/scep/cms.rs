//! The structures of the Cryptographic Message Syntax (CMS, RFC 5652) that requests, responses and
//! envelopes have in common.

use super::ber::{BerValue, CONTEXT_0, INTEGER, NULL, OBJECT_IDENTIFIER, SEQUENCE, encode};

/// A certificate that is expected to hold an RSA key, with the parts of it that CMS refers to.
pub struct RsaCertificate {
    pub der: Vec<u8>,
    /// The SubjectPublicKeyInfo, in DER.
    pub public_key_info: Vec<u8>,
    /// The IssuerAndSerialNumber, by which CMS names a signer or a recipient.
    pub(super) issuer_and_serial_number: Vec<u8>,
}

impl RsaCertificate {
    pub(super) fn parse(der: &[u8]) -> Option<Self> {
        let tbs_certificate = BerValue::read(der)?.child(0)?.children()?;
        let fields = match tbs_certificate.as_slice() {
            // The version is optional.
            [BerValue { tag: CONTEXT_0, .. }, after_version @ ..] => after_version,
            fields => fields,
        };
        let [serial_number, _signature, issuer, _validity, _subject, public_key_info, ..] = fields
        else {
            return None;
        };
        Some(Self {
            der: der.into(),
            public_key_info: public_key_info.encoded.into(),
            issuer_and_serial_number: encode(SEQUENCE, &[issuer.encoded, serial_number.encoded]),
        })
    }

    /// Returns the RSAPublicKey inside the SubjectPublicKeyInfo.
    pub(super) fn rsa_public_key(&self) -> Option<&[u8]> {
        let bit_string = BerValue::read(&self.public_key_info)?.child(1)?;
        let (_unused_bits, public_key) = bit_string.content.split_first()?;
        Some(public_key)
    }
}

/// Returns the content of `SEQUENCE { contentType, [0] content }`, without checking its type.
pub(super) fn unwrap_content_info(content_info: BerValue<'_>) -> Option<BerValue<'_>> {
    content_info.child(1)?.child(0)
}

pub(super) fn encode_content_info(content_type: &[u8], content: &[u8]) -> Vec<u8> {
    encode(SEQUENCE, &[&encode_oid(content_type), &encode(CONTEXT_0, &[content])])
}

/// Encodes an AlgorithmIdentifier whose parameters are NULL.
pub(super) fn encode_algorithm(algorithm: &[u8]) -> Vec<u8> {
    encode(SEQUENCE, &[&encode_oid(algorithm), &encode(NULL, &[])])
}

pub(super) fn encode_oid(oid: &[u8]) -> Vec<u8> {
    encode(OBJECT_IDENTIFIER, &[oid])
}

pub(super) fn encode_version(version: u8) -> Vec<u8> {
    encode(INTEGER, &[&[version]])
}
