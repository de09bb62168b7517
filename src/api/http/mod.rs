//! From an HTTP request to a call, and from a reply back to bytes.

pub(super) mod body;
pub(super) mod credentials;
pub(super) mod dispatch;
mod format;
mod xml;
