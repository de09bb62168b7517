//! EAP packets (RFC 3748), the framing of the TLS-based methods (RFC 5216), and the messages that
//! travel inside their tunnels.
//!
//! ```text
//! | Code (1) | Identifier (1) | Length (2) | Type (1) | Type-Data ... |
//!                                          |<--------- body --------->|
//! ```

pub mod avp;
mod fragments;
pub mod ms_chap;

pub use fragments::{FragmentError, FragmentOutcome, TlsFragmenter};

// The values of the Code field (RFC 3748 section 4).
pub const REQUEST: u8 = 1;
pub const RESPONSE: u8 = 2;
pub const SUCCESS: u8 = 3;
pub const FAILURE: u8 = 4;

/// The length of Code, Identifier and Length.
const HEADER_LEN: usize = 4;

/// The values of the Type field.
pub mod types {
    pub const IDENTITY: u8 = 1;
    pub const NAK: u8 = 3;
    pub const GTC: u8 = 6;
    pub const TLS: u8 = 13;
    pub const TTLS: u8 = 21;
    pub const PEAP: u8 = 25;
    pub const MS_CHAP_V2: u8 = 26;
    pub const EXTENSIONS: u8 = 33;
}

pub struct EapResponse<'a> {
    pub identifier: u8,
    /// The Type byte followed by the Type-Data. This is never empty.
    pub body: &'a [u8],
}

impl<'a> EapResponse<'a> {
    /// Parses a Response packet. Returns `None` for any other code, or a malformed packet.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let &[RESPONSE, identifier, length_high, length_low, ..] = bytes else { return None };
        let length = usize::from(u16::from_be_bytes([length_high, length_low]));
        let body = bytes.get(HEADER_LEN..length)?;
        if body.is_empty() {
            return None;
        }
        Some(Self { identifier, body })
    }
}

pub fn encode_packet(code: u8, identifier: u8, body: &[u8]) -> Vec<u8> {
    let length = (HEADER_LEN + body.len()) as u16;
    [&[code, identifier][..], &length.to_be_bytes(), body].concat()
}
