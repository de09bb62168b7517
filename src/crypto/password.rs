//! Argon2id password hashes, and the warm digest that lets repeat logins skip them.

use std::time::Duration;

use argon2::{Algorithm, Argon2, Params, Version};
use hmac::{Hmac, KeyInit, Mac};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::chap::NtHash;
use super::imported::{self, ImportedHash};
use super::{constant_time_eq, random};

#[derive(Serialize, Deserialize)]
pub struct PasswordHash {
    #[serde(with = "serde_bytes")]
    salt: [u8; 16],
    scheme: HashScheme,
    #[serde(skip)]
    warm: Mutex<Option<CachedDigest>>,
}

#[derive(Serialize, Deserialize)]
enum HashScheme {
    Argon2id {
        memory_kib: u32,
        passes: u32,
        #[serde(with = "serde_bytes")]
        hash: [u8; 32],
    },
    /// As another system wrote it, with its own salt.
    Imported(Box<str>),
}

#[derive(Clone, Copy)]
struct CachedDigest {
    digest: [u8; 32],
    /// Unix seconds.
    since: u64,
}

impl PasswordHash {
    /// Takes about 30 ms and 19 MiB.
    pub fn new(password: &str) -> Option<Self> {
        let (salt, memory_kib, passes) = (random::bytes(), 19 * 1024, 2);
        let hash = argon2id(password.as_bytes(), &salt, memory_kib, passes)?;
        Some(Self {
            salt,
            scheme: HashScheme::Argon2id { memory_kib, passes, hash },
            warm: Mutex::default(),
        })
    }

    pub fn import(text: &str) -> Result<Self, &'static str> {
        ImportedHash::parse(text)?;
        Ok(Self::from_text(text.into()))
    }

    /// For the history of a password that was stored reversibly, where Argon2 would add nothing.
    pub fn salted_sha256(password: &str) -> Self {
        Self::from_text(imported::salted_sha256(password, &random::bytes::<16>()).into())
    }

    fn from_text(text: Box<str>) -> Self {
        Self { salt: random::bytes(), scheme: HashScheme::Imported(text), warm: Mutex::default() }
    }

    pub fn imported_text(&self) -> Option<&str> {
        match &self.scheme {
            HashScheme::Imported(text) => Some(text),
            HashScheme::Argon2id { .. } => None,
        }
    }

    pub fn nt_hash(&self) -> Option<NtHash> {
        match ImportedHash::parse(self.imported_text()?) {
            Ok(ImportedHash::Nt(hash)) => Some(hash),
            _ => None,
        }
    }

    /// Costs as much as making it did.
    pub fn verify(&self, password: &str) -> bool {
        match &self.scheme {
            HashScheme::Argon2id { memory_kib, passes, hash } => {
                argon2id(password.as_bytes(), &self.salt, *memory_kib, *passes)
                    .is_some_and(|found| constant_time_eq(&found, hash))
            }
            HashScheme::Imported(text) => {
                ImportedHash::parse(text).is_ok_and(|hash| hash.verify(password))
            }
        }
    }
}

pub(super) fn argon2id(
    password: &[u8],
    salt: &[u8],
    memory_kib: u32,
    passes: u32,
) -> Option<[u8; 32]> {
    let (params, mut hash) = (Params::new(memory_kib, passes, 1, None).ok()?, [0; 32]);
    let hasher = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    hasher.hash_password_into(password, salt, &mut hash).ok().map(|()| hash)
}

/// The per-process key of warm digests, and how long they last. Times are Unix seconds.
pub struct PasswordCache {
    mac: Hmac<Sha256>,
    lifetime: u64,
}

impl PasswordCache {
    pub fn new(lifetime: Duration) -> Self {
        Self { mac: Hmac::new(&random::bytes::<64>().into()), lifetime: lifetime.as_secs() }
    }

    /// Notes that `password` is the one behind `hash`.
    pub fn insert(&self, hash: &PasswordHash, password: &str, now: u64) {
        if self.lifetime > 0 {
            *hash.warm.lock() =
                Some(CachedDigest { digest: self.digest(hash, password), since: now });
        }
    }

    /// Whether `password` is right, or `None` when only Argon2 can tell.
    pub fn verify_cached(&self, hash: &PasswordHash, password: &str, now: u64) -> Option<bool> {
        let warm = (*hash.warm.lock()).filter(|warm| self.is_fresh(warm, now))?;
        Some(constant_time_eq(&warm.digest, &self.digest(hash, password)))
    }

    pub fn evict_if_expired(&self, hash: &PasswordHash, now: u64) {
        let mut warm = hash.warm.lock();
        if let Some(stale) = warm.as_mut().filter(|warm| !self.is_fresh(warm, now)) {
            zeroize::Zeroize::zeroize(&mut stale.digest);
            *warm = None;
        }
    }

    fn is_fresh(&self, warm: &CachedDigest, now: u64) -> bool {
        // A clock that was set back must not stretch the lifetime without bound.
        now.abs_diff(warm.since) < self.lifetime
    }

    fn digest(&self, hash: &PasswordHash, password: &str) -> [u8; 32] {
        let mac = self.mac.clone().chain_update(hash.salt).chain_update(password);
        mac.finalize().into_bytes().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digest_agrees_with_argon2_while_it_lasts() {
        let hash = PasswordHash::new("right").unwrap();
        assert!(hash.verify("right") && !hash.verify("wrong"));

        let key = PasswordCache::new(Duration::from_secs(60));
        assert_eq!(key.verify_cached(&hash, "right", 1000), None);
        key.insert(&hash, "right", 1000);
        assert_eq!(key.verify_cached(&hash, "right", 1059), Some(true));
        assert_eq!(key.verify_cached(&hash, "wrong", 1059), Some(false));
        assert_eq!(key.verify_cached(&hash, "right", 1060), None);
        key.evict_if_expired(&hash, 1060);
        assert_eq!(key.verify_cached(&hash, "right", 1000), None);
    }
}
