//! The master key, and AES-256-GCM sealing under it.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use data_encoding::{BASE64, HEXLOWER, HEXLOWER_PERMISSIVE};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use super::random;

pub struct MasterKey {
    cipher: LessSafeKey,
    fingerprint: String,
    deriver: Hmac<Sha256>,
}

impl MasterKey {
    /// The contents of a new key file.
    pub fn generate_key_file() -> Zeroizing<String> {
        Zeroizing::new(HEXLOWER.encode(&*Zeroizing::new(random::bytes::<32>())) + "\n")
    }

    /// Reads 32 bytes written as hexadecimal or Base64.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().as_bytes();
        let key = HEXLOWER_PERMISSIVE.decode(text).or_else(|_| BASE64.decode(text)).ok()?;
        Self::new(&Some(Zeroizing::new(key)).filter(|key| key.len() == 32)?)
    }

    /// Through Argon2id with 64 MiB and 3 passes.
    pub fn from_passphrase(passphrase: &[u8], salt: &[u8]) -> Option<Self> {
        Self::new(&*Zeroizing::new(super::password::argon2id(passphrase, salt, 64 << 10, 3)?))
    }

    fn new(key: &[u8]) -> Option<Self> {
        let derive = |purpose: &str| {
            let mac = Hmac::<Sha256>::new_from_slice(key).ok()?.chain_update(purpose);
            Some(Zeroizing::new(<[u8; 32]>::from(mac.finalize().into_bytes())))
        };
        let cipher = UnboundKey::new(&AES_256_GCM, &*derive("postern records")?).ok()?;
        Some(Self {
            cipher: LessSafeKey::new(cipher),
            fingerprint: HEXLOWER.encode(&*derive("postern fingerprint")?),
            deriver: Hmac::new_from_slice(&*derive("postern derivations")?).ok()?,
        })
    }

    /// Tells keys apart without revealing anything about them.
    pub fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    /// A secret that every node can work out from `nonce`, so that only the nonce need be stored.
    pub fn derive_secret(&self, purpose: &str, nonce: &[u8; 16]) -> u128 {
        let mac = self.deriver.clone().chain_update(nonce).chain_update(purpose).finalize();
        mac.into_bytes().iter().take(16).fold(0, |sum, byte| sum << 8 | u128::from(*byte))
    }

    /// Returns nonce, ciphertext and tag. The result opens only under the same `place`, so sealed
    /// values cannot be swapped.
    pub fn encrypt(&self, place: &[u8], clear: &[u8]) -> Option<Vec<u8>> {
        let nonce = random::bytes::<NONCE_LEN>();
        let mut sealed = Vec::with_capacity(NONCE_LEN + clear.len() + AES_256_GCM.tag_len());
        sealed.extend_from_slice(&nonce);
        sealed.extend_from_slice(clear);
        let (nonce, body) = (Nonce::assume_unique_for_key(nonce), sealed.get_mut(NONCE_LEN..)?);
        let tag = self.cipher.seal_in_place_separate_tag(nonce, Aad::from(place), body).ok()?;
        sealed.extend_from_slice(tag.as_ref());
        Some(sealed)
    }

    pub fn decrypt(&self, place: &[u8], sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (nonce, body) = sealed.split_first_chunk::<NONCE_LEN>()?;
        let mut clear = Zeroizing::new(body.to_vec());
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let length = self.cipher.open_in_place(nonce, Aad::from(place), &mut clear).ok()?.len();
        clear.truncate(length);
        Some(clear)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn opens_only_unchanged_in_its_place_under_its_key() {
        let key = MasterKey::parse(&MasterKey::generate_key_file()).unwrap();
        let other = MasterKey::parse(&MasterKey::generate_key_file()).unwrap();
        let sealed = key.encrypt(b"here", b"seed").unwrap();
        assert_eq!(**key.decrypt(b"here", &sealed).unwrap(), *b"seed");
        assert!(key.decrypt(b"there", &sealed).is_none());
        assert!(other.decrypt(b"here", &sealed).is_none());
        for at in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[at] ^= 1;
            assert!(key.decrypt(b"here", &changed).is_none());
            assert!(key.decrypt(b"here", &sealed[..at]).is_none());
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
