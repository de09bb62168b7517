//! Codecs, which convert between bytes and values for each protocol and file format.
//!
//! Nothing here reads a socket, a file or a clock, so all of it can be tested and fuzzed alone.

pub mod eap;
pub mod json;
pub mod pskc;
pub mod radius;
pub mod scep;
pub mod secret_reference;
pub mod sheet;
pub mod snmp;
pub mod tacacs;
pub mod text;
pub mod toml_tree;
