//! Parses a client's SCEP message, and verifies its signature (RFC 8894 section 3.2).

use aws_lc_rs::digest;
use aws_lc_rs::signature::{self, RsaParameters, UnparsedPublicKey};

use super::ber::{BerValue, CONTEXT_0, SET, encode};
use super::cipher::ContentCipher;
use super::cms::{RsaCertificate, unwrap_content_info};
use super::envelope::decrypt_envelope;
use super::oid;

/// The number of a message's certificates that are tried as its signer. Each costs an RSA operation.
const MAX_CERTIFICATES: usize = 4;
/// The longest value of a signed attribute. Some of them are stored, and repeated in the response.
const MAX_ATTRIBUTE_LEN: usize = 256;

// The values of the messageType attribute (section 3.2.1.2).
const RENEWAL_REQ: &[u8] = b"17";
const PKCS_REQ: &[u8] = b"19";
const CERT_POLL: &[u8] = b"20";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ScepMessageType {
    /// A request for a first certificate, or for a renewal.
    PkcsOrRenewalReq,
    /// A question about a request that was left pending.
    CertPoll,
    Other,
}

/// A message whose signature verifies under a certificate that it carries. That certificate is
/// often self-signed, so this does not yet show who sent the message.
pub struct PkiMessage {
    pub message_type: ScepMessageType,
    pub transaction_id: Vec<u8>,
    pub signer: RsaCertificate,
    pub(super) sender_nonce: Vec<u8>,
    envelope: Vec<u8>,
    /// The cipher for the response: the one that the client used, once its envelope is decrypted.
    pub(super) cipher: ContentCipher,
}

impl PkiMessage {
    pub fn parse_and_verify(bytes: &[u8]) -> Option<Self> {
        let signed_data = unwrap_content_info(BerValue::read(bytes)?)?.children()?;
        let [_version, _digest_algorithms, content_info, certificates, .., signer_infos] =
            *signed_data
        else {
            return None;
        };
        let envelope = unwrap_content_info(content_info)?.octets()?;
        let signer_info = SignerInfo::parse(signer_infos.child(0)?)?;

        // The signature covers the attributes, and one of the attributes covers the content.
        let content_digest = digest::digest(signer_info.digest_algorithm, &envelope);
        if signer_info.attribute(oid::MESSAGE_DIGEST)? != content_digest.as_ref() {
            return None;
        }
        let signer = certificates
            .children()?
            .iter()
            .take(MAX_CERTIFICATES)
            .filter_map(|certificate| RsaCertificate::parse(certificate.encoded))
            .find(|certificate| signer_info.is_signed_by(certificate))?;

        let message_type = match signer_info.attribute(oid::MESSAGE_TYPE)? {
            RENEWAL_REQ | PKCS_REQ => ScepMessageType::PkcsOrRenewalReq,
            CERT_POLL => ScepMessageType::CertPoll,
            _ => ScepMessageType::Other,
        };
        Some(Self {
            message_type,
            transaction_id: signer_info.attribute(oid::TRANSACTION_ID)?.into(),
            signer,
            sender_nonce: signer_info.attribute(oid::SENDER_NONCE)?.into(),
            envelope,
            cipher: ContentCipher::default(),
        })
    }

    /// Decrypts the envelope with `private_key`, which is in PKCS #8. Returns the one ASN.1 value
    /// inside, such as a certificate signing request.
    pub fn decrypt_content(&mut self, private_key: &[u8]) -> Option<Vec<u8>> {
        let decrypted = decrypt_envelope(&self.envelope, private_key)?;
        self.cipher = decrypted.cipher;
        // The value's own length says where the padding starts.
        let content = BerValue::read(&decrypted.padded_content)?;
        Some(content.encoded.into())
    }
}

/// A signature, and the attributes that it covers (RFC 5652 section 5.3).
struct SignerInfo<'a> {
    digest_algorithm: &'static digest::Algorithm,
    signature_algorithm: &'static RsaParameters,
    attributes: Vec<BerValue<'a>>,
    /// The attributes as they were signed, which is with the tag of a SET in place of `[0]`.
    signed_bytes: Vec<u8>,
    signature: &'a [u8],
}

impl<'a> SignerInfo<'a> {
    fn parse(value: BerValue<'a>) -> Option<Self> {
        let fields = value.children()?;
        let [_version, _sid, digest_id, attributes, _signature_id, signature, ..] = *fields else {
            return None;
        };
        if attributes.tag != CONTEXT_0 {
            return None;
        }
        let (digest_algorithm, signature_algorithm) = match digest_id.child(0)?.content {
            oid::SHA1 => (
                &digest::SHA1_FOR_LEGACY_USE_ONLY,
                &signature::RSA_PKCS1_2048_8192_SHA1_FOR_LEGACY_USE_ONLY,
            ),
            oid::SHA256 => (&digest::SHA256, &signature::RSA_PKCS1_2048_8192_SHA256),
            oid::SHA384 => (&digest::SHA384, &signature::RSA_PKCS1_2048_8192_SHA384),
            oid::SHA512 => (&digest::SHA512, &signature::RSA_PKCS1_2048_8192_SHA512),
            _ => return None,
        };
        Some(Self {
            digest_algorithm,
            signature_algorithm,
            attributes: attributes.children()?,
            signed_bytes: encode(SET, &[attributes.content]),
            signature: signature.content,
        })
    }

    /// Returns the first value of a signed attribute, unless it is missing or too long.
    fn attribute(&self, wanted_type: &[u8]) -> Option<&'a [u8]> {
        let attribute = self.attributes.iter().find(|attribute| {
            attribute.child(0).is_some_and(|attribute_type| attribute_type.content == wanted_type)
        })?;
        let values = attribute.child(1)?;
        let value = values.child(0)?.content;
        (value.len() <= MAX_ATTRIBUTE_LEN).then_some(value)
    }

    fn is_signed_by(&self, certificate: &RsaCertificate) -> bool {
        let Some(public_key) = certificate.rsa_public_key() else { return false };
        let public_key = UnparsedPublicKey::new(self.signature_algorithm, public_key);
        public_key.verify(&self.signed_bytes, self.signature).is_ok()
    }
}
