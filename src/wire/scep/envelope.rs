//! CMS EnvelopedData (RFC 5652 section 6): content that is encrypted with a random key, which is in
//! turn encrypted with the recipient's RSA key.
//!
//! ```text
//! EnvelopedData         ::= SEQUENCE { version, [0] optional, SET OF recipient, content info }
//! KeyTransRecipientInfo ::= SEQUENCE { version, rid, keyEncryptionAlgorithm, encryptedKey }
//! EncryptedContentInfo  ::= SEQUENCE { contentType, SEQUENCE { cipher, IV }, [0] encryptedContent }
//! ```

use aws_lc_rs::rsa::{
    Pkcs1PrivateDecryptingKey, Pkcs1PublicEncryptingKey, PrivateDecryptingKey, PublicEncryptingKey,
};
use zeroize::Zeroizing;

use super::ber::{BerValue, CONTEXT_0_PRIMITIVE, OCTET_STRING, SEQUENCE, SET, encode};
use super::cipher::{ContentCipher, MAX_BLOCK_LEN, MAX_KEY_LEN};
use super::cms::{
    RsaCertificate, encode_algorithm, encode_content_info, encode_oid, encode_version,
    unwrap_content_info,
};
use super::oid;
use crate::crypto::random;

/// The version of both EnvelopedData and KeyTransRecipientInfo, when no optional field is used.
const VERSION: u8 = 0;

pub struct DecryptedEnvelope {
    pub cipher: ContentCipher,
    /// The content, still followed by its padding.
    pub padded_content: Vec<u8>,
}

/// Decrypts an envelope for its first recipient, whose `private_key` is in PKCS #8.
///
/// This must not become a padding oracle. The content's padding is never checked, and a content key
/// that does not decrypt is replaced with a random one (RFC 3218). Either fault therefore shows only
/// as content that makes no sense.
pub fn decrypt_envelope(envelope: &[u8], private_key: &[u8]) -> Option<DecryptedEnvelope> {
    let fields = unwrap_content_info(BerValue::read(envelope)?)?.children()?;
    // Skip the version and the optional `[0]`, to reach the SET of recipients.
    let mut fields = fields.into_iter().skip_while(|field| field.tag != SET);
    let recipient_infos = fields.next()?;
    let encrypted_content_info = fields.next()?;

    let recipient_info = recipient_infos.child(0)?.children()?;
    let [_version, _rid, _algorithm, encrypted_key, ..] = *recipient_info else { return None };
    let encrypted_key = encrypted_key.octets()?;

    let encrypted_content_info = encrypted_content_info.children()?;
    let [_content_type, algorithm, ciphertext, ..] = *encrypted_content_info else { return None };
    let ciphertext = ciphertext.octets()?;
    let cipher = ContentCipher::from_oid(algorithm.child(0)?.content)?;
    let iv = algorithm.child(1)?.content;

    let private_key = PrivateDecryptingKey::from_pkcs8(private_key).ok()?;
    let rsa = Pkcs1PrivateDecryptingKey::new(private_key).ok()?;
    let mut key_buffer = Zeroizing::new(vec![0; rsa.min_output_size()]);
    // The substitute is made whether or not it is needed, so that both cases do the same work.
    let random_bytes = random::bytes::<MAX_KEY_LEN>();
    let substitute_key = random_bytes.get(..cipher.key_len())?;
    let content_key: &[u8] = match rsa.decrypt(&encrypted_key, &mut key_buffer) {
        Ok(key) if key.len() == cipher.key_len() => key,
        _ => substitute_key,
    };
    let padded_content = cipher.decrypt(content_key, iv, &ciphertext)?;
    Some(DecryptedEnvelope { cipher, padded_content })
}

/// Encrypts `content` so that only the holder of `recipient`'s private key can read it.
pub(super) fn encrypt_envelope(
    content: &[u8],
    recipient: &RsaCertificate,
    cipher: ContentCipher,
) -> Option<Vec<u8>> {
    let key_bytes = random::bytes::<MAX_KEY_LEN>();
    let content_key = key_bytes.get(..cipher.key_len())?;
    let iv_bytes = random::bytes::<MAX_BLOCK_LEN>();
    let iv = iv_bytes.get(..cipher.block_len())?;
    let ciphertext = cipher.encrypt(content_key, iv, &pad(content, cipher.block_len()))?;

    let recipient_infos = encode(SET, &[&encode_recipient_info(recipient, content_key)?]);
    let algorithm = encode(SEQUENCE, &[&encode_oid(cipher.oid()), &encode(OCTET_STRING, &[iv])]);
    let encrypted_content = encode(CONTEXT_0_PRIMITIVE, &[&ciphertext]);
    let encrypted_content_info =
        encode(SEQUENCE, &[&encode_oid(oid::DATA), &algorithm, &encrypted_content]);
    let enveloped_data =
        encode(SEQUENCE, &[&encode_version(VERSION), &recipient_infos, &encrypted_content_info]);
    Some(encode_content_info(oid::ENVELOPED_DATA, &enveloped_data))
}

fn encode_recipient_info(recipient: &RsaCertificate, content_key: &[u8]) -> Option<Vec<u8>> {
    let public_key = PublicEncryptingKey::from_der(&recipient.public_key_info).ok()?;
    let rsa = Pkcs1PublicEncryptingKey::new(public_key).ok()?;
    let mut buffer = vec![0; rsa.ciphertext_size()];
    let encrypted_key = rsa.encrypt(content_key, &mut buffer).ok()?;
    Some(encode(
        SEQUENCE,
        &[
            &encode_version(VERSION),
            &recipient.issuer_and_serial_number,
            &encode_algorithm(oid::RSA_ENCRYPTION),
            &encode(OCTET_STRING, &[encrypted_key]),
        ],
    ))
}

/// Pads `content` to whole blocks with bytes that each hold the padding's length (section 6.3).
fn pad(content: &[u8], block_len: usize) -> Vec<u8> {
    let padding_len = block_len - content.len() % block_len;
    [content, &vec![padding_len as u8; padding_len]].concat()
}
