//! Argon2id password hashes, and the warm digest that lets repeat logins skip them.

use std::time::Duration;

use argon2::{Algorithm, Argon2, Params, Version};
use hmac::{Hmac, KeyInit, Mac};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::{random, same};

#[derive(Serialize, Deserialize)]
pub struct PasswordHash {
    memory_kib: u32,
    passes: u32,
    #[serde(with = "serde_bytes")]
    salt: [u8; 16],
    #[serde(with = "serde_bytes")]
    hash: [u8; 32],
    #[serde(skip)]
    warm: Mutex<Option<Warm>>,
}

#[derive(Clone, Copy)]
struct Warm {
    digest: [u8; 32],
    /// Unix seconds.
    since: u64,
}

impl PasswordHash {
    /// Takes about 30 ms and 19 MiB.
    pub fn new(password: &str) -> Option<Self> {
        let mut new = Self {
            memory_kib: 19 * 1024,
            passes: 2,
            salt: random::bytes(),
            hash: [0; 32],
            warm: Mutex::default(),
        };
        new.hash = new.compute(password)?;
        Some(new)
    }

    /// Costs as much as [`Self::new`].
    pub fn verify(&self, password: &str) -> bool {
        self.compute(password).is_some_and(|hash| same(&hash, &self.hash))
    }

    fn compute(&self, password: &str) -> Option<[u8; 32]> {
        let params = Params::new(self.memory_kib, self.passes, 1, None).ok()?;
        let mut hash = [0; 32];
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into(password.as_bytes(), &self.salt, &mut hash)
            .ok()?;
        Some(hash)
    }
}

/// The per-process key of warm digests, and how long they last. Times are Unix seconds.
pub struct WarmKey {
    mac: Hmac<Sha256>,
    lifetime: u64,
}

impl WarmKey {
    pub fn new(lifetime: Duration) -> Self {
        Self { mac: Hmac::new(&random::bytes::<64>().into()), lifetime: lifetime.as_secs() }
    }

    /// Notes that `password` is the one behind `hash`.
    pub fn remember(&self, hash: &PasswordHash, password: &str, now: u64) {
        if self.lifetime > 0 {
            *hash.warm.lock() = Some(Warm { digest: self.digest(hash, password), since: now });
        }
    }

    /// Whether `password` is right, or `None` when only Argon2 can tell.
    pub fn check(&self, hash: &PasswordHash, password: &str, now: u64) -> Option<bool> {
        let warm = (*hash.warm.lock()).filter(|warm| self.is_fresh(warm, now))?;
        Some(same(&warm.digest, &self.digest(hash, password)))
    }

    pub fn forget_if_stale(&self, hash: &PasswordHash, now: u64) {
        let mut warm = hash.warm.lock();
        if let Some(stale) = warm.as_mut().filter(|warm| !self.is_fresh(warm, now)) {
            zeroize::Zeroize::zeroize(&mut stale.digest);
            *warm = None;
        }
    }

    fn is_fresh(&self, warm: &Warm, now: u64) -> bool {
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

        let key = WarmKey::new(Duration::from_secs(60));
        assert_eq!(key.check(&hash, "right", 1000), None);
        key.remember(&hash, "right", 1000);
        assert_eq!(key.check(&hash, "right", 1059), Some(true));
        assert_eq!(key.check(&hash, "wrong", 1059), Some(false));
        assert_eq!(key.check(&hash, "right", 1060), None);
        key.forget_if_stale(&hash, 1060);
        assert_eq!(key.check(&hash, "right", 1000), None);
    }
}
