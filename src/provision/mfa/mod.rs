//! Changes to second factors: hardware and soft OTP tokens, and codes that are sent by email or SMS.

pub mod factors;
pub mod notices;
pub mod seed_file;
pub mod soft_tokens;
#[cfg(test)]
mod tests;
pub mod tokens;
