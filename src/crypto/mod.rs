//! Secrets, hashing, sealing and TLS set-up.

pub mod chap;
mod password;
pub mod random;
mod seal;
mod secret;
pub mod tls;
pub mod trust;

pub use password::{PasswordHash, WarmKey};
pub use seal::MasterKey;
pub use secret::{KeyDigest, Secret, SecretText, same};
