//! The cryptography that the rest of the server builds on: types for secrets, password hashing,
//! encryption with the master key, signatures, and TLS configuration.

pub mod chap;
mod imported;
pub mod jwt;
mod master_key;
mod md5_crypt;
pub mod md5_lanes;
mod password;
pub mod random;
mod secret;
mod short_digest;
pub mod signed;
pub mod tls;
mod tls_verifiers;
pub mod trust;
pub mod webauthn;

pub use imported::{ImportedHash, ImportedHashError};
pub use master_key::MasterKey;
pub use password::{CacheLifetime, CacheVerdict, PasswordCache, PasswordHash};
pub use secret::{KeyDigest, Secret, SecretText, constant_time_eq};
pub use short_digest::ShortDigestKey;
