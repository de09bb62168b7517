//! The records of second factors: OTP tokens, sent codes, push and security keys.

mod one_time;
mod push;
mod security_key;
mod sent_code;
mod token;
mod token_activation;
mod token_history;

pub(in crate::model) use one_time::{MergeOutcome, UncommittedFlags};
pub use push::*;
pub use security_key::*;
pub use sent_code::*;
pub use token::*;
pub use token_activation::*;
pub use token_history::*;
