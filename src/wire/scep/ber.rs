//! Reads as much of ASN.1's Basic Encoding Rules (BER, X.690) as SCEP needs, and writes DER.
//!
//! A strict DER parser will not do. Clients use indefinite lengths, and signatures cover the bytes
//! exactly as they arrived.

pub const INTEGER: u8 = 0x02;
pub const OCTET_STRING: u8 = 0x04;
pub const NULL: u8 = 0x05;
pub const OBJECT_IDENTIFIER: u8 = 0x06;
pub const PRINTABLE_STRING: u8 = 0x13;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;
/// The context-specific tag `[0]` on a primitive value.
pub const CONTEXT_0_PRIMITIVE: u8 = 0x80;
/// The context-specific tag `[0]` on a value that contains other values.
pub const CONTEXT_0: u8 = CONTEXT_0_PRIMITIVE | CONSTRUCTED;

/// The bit of a tag which says that the content is a series of values.
const CONSTRUCTED: u8 = 0x20;

/// The bit of the first length byte which says that its other bits count further length bytes.
const LONG_FORM: u8 = 0x80;
const MAX_LENGTH_BYTES: usize = 4;
/// The length byte which says that the content runs up to [`END_OF_CONTENTS`].
const INDEFINITE_LENGTH: u8 = 0x80;
const END_OF_CONTENTS: &[u8] = &[0, 0];
/// Finding the end of an indefinite length recurses, so its nesting must be bounded.
const MAX_DEPTH: u8 = 16;

#[derive(Clone, Copy)]
pub struct BerValue<'a> {
    pub tag: u8,
    pub content: &'a [u8],
    /// The whole value as it arrived, with its tag and length.
    pub encoded: &'a [u8],
}

impl<'a> BerValue<'a> {
    /// Reads the first value in `bytes`, and ignores whatever follows it.
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        Self::read_nested(bytes, MAX_DEPTH)
    }

    fn read_nested(bytes: &'a [u8], depth_left: u8) -> Option<Self> {
        let (&[tag, length_byte], mut rest) = bytes.split_first_chunk()?;
        let content_len = if length_byte == INDEFINITE_LENGTH {
            indefinite_content_len(rest, depth_left)?
        } else if length_byte & LONG_FORM != 0 {
            read_long_length(&mut rest, length_byte)?
        } else {
            usize::from(length_byte)
        };
        let content = rest.get(..content_len)?;

        let header_len = bytes.len() - rest.len();
        let trailer_len = if length_byte == INDEFINITE_LENGTH { END_OF_CONTENTS.len() } else { 0 };
        let encoded = bytes.get(..header_len + content_len + trailer_len)?;
        Some(Self { tag, content, encoded })
    }

    /// Reads the content as a series of values. Returns `None` if any of them is malformed.
    pub fn children(self) -> Option<Vec<Self>> {
        let mut children = Vec::new();
        let mut rest = self.content;
        while !rest.is_empty() {
            let child = Self::read(rest)?;
            rest = rest.get(child.encoded.len()..)?;
            children.push(child);
        }
        Some(children)
    }

    pub fn child(self, index: usize) -> Option<Self> {
        self.children()?.get(index).copied()
    }

    /// Returns the bytes of a string, which BER allows to come in several parts.
    pub fn octets(self) -> Option<Vec<u8>> {
        if self.tag & CONSTRUCTED == 0 {
            return Some(self.content.into());
        }
        Some(self.children()?.iter().flat_map(|part| part.content).copied().collect())
    }
}

/// Takes the bytes of a long-form length from the front of `rest`, and returns the length.
fn read_long_length(rest: &mut &[u8], first_byte: u8) -> Option<usize> {
    let length_bytes = rest.split_off(..usize::from(first_byte & !LONG_FORM))?;
    if length_bytes.len() > MAX_LENGTH_BYTES {
        return None;
    }
    Some(length_bytes.iter().fold(0, |length, byte| length << 8 | usize::from(*byte)))
}

/// Measures content of indefinite length, by skipping values until it finds the end marker.
fn indefinite_content_len(bytes: &[u8], depth_left: u8) -> Option<usize> {
    let mut length = 0;
    loop {
        let rest = bytes.get(length..)?;
        if rest.starts_with(END_OF_CONTENTS) {
            return Some(length);
        }
        length += BerValue::read_nested(rest, depth_left.checked_sub(1)?)?.encoded.len();
    }
}

/// Encodes a value in DER. Its content is the concatenation of `parts`.
pub fn encode(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    if content.len() < usize::from(LONG_FORM) {
        return [&[tag, content.len() as u8], &content[..]].concat();
    }
    let length_bytes: Vec<_> =
        content.len().to_be_bytes().into_iter().skip_while(|byte| *byte == 0).collect();
    [&[tag, LONG_FORM | length_bytes.len() as u8], &length_bytes[..], &content].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_read_back_in_every_form() {
        for length in [0, 127, 128, 255, 256, 70_000] {
            let part = encode(OCTET_STRING, &[&vec![7; length]]);
            let header = [OCTET_STRING | CONSTRUCTED, INDEFINITE_LENGTH];
            let trailing_byte = [9];
            let bytes = [&header[..], &part, &part, END_OF_CONTENTS, &trailing_byte].concat();
            let value = BerValue::read(&bytes).unwrap();
            assert_eq!(value.octets().unwrap(), vec![7; 2 * length]);
            assert_eq!(value.encoded.len(), bytes.len() - 1);
            assert!(BerValue::read(&part[..part.len() - 1]).is_none());
        }
    }

    #[test]
    fn nesting_is_bounded() {
        let bytes = [[SEQUENCE, INDEFINITE_LENGTH].repeat(20_000), vec![0; 40_000]].concat();
        assert!(BerValue::read(&bytes).is_none());
    }
}
