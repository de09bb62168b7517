//! Changes to RADIUS and TACACS+ clients, their policies and their rules.

pub mod access;
pub mod attributes;
pub mod clients;
pub mod conditions;
mod selection;
pub mod shifting_sessions;
pub mod tacacs_rules;
#[cfg(test)]
mod tests;
pub mod trusted_cas;
pub mod unreachable;
