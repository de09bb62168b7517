//! Stored password hashes, and the cache that lets repeated logins skip the slow hash function.
//!
//! Postern hashes passwords with Argon2id. Once a password has been verified, a fast keyed digest
//! of it is kept in memory beside the hash for a limited time. That digest is never stored.

use std::time::Duration;

use argon2::{Algorithm, Argon2, Params, Version};
use hmac::{Hmac, KeyInit, Mac};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use zeroize::Zeroize;

use super::chap::NtHash;
use super::imported::{self, ImportedHash, ImportedHashError};
use super::{constant_time_eq, random};

// The Argon2id cost of new hashes. Each hash records its own, so these can be raised.
const MEMORY_KIB: u32 = 19 * 1024;
const PASSES: u32 = 2;
/// Neither a hash nor a backup records this, so it is part of the storage format and cannot change.
const PARALLELISM: u32 = 1;

const SALT_LEN: usize = 16;

#[derive(Serialize, Deserialize)]
pub struct PasswordHash {
    /// The salt of Argon2id, and of the cached digest.
    #[serde(with = "serde_bytes")]
    salt: [u8; SALT_LEN],
    scheme: HashScheme,
    #[serde(skip)]
    cached: Mutex<Option<CachedDigest>>,
}

#[derive(Serialize, Deserialize)]
enum HashScheme {
    Argon2id {
        memory_kib: u32,
        passes: u32,
        #[serde(with = "serde_bytes")]
        hash: [u8; 32],
    },
    /// The text of a hash as another system wrote it, which contains its own salt.
    Imported(Box<str>),
}

#[derive(Clone, Copy)]
struct CachedDigest {
    digest: [u8; 32],
    /// When Argon2 verified the password, in Unix seconds. 32 bits last until 2106, and keep each
    /// user's hash small.
    verified_at: u32,
    /// When the password last matched this digest.
    used_at: u32,
}

impl PasswordHash {
    /// Hashes `password` with Argon2id, which takes about 30 ms and 19 MiB.
    pub fn new(password: &str) -> Option<Self> {
        let salt = random::bytes();
        let hash = argon2id(password.as_bytes(), &salt, MEMORY_KIB, PASSES)?;
        let scheme = HashScheme::Argon2id { memory_kib: MEMORY_KIB, passes: PASSES, hash };
        Some(Self { salt, scheme, cached: Mutex::default() })
    }

    /// Adopts a hash that another system made, if Postern can verify passwords against it.
    pub fn from_imported(text: &str) -> Result<Self, ImportedHashError> {
        ImportedHash::parse(text)?;
        Ok(Self::from_valid_text(text.into()))
    }

    /// Makes a fast hash for the password history. Use it only for a password that was stored
    /// reversibly, where Argon2 would add no protection.
    pub fn salted_sha256(password: &str) -> Self {
        let salt = random::bytes::<SALT_LEN>();
        Self::from_valid_text(imported::salted_sha256(password, &salt).into())
    }

    fn from_valid_text(text: Box<str>) -> Self {
        Self { salt: random::bytes(), scheme: HashScheme::Imported(text), cached: Mutex::default() }
    }

    pub fn imported_text(&self) -> Option<&str> {
        match &self.scheme {
            HashScheme::Imported(text) => Some(text),
            HashScheme::Argon2id { .. } => None,
        }
    }

    /// Returns the NT hash, if that is what was imported.
    pub fn nt_hash(&self) -> Option<NtHash> {
        match ImportedHash::parse(self.imported_text()?) {
            Ok(ImportedHash::Nt(hash)) => Some(hash),
            _ => None,
        }
    }

    /// Checks `password` without the cache, which costs as much as making the hash did.
    pub fn verify(&self, password: &str) -> bool {
        match &self.scheme {
            HashScheme::Argon2id { memory_kib, passes, hash } => {
                argon2id(password.as_bytes(), &self.salt, *memory_kib, *passes)
                    .is_some_and(|computed| constant_time_eq(&computed, hash))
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
    let params = Params::new(memory_kib, passes, PARALLELISM, None).ok()?;
    let hasher = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    let mut hash = [0; 32];
    hasher.hash_password_into(password, salt, &mut hash).ok()?;
    Some(hash)
}

/// Makes and checks cached digests, under a key that exists only in this process. The digests
/// themselves live in each [`PasswordHash`]. Every `now` is in Unix seconds.
pub struct PasswordCache {
    mac: Hmac<Sha256>,
    lifetime: CacheLifetime,
}

/// How long a cached digest lasts.
#[derive(Clone, Copy)]
pub struct CacheLifetime {
    /// The time since the password was last used. Zero turns caching off.
    pub idle: Duration,
    /// The time since Argon2 verified the password, however often it is used.
    pub absolute: Duration,
}

impl CacheLifetime {
    /// Returns a lifetime that each use of the password renews, without end.
    pub const fn renewed_on_use(idle: Duration) -> Self {
        Self { idle, absolute: Duration::MAX }
    }
}

/// What the cache knows about a password.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CacheVerdict {
    Correct,
    Wrong,
    /// No fresh digest is cached, so only [`PasswordHash::verify`] can tell.
    NotCached,
}

impl PasswordCache {
    /// Creates a cache with a random key.
    pub fn new(lifetime: CacheLifetime) -> Self {
        let key = random::bytes::<64>();
        Self { mac: Hmac::new(&key.into()), lifetime }
    }

    /// Records that `password` is the one that `hash` was made from.
    pub fn insert(&self, hash: &PasswordHash, password: &str, now: u64) {
        if self.lifetime.idle.is_zero() || self.lifetime.absolute.is_zero() {
            return;
        }
        let digest = self.digest(hash, password);
        let now = now as u32;
        *hash.cached.lock() = Some(CachedDigest { digest, verified_at: now, used_at: now });
    }

    /// Compares `password` with the digest that is cached for `hash`. A match renews the digest.
    pub fn check(&self, hash: &PasswordHash, password: &str, now: u64) -> CacheVerdict {
        let mut slot = hash.cached.lock();
        let Some(cached) = slot.as_mut().filter(|cached| self.is_fresh(cached, now)) else {
            return CacheVerdict::NotCached;
        };
        if !constant_time_eq(&cached.digest, &self.digest(hash, password)) {
            return CacheVerdict::Wrong;
        }
        cached.used_at = now as u32;
        CacheVerdict::Correct
    }

    /// Returns a digest of a password that was typed for the account with this number, by which it
    /// can be recognised if it comes again.
    pub fn fingerprint(&self, account: u32, password: &str) -> u64 {
        // The label has a salt's length, so no fingerprint is ever part of a cached digest.
        let mac = self.mac.clone().chain_update(b"a typed password");
        let digest = mac.chain_update(account.to_be_bytes()).chain_update(password).finalize();
        digest.into_bytes().first_chunk().copied().map_or(0, u64::from_be_bytes)
    }

    /// Wipes the digest that is cached for `hash`, if it has expired.
    pub fn evict_if_expired(&self, hash: &PasswordHash, now: u64) {
        let mut slot = hash.cached.lock();
        if let Some(cached) = slot.as_mut()
            && !self.is_fresh(cached, now)
        {
            cached.digest.zeroize();
            *slot = None;
        }
    }

    fn is_fresh(&self, cached: &CachedDigest, now: u64) -> bool {
        // A clock that was set back must not stretch the lifetime without bound.
        now.abs_diff(cached.used_at.into()) < self.lifetime.idle.as_secs()
            && now.abs_diff(cached.verified_at.into()) < self.lifetime.absolute.as_secs()
    }

    fn digest(&self, hash: &PasswordHash, password: &str) -> [u8; 32] {
        let mac = self.mac.clone().chain_update(hash.salt).chain_update(password);
        mac.finalize().into_bytes().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    #[test]
    fn the_cache_agrees_with_argon2_until_it_expires() {
        let hash = PasswordHash::new("right").unwrap();
        assert!(hash.verify("right"));
        assert!(!hash.verify("wrong"));

        let cache = PasswordCache::new(CacheLifetime { idle: MINUTE, absolute: MINUTE });
        assert_eq!(cache.check(&hash, "right", 1000), CacheVerdict::NotCached);
        cache.insert(&hash, "right", 1000);
        assert_eq!(cache.check(&hash, "right", 1059), CacheVerdict::Correct);
        assert_eq!(cache.check(&hash, "wrong", 1059), CacheVerdict::Wrong);
        assert_eq!(cache.check(&hash, "right", 1060), CacheVerdict::NotCached);
        cache.evict_if_expired(&hash, 1060);
        assert_eq!(cache.check(&hash, "right", 1000), CacheVerdict::NotCached);
    }

    #[test]
    fn only_the_right_password_renews_a_digest() {
        let hash = PasswordHash::salted_sha256("right");
        let cache = PasswordCache::new(CacheLifetime::renewed_on_use(MINUTE));
        cache.insert(&hash, "right", 1000);
        for now in [1059, 1118, 1177] {
            assert_eq!(cache.check(&hash, "right", now), CacheVerdict::Correct);
        }
        assert_eq!(cache.check(&hash, "wrong", 1236), CacheVerdict::Wrong);
        assert_eq!(cache.check(&hash, "right", 1237), CacheVerdict::NotCached);
    }
}
