//! Checks each message from a directory before the ldap3 crate parses it.
//!
//! ldap3 parses nested values by recursion with no bound, and assumes that every text is UTF-8. A
//! broken or hostile directory could crash the server that way. So ldap3 never gets the real
//! connection. It gets one end of a socket pair, and [`relay`] passes on only what is safe for it.

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;

use super::LdapError;
use super::transport::LdapStream;

const MAX_MESSAGE_BYTES: usize = 64 << 20;
/// ldap3 needs about 30 times the size of an empty element to hold it. This has room for a group
/// that lists a million members.
const MAX_ELEMENTS: usize = 1_100_000;
/// The deepest nesting allowed. A real response needs about half of this.
const MAX_DEPTH: u8 = 12;

// The parts of a BER tag byte (X.690 section 8.1.2).
const CLASS_MASK: u8 = 0xc0;
const APPLICATION_CLASS: u8 = 0x40;
const CONSTRUCTED_BIT: u8 = 0x20;
/// A tag with all of these bits set goes on in the next byte, which LDAP never needs.
const MULTI_BYTE_TAG: u8 = 0x1f;
const OCTET_STRING_TAG: u8 = 0x04;
const SEARCH_ENTRY_TAG: u8 = 0x64;

/// A first length byte below 0x80 is the length itself. Above 0x80, the excess is the number of
/// length bytes that follow. Exactly 0x80 is the indefinite form, which LDAP forbids.
const LONG_LENGTH_FORM: u8 = 0x80;
const MAX_LENGTH_BYTES: u8 = 4;

/// Copies requests from ldap3 to the directory, and sanitized responses back. It ends when either
/// side closes, or when the directory sends a malformed message.
pub(super) async fn relay(directory: Box<dyn LdapStream>, mut ldap3_socket: UnixStream) {
    let (from_directory, mut to_directory) = tokio::io::split(directory);
    let (mut from_ldap3, mut to_ldap3) = ldap3_socket.split();
    let forward_responses = async {
        let mut from_directory = BufReader::new(from_directory);
        while let Some(message) = read_sanitized_message(&mut from_directory).await {
            if to_ldap3.write_all(&message).await.is_err() {
                break;
            }
        }
    };
    tokio::select! {
        _ = tokio::io::copy(&mut from_ldap3, &mut to_directory) => {}
        () = forward_responses => {}
    }
}

/// Reads one message, and makes it safe for ldap3. Returns `None` if the stream has ended, or if
/// the message is malformed.
pub async fn read_sanitized_message(stream: &mut (impl AsyncRead + Unpin)) -> Option<Vec<u8>> {
    let mut message = read_message(stream).await.ok()?;
    sanitize(&mut message)?;
    Some(message)
}

/// Reads one whole BER element, with its tag and length. Nothing inside it is checked.
pub(super) async fn read_message(
    stream: &mut (impl AsyncRead + Unpin),
) -> Result<Vec<u8>, LdapError> {
    let tag = stream.read_u8().await?;
    let first_length_byte = stream.read_u8().await?;
    let mut message = vec![tag, first_length_byte];

    // A length with too many bytes is refused later, so one byte past the limit is enough to read.
    let extra_length_bytes = first_length_byte.saturating_sub(LONG_LENGTH_FORM);
    for _ in 0..extra_length_bytes.min(MAX_LENGTH_BYTES + 1) {
        message.push(stream.read_u8().await?);
    }
    // The extra length bytes are what follows the tag and the first length byte.
    let length = decode_length(first_length_byte, message.get(2..).unwrap_or_default());
    if length > MAX_MESSAGE_BYTES {
        return Err(LdapError::MalformedMessage);
    }

    let bytes_read = stream.take(length as u64).read_to_end(&mut message).await?;
    if bytes_read < length {
        return Err(LdapError::MalformedMessage);
    }
    Ok(message)
}

fn decode_length(first_byte: u8, extra_bytes: &[u8]) -> usize {
    if first_byte < LONG_LENGTH_FORM {
        return first_byte.into();
    }
    extra_bytes.iter().fold(0, |length, byte| length << 8 | usize::from(*byte))
}

/// One BER element, split off the front of some bytes.
pub(super) struct BerElement<'a> {
    pub tag: u8,
    pub content: &'a mut [u8],
    /// The bytes that follow the element.
    pub rest: &'a mut [u8],
}

/// Splits off the first element. Returns `None` if it is cut short, or has a form that LDAP does
/// not use.
pub(super) fn split_element(bytes: &mut [u8]) -> Option<BerElement<'_>> {
    let (&mut [tag, first_length_byte], rest) = bytes.split_first_chunk_mut()?;
    let extra_length_bytes = first_length_byte.saturating_sub(LONG_LENGTH_FORM);
    if tag & MULTI_BYTE_TAG == MULTI_BYTE_TAG
        || first_length_byte == LONG_LENGTH_FORM
        || extra_length_bytes > MAX_LENGTH_BYTES
    {
        return None;
    }
    let (length_bytes, rest) = rest.split_at_mut_checked(extra_length_bytes.into())?;
    let length = decode_length(first_length_byte, length_bytes);
    let (content, rest) = rest.split_at_mut_checked(length)?;
    Some(BerElement { tag, content, rest })
}

/// What to do with an octet string that is not UTF-8.
#[derive(Clone, Copy, PartialEq)]
enum TextHandling {
    /// Leave it as it is. The attributes of a search entry may be binary.
    Keep,
    /// Replace its bytes beyond ASCII with `?`. ldap3 takes the strings in a result for text.
    Repair,
}

/// Checks the framing, the nesting and the number of a message's elements, and repairs the texts
/// of a result in place. Returns `None` if the message must not reach ldap3.
fn sanitize(message: &mut [u8]) -> Option<()> {
    let mut elements_left = MAX_ELEMENTS;
    sanitize_elements(message, 0, TextHandling::Keep, &mut elements_left)
}

fn sanitize_elements(
    mut bytes: &mut [u8],
    depth: u8,
    text_handling: TextHandling,
    elements_left: &mut usize,
) -> Option<()> {
    while !bytes.is_empty() {
        *elements_left = elements_left.checked_sub(1)?;
        let BerElement { tag, content, rest } = split_element(bytes)?;
        if tag & CONSTRUCTED_BIT != 0 {
            if depth >= MAX_DEPTH {
                return None;
            }
            // The operation lies directly inside the message. Any but a search entry is a result.
            let is_operation = depth == 1 && tag & CLASS_MASK == APPLICATION_CLASS;
            let is_result = is_operation && tag != SEARCH_ENTRY_TAG;
            let inner_handling = if is_result { TextHandling::Repair } else { text_handling };
            sanitize_elements(content, depth + 1, inner_handling, elements_left)?;
        } else if tag == OCTET_STRING_TAG && text_handling == TextHandling::Repair {
            repair_text(content);
        }
        bytes = rest;
    }
    Some(())
}

fn repair_text(text: &mut [u8]) {
    if str::from_utf8(text).is_ok() {
        return;
    }
    for byte in text.iter_mut().filter(|byte| !byte.is_ascii()) {
        *byte = b'?';
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nested_sequences(depth: u8) -> Vec<u8> {
        (0..depth).rev().flat_map(|levels_inside| [0x30, 2 * levels_inside]).collect()
    }

    #[test]
    fn a_diagnostic_message_that_is_not_utf8_becomes_ascii() {
        let mut bind_response = *b"\x30\x0d\x02\x01\x01\x61\x08\x0a\x01\x31\x04\x00\x04\x01\xe9";
        assert_eq!(sanitize(&mut bind_response), Some(()));
        assert_eq!(bind_response.last(), Some(&b'?'));
    }

    #[test]
    fn too_many_elements_are_refused() {
        let empty_string = [OCTET_STRING_TAG, 0];
        assert_eq!(sanitize(&mut empty_string.repeat(MAX_ELEMENTS)), Some(()));
        assert_eq!(sanitize(&mut empty_string.repeat(MAX_ELEMENTS + 1)), None);
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert_eq!(sanitize(&mut nested_sequences(12)), Some(()));
        assert_eq!(sanitize(&mut nested_sequences(13)), None);
    }
}
