//! Fuzzes whole RADIUS and TACACS+ servers, which run in this process on loopback.
//!
//! The targets sign and encrypt their packets properly, like a client that knows the shared secret,
//! so that the input reaches the code behind that check. Each asserts that nobody is let in without
//! the password.
//!
//! An input is a conversation: a series of messages with [`MESSAGE_SEPARATOR`] between them.

pub mod eap;
pub mod radius;
mod servers;
pub mod tacacs;

use crate::fixture::PASSWORD;

const MESSAGE_SEPARATOR: u8 = 0xfe;
/// Later messages are ignored, so that no input takes long to run.
const MAX_MESSAGES: usize = 12;

fn split_conversation(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    input.split(|byte| *byte == MESSAGE_SEPARATOR).take(MAX_MESSAGES)
}

fn join_conversation(messages: &[Vec<u8>]) -> Vec<u8> {
    messages.join(&MESSAGE_SEPARATOR)
}

/// Call this when the server has accepted a login. That is a bug unless the input has the password.
#[track_caller]
fn assert_contains_password(input: &[u8]) {
    let has_password = input.windows(PASSWORD.len()).any(|window| window == PASSWORD.as_bytes());
    assert!(has_password, "a login was accepted without the password");
}
