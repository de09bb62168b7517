//! CMS EnvelopedData (RFC 5652 section 6), with RSA key transport.

use aes::cipher::{Block, BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};
use aws_lc_rs::rsa::{
    Pkcs1PrivateDecryptingKey, Pkcs1PublicEncryptingKey, PrivateDecryptingKey, PublicEncryptingKey,
};

use super::ber::{BerValue, FIRST, INTEGER, OCTETS, OID, SEQUENCE, SET, encode};
use super::{RsaCertificate, algorithm, oid};
use crate::crypto::random;

#[derive(Clone, Copy, Default)]
pub enum ContentCipher {
    #[default]
    Aes128,
    Aes192,
    Aes256,
    TripleDes,
}

impl ContentCipher {
    const ALL: [Self; 4] = [Self::Aes128, Self::Aes192, Self::Aes256, Self::TripleDes];

    /// Its identifier, and the lengths of its key and block.
    fn facts(self) -> (&'static [u8], usize, usize) {
        match self {
            Self::Aes128 => (b"\x60\x86\x48\x01\x65\x03\x04\x01\x02", 16, 16),
            Self::Aes192 => (b"\x60\x86\x48\x01\x65\x03\x04\x01\x16", 24, 16),
            Self::Aes256 => (b"\x60\x86\x48\x01\x65\x03\x04\x01\x2a", 32, 16),
            Self::TripleDes => (b"\x2a\x86\x48\x86\xf7\x0d\x03\x07", 24, 8),
        }
    }

    fn run(self, key: &[u8], start: &[u8], data: &[u8], encrypts: bool) -> Option<Vec<u8>> {
        match self {
            Self::Aes128 => cbc::<aes::Aes128>(key, start, data, encrypts),
            Self::Aes192 => cbc::<aes::Aes192>(key, start, data, encrypts),
            Self::Aes256 => cbc::<aes::Aes256>(key, start, data, encrypts),
            Self::TripleDes => cbc::<des::TdesEde3>(key, start, data, encrypts),
        }
    }
}

fn cbc<C: KeyInit + BlockCipherEncrypt + BlockCipherDecrypt>(
    key: &[u8],
    start: &[u8],
    data: &[u8],
    encrypts: bool,
) -> Option<Vec<u8>> {
    let (cipher, mut previous, mut out) =
        (C::new_from_slice(key).ok()?, Block::<C>::try_from(start).ok()?, Vec::new());
    for given in data.chunks(previous.len()) {
        let given = Block::<C>::try_from(given).ok()?;
        let mut block = given.clone();
        if !encrypts {
            cipher.decrypt_block(&mut block);
        }
        block.iter_mut().zip(&previous).for_each(|(byte, mask)| *byte ^= mask);
        if encrypts {
            cipher.encrypt_block(&mut block);
        }
        out.extend_from_slice(&block);
        previous = if encrypts { block } else { given };
    }
    Some(out)
}

/// The result keeps its padding, which is never checked, and a key that does not decrypt is replaced
/// by a random one (RFC 3218). So every fault shows only as content that makes no sense.
pub fn open(envelope: &[u8], private_key: &[u8]) -> Option<(ContentCipher, Vec<u8>)> {
    let fields = BerValue::read(envelope)?.item(1)?.item(0)?.items()?;
    let at = fields.iter().position(|field| field.tag == SET)?;
    let (wrapped, content) = (fields.get(at)?.item(0)?.item(3)?.octets()?, fields.get(at + 1)?);
    let (method, data) = (content.item(1)?, content.item(2)?.octets()?);
    let name = method.item(0)?.content;
    let cipher = ContentCipher::ALL.into_iter().find(|cipher| cipher.facts().0 == name)?;
    let rsa =
        Pkcs1PrivateDecryptingKey::new(PrivateDecryptingKey::from_pkcs8(private_key).ok()?).ok()?;
    let (mut room, stand_in, length) = (
        zeroize::Zeroizing::new(vec![0; rsa.min_output_size()]),
        random::bytes::<32>(),
        cipher.facts().1,
    );
    let key = rsa.decrypt(&wrapped, &mut room).ok().filter(|key| key.len() == length);
    Some((
        cipher,
        cipher.run(
            key.as_deref().unwrap_or(stand_in.get(..length)?),
            method.item(1)?.content,
            &data,
            false,
        )?,
    ))
}

pub(super) fn seal(
    content: &[u8],
    recipient: &RsaCertificate,
    cipher: ContentCipher,
) -> Option<Vec<u8>> {
    let ((name, key_length, block), key, start) =
        (cipher.facts(), random::bytes::<32>(), random::bytes::<16>());
    let (key, start, padding) =
        (key.get(..key_length)?, start.get(..block)?, block - content.len() % block);
    let data = cipher.run(key, start, &[content, &vec![padding as u8; padding]].concat(), true)?;
    let rsa = Pkcs1PublicEncryptingKey::new(
        PublicEncryptingKey::from_der(&recipient.public_key_info).ok()?,
    )
    .ok()?;
    let mut room = vec![0; rsa.ciphertext_size()];
    let (wrapped, version) =
        (encode(OCTETS, &[rsa.encrypt(key, &mut room).ok()?]), encode(INTEGER, &[&[0]]));
    let recipient =
        encode(SEQUENCE, &[&version, &recipient.identifier, &algorithm(oid::RSA), &wrapped]);
    let method = encode(SEQUENCE, &[&encode(OID, &[name]), &encode(OCTETS, &[start])]);
    let content = encode(SEQUENCE, &[&encode(OID, &[oid::DATA]), &method, &encode(0x80, &[&data])]);
    let enveloped = encode(SEQUENCE, &[&version, &encode(SET, &[&recipient]), &content]);
    Some(encode(SEQUENCE, &[&encode(OID, &[oid::ENVELOPED]), &encode(FIRST, &[&enveloped])]))
}
