//! Codecs. Nothing here reads a socket, a file or a clock.

pub mod radius;
pub mod tacacs;
pub mod text;
