//! Token seeds in the Portable Symmetric Key Container (RFC 6030).

mod read;
mod write;

pub use read::{DecryptionSecrets, read};
pub use write::write;

use crate::crypto::Secret;

/// One token. What a file leaves out is `None`.
pub struct KeyPackage {
    pub serial: String,
    pub is_totp: bool,
    pub seed: Secret,
    /// `SHA1`, `SHA256` and so on, perhaps with more around it.
    pub suite: Option<String>,
    pub digits: Option<u64>,
    pub period: Option<u64>,
    pub counter: Option<u64>,
}
