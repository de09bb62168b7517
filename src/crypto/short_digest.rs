//! A fast keyed digest of short values, for comparing them without keeping them.

use std::hash::Hasher;

use siphasher::sip::SipHasher24;

use super::random;

/// A key for SipHash-2-4. Whoever lacks it can neither compute a digest nor test a guess at one.
///
/// The default key is all zeros. It serves where no digest is ever stored.
#[derive(Clone, Copy, Default)]
pub struct ShortDigestKey(SipHasher24);

impl ShortDigestKey {
    pub fn new(key: [u8; 16]) -> Self {
        Self(SipHasher24::new_with_key(&key))
    }

    /// Makes a key that exists only in this process.
    pub fn random() -> Self {
        Self::new(random::bytes())
    }

    /// Computes the digest of `value`. Equal values of different `kind` get unrelated digests.
    pub fn digest(&self, kind: u8, value: &[u8]) -> u64 {
        let mut hasher = self.0;
        hasher.write_u8(kind);
        hasher.write(value);
        hasher.finish()
    }
}
