//! Writes the server's SCEP messages: the CertRep that answers a request (RFC 8894 section 3.3.2),
//! and the list of certificates that has no signature (section 3.4).

use aws_lc_rs::digest;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};

use super::ber::{
    CONTEXT_0, OBJECT_IDENTIFIER, OCTET_STRING, PRINTABLE_STRING, SEQUENCE, SET, encode,
};
use super::cms::{encode_algorithm, encode_content_info, encode_oid, encode_version};
use super::envelope::encrypt_envelope;
use super::{PkiMessage, RsaCertificate, oid};
use crate::crypto::random;

/// The version of both SignedData and SignerInfo, when a signer is named by issuer and serial number.
const VERSION: u8 = 1;
const MESSAGE_TYPE_CERT_REP: &[u8] = b"3";
const NONCE_LEN: usize = 16;

/// The outcome of a request.
pub enum CertRep<'a> {
    /// The request was granted, and this is the new certificate in DER.
    Success(&'a [u8]),
    /// The request is waiting for approval.
    Pending,
    /// The request failed an integrity check.
    BadMessageCheck,
    /// The request is not permitted or not supported.
    BadRequest,
}

impl CertRep<'_> {
    /// Returns the value of the pkiStatus attribute (section 3.2.1.3).
    fn pki_status(&self) -> &'static [u8] {
        match self {
            Self::Success(_) => b"0",
            Self::BadMessageCheck | Self::BadRequest => b"2",
            Self::Pending => b"3",
        }
    }

    /// Returns the value of the failInfo attribute, for a failure (section 3.2.1.4).
    fn fail_info(&self) -> Option<&'static [u8]> {
        match self {
            Self::BadMessageCheck => Some(b"1"),
            Self::BadRequest => Some(b"2"),
            Self::Success(_) | Self::Pending => None,
        }
    }
}

impl PkiMessage {
    /// Encodes the answer to this message. It is signed with `private_key`, which is in PKCS #8 and
    /// belongs to `certificate`.
    pub fn encode_cert_rep(
        &self,
        outcome: &CertRep<'_>,
        certificate: &[u8],
        private_key: &[u8],
    ) -> Option<Vec<u8>> {
        let content = match outcome {
            CertRep::Success(issued) => {
                encrypt_envelope(&encode_certs_only(&[issued]), &self.signer, self.cipher)?
            }
            _ => Vec::new(),
        };
        let attributes = self.encode_signed_attributes(outcome, &content);
        let signer_info = encode_signer_info(&attributes, certificate, private_key)?;
        let signed_data = SignedData {
            digest_algorithms: &encode_algorithm(oid::SHA256),
            content_info: &encode_content_info(oid::DATA, &encode(OCTET_STRING, &[&content])),
            certificates: &[certificate],
            signer_infos: &signer_info,
        };
        Some(signed_data.encode())
    }

    /// Returns the content of the SET of signed attributes.
    fn encode_signed_attributes(&self, outcome: &CertRep<'_>, content: &[u8]) -> Vec<u8> {
        let content_digest = digest::digest(&digest::SHA256, content);
        let mut attributes = vec![
            encode_attribute(oid::CONTENT_TYPE, OBJECT_IDENTIFIER, oid::DATA),
            encode_attribute(oid::MESSAGE_DIGEST, OCTET_STRING, content_digest.as_ref()),
            encode_attribute(oid::TRANSACTION_ID, PRINTABLE_STRING, &self.transaction_id),
            encode_attribute(oid::MESSAGE_TYPE, PRINTABLE_STRING, MESSAGE_TYPE_CERT_REP),
            encode_attribute(oid::PKI_STATUS, PRINTABLE_STRING, outcome.pki_status()),
            encode_attribute(oid::SENDER_NONCE, OCTET_STRING, &random::bytes::<NONCE_LEN>()),
            encode_attribute(oid::RECIPIENT_NONCE, OCTET_STRING, &self.sender_nonce),
        ];
        if let Some(fail_info) = outcome.fail_info() {
            attributes.push(encode_attribute(oid::FAIL_INFO, PRINTABLE_STRING, fail_info));
        }
        // DER requires the members of a SET to be sorted.
        attributes.sort();
        attributes.concat()
    }
}

/// Encodes a SignedData that only carries certificates, with no content and no signer.
pub fn encode_certs_only(certificates: &[&[u8]]) -> Vec<u8> {
    let content_info = &encode(SEQUENCE, &[&encode_oid(oid::DATA)]);
    SignedData { digest_algorithms: &[], content_info, certificates, signer_infos: &[] }.encode()
}

/// The fields of a CMS SignedData (RFC 5652 section 5.1), each already encoded.
struct SignedData<'a> {
    digest_algorithms: &'a [u8],
    content_info: &'a [u8],
    certificates: &'a [&'a [u8]],
    signer_infos: &'a [u8],
}

impl SignedData<'_> {
    fn encode(&self) -> Vec<u8> {
        let signed_data = encode(
            SEQUENCE,
            &[
                &encode_version(VERSION),
                &encode(SET, &[self.digest_algorithms]),
                self.content_info,
                &encode(CONTEXT_0, self.certificates),
                &encode(SET, &[self.signer_infos]),
            ],
        );
        encode_content_info(oid::SIGNED_DATA, &signed_data)
    }
}

/// Signs `attributes`, and encodes them with the signature (RFC 5652 section 5.3).
fn encode_signer_info(
    attributes: &[u8],
    certificate: &[u8],
    private_key: &[u8],
) -> Option<Vec<u8>> {
    let key_pair = RsaKeyPair::from_pkcs8(private_key).ok()?;
    // The attributes are signed as a SET, although they are sent under the tag [0].
    let signed_bytes = encode(SET, &[attributes]);
    let mut signature = vec![0; key_pair.public_modulus_len()];
    key_pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), &signed_bytes, &mut signature).ok()?;
    Some(encode(
        SEQUENCE,
        &[
            &encode_version(VERSION),
            &RsaCertificate::parse(certificate)?.issuer_and_serial_number,
            &encode_algorithm(oid::SHA256),
            &encode(CONTEXT_0, &[attributes]),
            &encode_algorithm(oid::RSA_ENCRYPTION),
            &encode(OCTET_STRING, &[&signature]),
        ],
    ))
}

/// Encodes an attribute that has one value.
fn encode_attribute(attribute_type: &[u8], value_tag: u8, value: &[u8]) -> Vec<u8> {
    let values = encode(SET, &[&encode(value_tag, &[value])]);
    encode(SEQUENCE, &[&encode_oid(attribute_type), &values])
}
