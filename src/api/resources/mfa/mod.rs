//! The REST resources for second factors: OTP tokens, sent codes, push and security keys.

pub(super) mod fortitokens;
pub(super) mod push;
pub(super) mod securitykeys;
pub(super) mod sendoobtoken;
pub(super) mod token_licences;
pub(super) mod tokenimport;
pub(super) mod tokensettings;
