//! The records of second factors: OTP tokens, sent codes, push and security keys.

mod one_time;
mod push;
mod sent_code;
mod token;
mod token_activation;

pub(in crate::model) use one_time::{MergeOutcome, UncommittedFlags};
pub use push::{PushDetails, PushMethod, PushPrompt, PushSettings, PushStatus};
pub use sent_code::{CodeDelivery, SentCode};
pub use token::{CodeCheck, OtpAlgorithm, OtpKind, Token, TokenFormFactor, TokenState};
pub use token_activation::{
    ActivationLink, DeletedHotpCounter, PinRule, TokenSettings, UsedLicenceLabel,
};
