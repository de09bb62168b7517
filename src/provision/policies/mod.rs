//! Changes to RADIUS and TACACS+ clients, their policies and their rules.

pub mod attributes;
pub mod devices;
pub mod rules;
