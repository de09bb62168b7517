//! The master key, which encrypts stored records and backups with AES-256-GCM.
//!
//! The key is never used directly. HMAC-SHA-256 derives a separate subkey from it for each purpose.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use data_encoding::{BASE64, HEXLOWER, HEXLOWER_PERMISSIVE};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use super::password::argon2id;
use super::{ShortDigestKey, random};

const KEY_LEN: usize = 32;

// The labels of the subkeys, and the Argon2id cost for a passphrase. These are part of the storage
// format: changing one makes existing data unreadable.
const ENCRYPTION_LABEL: &str = "postern records";
const FINGERPRINT_LABEL: &str = "postern fingerprint";
const DERIVATION_LABEL: &str = "postern derivations";
const PASSPHRASE_MEMORY_KIB: u32 = 64 * 1024;
const PASSPHRASE_PASSES: u32 = 3;

pub struct MasterKey {
    cipher: LessSafeKey,
    fingerprint: String,
    derivation_mac: Hmac<Sha256>,
}

impl MasterKey {
    /// Generates a key, and returns the contents of its key file.
    pub fn generate_key_file() -> Zeroizing<String> {
        let key = Zeroizing::new(random::bytes::<KEY_LEN>());
        Zeroizing::new(HEXLOWER.encode(&*key) + "\n")
    }

    /// Parses a key file, which holds 32 bytes in hexadecimal or Base64.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().as_bytes();
        let key = HEXLOWER_PERMISSIVE.decode(text).or_else(|_| BASE64.decode(text)).ok()?;
        let key = Zeroizing::new(key);
        if key.len() != KEY_LEN {
            return None;
        }
        Self::new(&key)
    }

    /// Derives a key from a passphrase with Argon2id, which is deliberately slow.
    pub fn from_passphrase(passphrase: &[u8], salt: &[u8]) -> Option<Self> {
        let key =
            Zeroizing::new(argon2id(passphrase, salt, PASSPHRASE_MEMORY_KIB, PASSPHRASE_PASSES)?);
        Self::new(&*key)
    }

    fn new(key: &[u8]) -> Option<Self> {
        let encryption_key = derive_subkey(key, ENCRYPTION_LABEL)?;
        let fingerprint = derive_subkey(key, FINGERPRINT_LABEL)?;
        let derivation_key = derive_subkey(key, DERIVATION_LABEL)?;
        Some(Self {
            cipher: LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &*encryption_key).ok()?),
            fingerprint: HEXLOWER.encode(&*fingerprint),
            derivation_mac: Hmac::new_from_slice(&*derivation_key).ok()?,
        })
    }

    /// Returns a value that tells keys apart without revealing anything about them.
    pub fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    /// Derives a secret from `nonce`. Every node gets the same result, so only the nonce needs to
    /// be stored.
    pub fn derive_secret(&self, purpose: &str, nonce: &[u8; 16]) -> u128 {
        let mac = self.derivation_mac.clone().chain_update(nonce).chain_update(purpose).finalize();
        let digest = mac.into_bytes();
        let first_bytes = digest.iter().take(size_of::<u128>());
        first_bytes.fold(0, |secret, byte| secret << 8 | u128::from(*byte))
    }

    /// Derives the key for the digests of users' familiar sources. Every node gets the same one.
    pub fn source_digest_key(&self) -> ShortDigestKey {
        ShortDigestKey::new(self.derive_secret("familiar sources", &[0; 16]).to_be_bytes())
    }

    /// Encrypts `plaintext`, and returns a random nonce, the ciphertext and the tag, concatenated.
    ///
    /// The result decrypts only with the same `associated_data`. Callers pass the place where the
    /// value is stored, so that two encrypted values cannot be swapped.
    pub fn encrypt(&self, associated_data: &[u8], plaintext: &[u8]) -> Option<Vec<u8>> {
        let nonce = random::bytes::<NONCE_LEN>();
        let mut encrypted = Vec::with_capacity(NONCE_LEN + plaintext.len() + AES_256_GCM.tag_len());
        encrypted.extend_from_slice(&nonce);
        encrypted.extend_from_slice(plaintext);

        let nonce = Nonce::assume_unique_for_key(nonce);
        let aad = Aad::from(associated_data);
        let in_place = encrypted.get_mut(NONCE_LEN..)?;
        let tag = self.cipher.seal_in_place_separate_tag(nonce, aad, in_place).ok()?;
        encrypted.extend_from_slice(tag.as_ref());
        Some(encrypted)
    }

    /// Decrypts what [`encrypt`](Self::encrypt) returned. Returns `None` if it has been changed, or
    /// if the key or the associated data differs.
    pub fn decrypt(&self, associated_data: &[u8], encrypted: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (nonce, ciphertext_and_tag) = encrypted.split_first_chunk::<NONCE_LEN>()?;
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let aad = Aad::from(associated_data);
        let mut buffer = Zeroizing::new(ciphertext_and_tag.to_vec());
        let plaintext_len = self.cipher.open_in_place(nonce, aad, &mut buffer).ok()?.len();
        buffer.truncate(plaintext_len);
        Some(buffer)
    }
}

fn derive_subkey(master_key: &[u8], label: &str) -> Option<Zeroizing<[u8; KEY_LEN]>> {
    let mac = Hmac::<Sha256>::new_from_slice(master_key).ok()?.chain_update(label);
    Some(Zeroizing::new(mac.finalize().into_bytes().into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_decrypts_only_unchanged_with_its_associated_data_and_key() {
        let key = MasterKey::parse(&MasterKey::generate_key_file()).unwrap();
        let other_key = MasterKey::parse(&MasterKey::generate_key_file()).unwrap();
        let encrypted = key.encrypt(b"here", b"seed").unwrap();
        assert_eq!(**key.decrypt(b"here", &encrypted).unwrap(), *b"seed");
        assert!(key.decrypt(b"there", &encrypted).is_none());
        assert!(other_key.decrypt(b"here", &encrypted).is_none());
        for offset in 0..encrypted.len() {
            let mut changed = encrypted.clone();
            changed[offset] ^= 1;
            assert!(key.decrypt(b"here", &changed).is_none());
            assert!(key.decrypt(b"here", &encrypted[..offset]).is_none());
        }
    }

    #[test]
    fn key_files_are_hexadecimal_or_base64() {
        let hex = MasterKey::parse(&"AB".repeat(32)).unwrap();
        let base64 = MasterKey::parse(&format!("{}\r\n", BASE64.encode(&[0xab; 32]))).unwrap();
        assert_eq!(hex.fingerprint(), base64.fingerprint());
        assert!(MasterKey::parse(&"ab".repeat(31)).is_none());
        assert!(MasterKey::parse("").is_none());
    }
}
