//! Changes to RADIUS and TACACS+ clients, their policies and their rules.

pub mod access;
pub mod attributes;
pub mod clients;
mod selection;
pub mod tacacs_rules;
#[cfg(test)]
mod tests;
pub mod trusted_cas;

// Old path.
pub use tacacs_rules as rules;

// Old path.
pub mod devices {
    pub use super::access::*;
    pub use super::clients::*;
    pub use super::trusted_cas::*;
}
