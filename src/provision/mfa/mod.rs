//! Changes to second factors: OTP tokens, sent codes, push and security keys.

pub(super) mod factors;
pub mod seeds;
pub mod soft_tokens;
pub mod tokens;
