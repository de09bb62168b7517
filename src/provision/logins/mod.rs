//! Changes to what a login leaves behind, such as sessions and tokens.

pub mod attack_warnings;
pub mod revocation;
