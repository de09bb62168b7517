//! Codecs. Nothing here reads a socket, a file or a clock.

pub mod pskc;
pub mod radius;
pub mod sheet;
pub mod tacacs;
pub mod text;
