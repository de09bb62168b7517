//! Codecs. Nothing here reads a socket, a file or a clock.

pub mod eap;
pub mod pskc;
pub mod radius;
pub mod scep;
pub mod sheet;
pub mod snmp;
pub mod tacacs;
pub mod text;
