//! Reads and writes the Portable Symmetric Key Container (PSKC, RFC 6030), the XML format in which
//! vendors deliver the seeds of OTP tokens.

mod decrypt;
mod limits;
mod read;
mod write;
mod xml;

pub use decrypt::DecryptionSecrets;
pub use read::parse;
pub use write::write;

use crate::crypto::Secret;

/// One token. A setting that the file leaves out is `None`.
pub struct KeyPackage {
    pub serial: String,
    /// True for TOTP, and false for HOTP.
    pub is_totp: bool,
    pub seed: Secret,
    /// Text that contains the name of the hash function, such as `SHA1` or `HMAC-SHA256`.
    pub suite: Option<String>,
    pub digits: Option<u64>,
    /// The time step of TOTP, in seconds.
    pub period: Option<u64>,
    /// The counter of HOTP.
    pub counter: Option<u64>,
}

#[derive(Debug, thiserror::Error)]
pub enum PskcError {
    #[error("The file is not valid XML: {0}.")]
    InvalidXml(Box<dyn std::error::Error + Send + Sync>),
    #[error("The file is nested too deeply. It may have at most {max} levels.")]
    NestedTooDeeply { max: usize },
    #[error("A PSKC file may have at most {max} {what}.")]
    OverLimit { max: usize, what: &'static str },
    #[error("The file is XML, but not a PSKC KeyContainer.")]
    NotAKeyContainer,

    #[error("The file is encrypted. Give its passphrase.")]
    PassphraseRequired,
    #[error("The file is encrypted. Give its key, in hexadecimal.")]
    PreSharedKeyRequired,
    #[error("The passphrase or key is wrong, or the file was changed.")]
    DecryptionFailed,
    #[error("Postern reads encrypted files that use AES-CBC with a MAC.")]
    MissingMac,
    #[error("The MAC \"{0}\" is not supported.")]
    UnsupportedMac(String),
    #[error("The PRF \"{0}\" is not supported.")]
    UnsupportedPrf(String),
    #[error("The cipher \"{0}\" is not supported. Use AES-CBC.")]
    UnsupportedCipher(String),
    #[error("The file's {name} must be from 1 to {max}.")]
    ParameterOutOfRange { name: &'static str, max: u32 },

    /// Says which key another error is about. `position` counts from 1, and skips PIN keys.
    #[error("Key {position} ({serial}): {error}")]
    InKey { position: usize, serial: String, error: Box<PskcError> },
    #[error("Its algorithm is neither TOTP nor HOTP.")]
    UnsupportedAlgorithm,
    #[error("Its codes are not decimal.")]
    NotDecimal,
    #[error("It has no Secret.")]
    MissingSecret,
    #[error("Its {name} is not a whole number.")]
    NotAnInteger { name: &'static str },
    #[error("Its {name} is missing, or is not Base64.")]
    InvalidBase64 { name: &'static str },
}
