//! What a change needs and leaves behind, beyond records.
//!
//! A change that sends messages is rehearsed, then the messages are sent, and only then is it
//! written. So a failed delivery leaves nothing half made.

use std::sync::OnceLock;

use zeroize::Zeroizing;

use super::users::passwords::NewPassword;
use crate::crypto::random;
use crate::remote::OutboundMessage;

/// Shared by a change and its rehearsal, so that both draw the same random values.
#[derive(Default)]
pub struct WriteContext {
    /// The scheme and host for links, if no external address is set.
    pub fallback_origin: String,
    pub return_seed: bool,
    pub(super) password: OnceLock<NewPassword>,
    code: OnceLock<Zeroizing<String>>,
}

impl WriteContext {
    pub fn new(origin: &str, return_seed: bool) -> Self {
        Self { fallback_origin: origin.into(), return_seed, ..Self::default() }
    }

    /// 120 bits, in characters that survive being read aloud.
    pub(super) fn activation_code(&self) -> &str {
        let draw = || data_encoding::BASE32_NOPAD.encode(&random::bytes::<15>()).into();
        self.code.get_or_init(draw)
    }
}

#[derive(Default)]
pub struct SideEffects {
    pub messages: Vec<OutboundMessage>,
    /// Fields that this one reply shows, and no later one.
    pub one_time_fields: Vec<(&'static str, String)>,
}
