//! EAP-MSCHAPv2 messages (draft-kamath-pppext-eap-mschapv2).
//!
//! The functions here take and return the body of an EAP packet, starting with its Type:
//!
//! ```text
//! | Type (1) | OpCode (1) | MS-CHAPv2-ID (1) | MS-Length (2) | data ... |
//! ```

use super::types;
use crate::crypto::chap::MsChapV2Response;

// The values of the OpCode field.
const CHALLENGE: u8 = 1;
const RESPONSE: u8 = 2;
pub const SUCCESS: u8 = 3;
pub const FAILURE: u8 = 4;

/// The length of OpCode, MS-CHAPv2-ID and MS-Length, which MS-Length includes.
const HEADER_LEN: usize = 4;
const CHALLENGE_VALUE_SIZE: u8 = 16;
/// The length of Peer-Challenge, the reserved bytes, NT-Response and Flags.
const RESPONSE_VALUE_SIZE: u8 = 49;
const SERVER_NAME: &[u8] = b"postern";

/// Encodes a message whose data is the concatenation of `parts`.
pub fn encode_message(op_code: u8, identifier: u8, parts: &[&[u8]]) -> Vec<u8> {
    let data = parts.concat();
    let ms_length = (HEADER_LEN + data.len()) as u16;
    [&[types::MS_CHAP_V2, op_code, identifier][..], &ms_length.to_be_bytes(), &data].concat()
}

pub fn encode_challenge(identifier: u8, challenge: &[u8; 16]) -> Vec<u8> {
    encode_message(CHALLENGE, identifier, &[&[CHALLENGE_VALUE_SIZE], challenge, SERVER_NAME])
}

/// Parses the peer's answer to `challenge`. Returns its MS-CHAPv2-ID and the response.
pub fn parse_response(body: &[u8], challenge: &[u8; 16]) -> Option<(u8, MsChapV2Response)> {
    // The two bytes that are skipped are MS-Length. The name runs to the end of the body.
    let [types::MS_CHAP_V2, RESPONSE, identifier, _, _, RESPONSE_VALUE_SIZE, data @ ..] = body
    else {
        return None;
    };
    let (value, rest) = data.split_first_chunk()?;
    let (_flags, name) = rest.split_first()?;
    let response = MsChapV2Response::new(*identifier, challenge, value, name)?;
    Some((*identifier, response))
}
