//! The inputs and outputs of a change, apart from its records.
//!
//! A change that sends messages runs twice. A dry run collects the messages, they are sent, and
//! only then is the change written. So a failed delivery leaves nothing half made.

use std::sync::{Arc, OnceLock};

use zeroize::Zeroizing;

use super::users::passwords::NewPassword;
use crate::crypto::random;
use crate::model::{Id, PasswordPolicy, User};
use crate::remote::OutboundMessage;

/// An activation code has 120 bits, which Base32 writes as 24 characters with no padding.
const ACTIVATION_CODE_BYTES: usize = 15;

/// The state that a change shares with its dry run, so that both use the same random values.
#[derive(Default)]
pub struct WriteContext {
    /// The scheme and host for links, if no external address is set.
    pub fallback_origin: Arc<str>,
    /// The administrator who will see any new activation link in their reply.
    pub link_issuer: Option<Id<User>>,
    /// True if the caller wants a new soft token's seed in the reply.
    pub return_seed: bool,
    generated_password: OnceLock<NewPassword>,
    activation_code: OnceLock<Zeroizing<String>>,
}

impl WriteContext {
    pub fn new(fallback_origin: Arc<str>) -> Self {
        Self { fallback_origin, ..Self::default() }
    }

    /// Returns a random password that `policy` allows. Every call returns the same one.
    pub(super) fn generated_password(&self, policy: &PasswordPolicy) -> &NewPassword {
        self.generated_password.get_or_init(|| NewPassword::new(&policy.generate()))
    }

    /// Returns a random activation code, in characters that survive being read aloud. Every call
    /// returns the same one.
    pub(super) fn activation_code(&self) -> &str {
        self.activation_code.get_or_init(|| {
            data_encoding::BASE32_NOPAD.encode(&random::bytes::<ACTIVATION_CODE_BYTES>()).into()
        })
    }
}

/// What a change produces for its caller to deliver.
#[derive(Default)]
pub struct SideEffects {
    pub messages: Vec<OutboundMessage>,
    /// The names and values of secrets, such as a new API key, that only this reply shows.
    pub one_time_fields: Vec<(&'static str, String)>,
}
