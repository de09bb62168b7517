//! Secrets, hashing, sealing and TLS set-up.

mod password;
pub mod random;
mod seal;
mod secret;
pub mod tls;

pub use password::{PasswordHash, WarmKey};
pub use seal::MasterKey;
pub use secret::{KeyDigest, Secret, SecretText, same};
