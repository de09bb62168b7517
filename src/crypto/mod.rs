//! Secrets, hashing, sealing and TLS set-up.

pub mod chap;
mod imported;
pub mod jwt;
pub mod md5_lanes;
mod password;
pub mod random;
mod seal;
mod secret;
pub mod signed;
pub mod tls;
pub mod trust;
mod unverified;
pub mod webauthn;

pub use imported::ImportedHash;
pub use password::{PasswordCache, PasswordHash};
pub use seal::MasterKey;
pub use secret::{KeyDigest, Secret, SecretText, constant_time_eq};
