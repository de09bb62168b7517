//! Decrypts the values in a container that is protected by AES-CBC and a MAC, under a pre-shared
//! key (RFC 6030 section 6.1) or a passphrase (section 6.2).

use std::num::NonZeroU32;

use aws_lc_rs::cipher::{self, DecryptingKey, DecryptionContext, UnboundCipherKey};
use aws_lc_rs::{hmac, pbkdf2};
use roxmltree::Node;
use zeroize::Zeroizing;

use super::PskcError;
use super::xml::{SecretBytes, algorithm_name, find, find_base64, find_text};

/// Bounds the time that an uploaded file can make PBKDF2 take.
const MAX_ITERATIONS: u32 = 2_000_000;
/// The key length of AES-256.
const MAX_KEY_LEN: u32 = 32;
const AES_BLOCK_LEN: usize = 16;

/// What the user supplied to decrypt a file. A secret that was not given is empty.
pub struct DecryptionSecrets<'a> {
    pub passphrase: &'a [u8],
    pub pre_shared_key: &'a [u8],
}

/// The two keys that protect every encrypted value in a container.
pub(super) struct ValueDecryptor {
    encryption_key: SecretBytes,
    mac_key: hmac::Key,
}

impl ValueDecryptor {
    pub fn new(
        container: Node<'_, '_>,
        secrets: &DecryptionSecrets<'_>,
    ) -> Result<Self, PskcError> {
        let encryption_key = encryption_key(container, secrets)?;

        // Without a MAC, a wrong key could give a wrong seed and no error.
        let mac_method = find(container, "MACMethod").ok_or(PskcError::MissingMac)?;
        let encrypted_mac_key = find(container, "MACKey").ok_or(PskcError::MissingMac)?;
        let mac_algorithm = match algorithm_name(mac_method) {
            "hmac-sha1" => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
            "hmac-sha224" => hmac::HMAC_SHA224,
            "hmac-sha256" => hmac::HMAC_SHA256,
            "hmac-sha384" => hmac::HMAC_SHA384,
            "hmac-sha512" => hmac::HMAC_SHA512,
            other => return Err(PskcError::UnsupportedMac(other.into())),
        };
        let mac_key = decrypt_element(&encryption_key, encrypted_mac_key)?;
        Ok(Self { encryption_key, mac_key: hmac::Key::new(mac_algorithm, &mac_key) })
    }

    /// Verifies the MAC of the encrypted value in `element`, and then decrypts it.
    pub fn decrypt(&self, element: Node<'_, '_>) -> Result<SecretBytes, PskcError> {
        let cipher_value = find_base64(element, "CipherValue")?;
        let mac = find_base64(element, "ValueMAC")?;
        hmac::verify(&self.mac_key, &cipher_value, &mac)
            .map_err(|_| PskcError::DecryptionFailed)?;
        decrypt_element(&self.encryption_key, element)
    }
}

/// Returns the pre-shared key if one was given, and otherwise derives a key from the passphrase.
fn encryption_key(
    container: Node<'_, '_>,
    secrets: &DecryptionSecrets<'_>,
) -> Result<SecretBytes, PskcError> {
    if !secrets.pre_shared_key.is_empty() {
        return Ok(Zeroizing::new(secrets.pre_shared_key.into()));
    }
    let params = find(container, "PBKDF2-params").ok_or(PskcError::PreSharedKeyRequired)?;
    if secrets.passphrase.is_empty() {
        return Err(PskcError::PassphraseRequired);
    }

    let prf = match find(params, "PRF").map_or("", algorithm_name) {
        "" | "hmac-sha1" => pbkdf2::PBKDF2_HMAC_SHA1,
        "hmac-sha256" => pbkdf2::PBKDF2_HMAC_SHA256,
        "hmac-sha512" => pbkdf2::PBKDF2_HMAC_SHA512,
        other => return Err(PskcError::UnsupportedPrf(other.into())),
    };
    let key_len = bounded_parameter(params, "KeyLength", MAX_KEY_LEN)?;
    let iterations = bounded_parameter(params, "IterationCount", MAX_ITERATIONS)?;
    // The salt is the text of `<Salt><Specified>`.
    let salt = find_base64(params, "Specified")?;
    let mut key = Zeroizing::new(vec![0; key_len.get() as usize]);
    pbkdf2::derive(prf, iterations, &salt, secrets.passphrase, &mut key);
    Ok(key)
}

fn bounded_parameter(
    params: Node<'_, '_>,
    name: &'static str,
    max: u32,
) -> Result<NonZeroU32, PskcError> {
    match find_text(params, name).map(str::parse::<NonZeroU32>) {
        Some(Ok(number)) if number.get() <= max => Ok(number),
        _ => Err(PskcError::ParameterOutOfRange { name, max }),
    }
}

/// Decrypts the CipherValue in `element`, without looking at any MAC.
fn decrypt_element(key: &[u8], element: Node<'_, '_>) -> Result<SecretBytes, PskcError> {
    let algorithm = match find(element, "EncryptionMethod").map_or("", algorithm_name) {
        "aes128-cbc" => &cipher::AES_128,
        "aes192-cbc" => &cipher::AES_192,
        "aes256-cbc" => &cipher::AES_256,
        other => return Err(PskcError::UnsupportedCipher(other.into())),
    };
    let mut cipher_value = find_base64(element, "CipherValue")?;
    decrypt_cbc(algorithm, key, &mut cipher_value).ok_or(PskcError::DecryptionFailed)
}

/// Decrypts `cipher_value`, which is an IV followed by the ciphertext, and removes the padding.
fn decrypt_cbc(
    algorithm: &'static cipher::Algorithm,
    key: &[u8],
    cipher_value: &mut [u8],
) -> Option<SecretBytes> {
    let (iv, ciphertext) = cipher_value.split_first_chunk_mut::<AES_BLOCK_LEN>()?;
    let cipher = DecryptingKey::cbc(UnboundCipherKey::new(algorithm, key).ok()?).ok()?;
    let padded = cipher.decrypt(ciphertext, DecryptionContext::Iv128((*iv).into())).ok()?;

    // XML Encryption specifies only the last byte of the padding, which is its length.
    let padding_len = usize::from(*padded.last()?);
    if !(1..=AES_BLOCK_LEN).contains(&padding_len) {
        return None;
    }
    let plaintext = padded.get(..padded.len() - padding_len)?;
    Some(Zeroizing::new(plaintext.to_vec()))
}
