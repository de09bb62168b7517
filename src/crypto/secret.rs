//! Types for secret values. They are wiped when dropped, compare in constant time, and implement
//! neither `Debug` nor `Display`, so that they cannot be logged by accident.

use std::borrow::Cow;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

/// A password, seed, shared secret or private key.
///
/// Serialising one writes it in clear. That is meant only for the store, which encrypts every record.
#[derive(Clone, Default)]
pub struct Secret(Zeroizing<Box<[u8]>>);

impl Secret {
    pub fn new(bytes: impl AsRef<[u8]>) -> Self {
        Self(Zeroizing::new(bytes.as_ref().into()))
    }

    pub fn expose(&self) -> &[u8] {
        &self.0
    }

    /// Compares the secret with `other` in constant time.
    pub fn matches(&self, other: &[u8]) -> bool {
        constant_time_eq(&self.0, other)
    }
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes: Box<[u8]> = serde_bytes::deserialize(deserializer)?;
        Ok(Self(Zeroizing::new(bytes)))
    }
}

/// Secret text, such as a typed password. Borrowing it from a packet avoids an allocation, so it is
/// copied only if it must outlive the packet.
#[derive(Clone)]
pub enum SecretText<'a> {
    Borrowed(&'a str),
    Owned(Zeroizing<String>),
}

impl SecretText<'_> {
    pub fn expose(&self) -> &str {
        match self {
            Self::Borrowed(text) => text,
            Self::Owned(text) => text,
        }
    }

    /// Copies the text so that it can outlive what it borrows from.
    pub fn to_static(&self) -> SecretText<'static> {
        self.expose().to_owned().into()
    }
}

impl From<String> for SecretText<'_> {
    fn from(text: String) -> Self {
        Self::Owned(Zeroizing::new(text))
    }
}

impl<'a> From<&'a str> for SecretText<'a> {
    fn from(text: &'a str) -> Self {
        Self::Borrowed(text)
    }
}

impl<'a> From<Cow<'a, str>> for SecretText<'a> {
    fn from(text: Cow<'a, str>) -> Self {
        match text {
            Cow::Borrowed(text) => text.into(),
            Cow::Owned(text) => text.into(),
        }
    }
}

/// The SHA-256 digest that is stored in place of an API key or the code in a link. Those are long
/// and random, so a fast hash is enough.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct KeyDigest(#[serde(with = "serde_bytes")] [u8; 32]);

impl KeyDigest {
    pub fn from_key(key: &[u8]) -> Self {
        Self(Sha256::digest(key).into())
    }

    /// Compares two digests in constant time.
    pub fn matches(&self, other: &Self) -> bool {
        constant_time_eq(&self.0, &other.0)
    }

    pub fn to_hex(&self) -> String {
        data_encoding::HEXLOWER.encode(&self.0)
    }
}

/// Compares two byte strings in a time that depends only on their lengths.
pub fn constant_time_eq(left: &[u8], right: &[u8]) -> bool {
    let differing_bits =
        left.iter().zip(right).fold(0, |bits, (left, right)| bits | (left ^ right));
    bool::from(differing_bits.ct_eq(&0)) && left.len() == right.len()
}
