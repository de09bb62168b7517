//! The REST API's conventions on the wire: how credentials, methods and bodies are read, and how
//! replies and events are written.

pub(super) mod body;
pub(super) mod credentials;
pub(super) mod event;
pub(super) mod format;
pub(super) mod method;
mod xml;
