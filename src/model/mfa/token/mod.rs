//! Tokens that generate one-time codes: TOTP (RFC 6238) and HOTP (RFC 4226).
//!
//! Both compute a code from a secret seed and a number, which this module calls the *step*. For
//! TOTP the step is the time divided by the token's period. For HOTP it is a counter.

mod seed;
mod state;
#[cfg(test)]
mod tests;
mod verify;

use serde::{Deserialize, Serialize};

pub use self::state::TokenState;
pub use self::verify::CodeCheck;
use crate::crypto::Secret;
use crate::model::{Id, Record, SharedState, Timestamp, UniqueKey, is_default, normalize_username};

/// A hardware token or an authenticator app. A user holds it through
/// [`User::token`](crate::model::User::token).
#[derive(Clone, Serialize, Deserialize)]
pub struct Token {
    pub id: Id<Self>,
    pub serial: String,
    #[serde(rename = "form")]
    pub form_factor: TokenFormFactor,
    pub kind: OtpKind,
    pub seed: Secret,
    pub algorithm: OtpAlgorithm,
    pub digits: u8,
    /// The length of a TOTP step, in seconds.
    pub period: u32,
    /// The counter at which an HOTP token starts. [`TokenState`] tracks how far it has got since.
    /// For a TOTP token, it is the first step that no deleted token with this seed has used.
    #[serde(rename = "counter")]
    pub initial_counter: u64,
    /// If true, the token cannot be used to log in.
    pub locked: bool,
    /// The label of the batch in which the token was added.
    pub license: String,
    /// True if the token gets a new seed for each holder. That is so if Postern made the token, or
    /// has offered its seed to a holder through an activation link.
    #[serde(default, skip_serializing_if = "is_default")]
    pub generated: bool,
    /// True if someone has held the token with this seed, which must then not be shown to a later
    /// holder. It makes no difference to a `generated` token, whose seed is replaced anyway.
    #[serde(default, skip_serializing_if = "is_default")]
    pub issued: bool,
    /// The deadline for the holder to fetch the seed. It is set only while they have not done so.
    #[serde(default, skip_serializing_if = "is_default")]
    #[serde(rename = "pending_until")]
    pub activation_deadline: Option<Timestamp>,
    #[serde(skip)]
    pub state: SharedState<TokenState>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum TokenFormFactor {
    Hardware,
    /// An authenticator app.
    Soft,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum OtpKind {
    Totp,
    Hotp,
}

/// The hash function of the HMAC from which codes are computed.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum OtpAlgorithm {
    Sha1,
    Sha256,
    Sha512,
}

impl Token {
    /// Returns true if the holder has missed the deadline for fetching the seed.
    pub fn has_activation_expired(&self, now: Timestamp) -> bool {
        self.activation_deadline.is_some_and(|deadline| now >= deadline)
    }
}

impl OtpAlgorithm {
    pub const ALL: [Self; 3] = [Self::Sha1, Self::Sha256, Self::Sha512];

    /// Returns the name as it is written in an `otpauth://` URI.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sha1 => "SHA1",
            Self::Sha256 => "SHA256",
            Self::Sha512 => "SHA512",
        }
    }
}

impl TokenFormFactor {
    /// Returns the usual length of a TOTP step, in seconds.
    pub fn default_period(self) -> u32 {
        match self {
            Self::Hardware => 60,
            // Common phone apps ignore any other period.
            Self::Soft => 30,
        }
    }
}

impl Default for Token {
    fn default() -> Self {
        Self {
            id: Id::default(),
            serial: String::new(),
            form_factor: TokenFormFactor::Soft,
            kind: OtpKind::Totp,
            seed: Secret::default(),
            algorithm: OtpAlgorithm::Sha1,
            digits: 6,
            period: TokenFormFactor::Soft.default_period(),
            initial_counter: 0,
            locked: false,
            license: String::new(),
            generated: false,
            issued: false,
            activation_deadline: None,
            state: SharedState::default(),
        }
    }
}

impl Record for Token {
    const NOUN: &'static str = "token";
    const MAX_RECORDS: usize = 10_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        // Serial numbers ignore case, as usernames do.
        Some(UniqueKey { field: "serial", value: normalize_username(&self.serial) })
    }

    fn inherit_runtime_state(&mut self, previous: &Self) {
        // After a restore, the same id may belong to a different token.
        if self.seed_digest() == previous.seed_digest() {
            self.state = previous.state.clone();
        }
    }
}
