//! Just enough BER. Clients use indefinite lengths, and signatures cover the bytes as they came.

pub const INTEGER: u8 = 2;
pub const OCTETS: u8 = 4;
pub const OID: u8 = 6;
pub const PRINTABLE: u8 = 0x13;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;
/// `[0]`, constructed.
pub const FIRST: u8 = 0xa0;

const CONSTRUCTED: u8 = 0x20;
const MAX_DEPTH: u8 = 16;

#[derive(Clone, Copy)]
pub struct BerValue<'a> {
    pub tag: u8,
    pub content: &'a [u8],
    pub whole: &'a [u8],
}

impl<'a> BerValue<'a> {
    /// The first in `bytes`.
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        Self::within(bytes, MAX_DEPTH)
    }

    fn within(bytes: &'a [u8], depth: u8) -> Option<Self> {
        let (&[tag, first], rest) = bytes.split_first_chunk()?;
        let (long, rest) = rest
            .split_at_checked(first.saturating_sub(0x80).into())
            .filter(|(long, _)| long.len() <= 4)?;
        let mut length =
            long.iter().fold(if first < 0x80 { first.into() } else { 0 }, |sum, byte| {
                sum << 8 | usize::from(*byte)
            });
        let is_indefinite = first == 0x80;
        while is_indefinite && !rest.get(length..)?.starts_with(&[0, 0]) {
            length += Self::within(rest.get(length..)?, depth.checked_sub(1)?)?.whole.len();
        }
        let content = rest.get(..length)?;
        Some(Self {
            tag,
            content,
            whole: bytes.get(..2 + long.len() + length + 2 * usize::from(is_indefinite))?,
        })
    }

    pub fn items(self) -> Option<Vec<Self>> {
        let (mut items, mut rest) = (Vec::new(), self.content);
        while !rest.is_empty() {
            rest = rest.get(items.push_mut(Self::read(rest)?).whole.len()..)?;
        }
        Some(items)
    }

    pub fn item(self, index: usize) -> Option<Self> {
        self.items()?.get(index).copied()
    }

    /// A string, which may come in parts.
    pub fn octets(self) -> Option<Vec<u8>> {
        match self.tag & CONSTRUCTED {
            0 => Some(self.content.into()),
            _ => Some(self.items()?.iter().flat_map(|part| part.content).copied().collect()),
        }
    }
}

/// In DER.
pub fn encode(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let length: Vec<_> =
        content.len().to_be_bytes().into_iter().skip_while(|byte| *byte == 0).collect();
    match content.len() {
        short @ ..0x80 => [&[tag, short as u8], &content[..]].concat(),
        _ => [&[tag, 0x80 | length.len() as u8], &length[..], &content].concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_read_back_in_every_form_and_nesting_is_bounded() {
        for length in [0, 127, 128, 255, 256, 70_000] {
            let string = encode(OCTETS, &[&vec![7; length]]);
            let parts = [&[0x24, 0x80], &string[..], &string, &[0, 0, 9]].concat();
            let value = BerValue::read(&parts).unwrap();
            assert_eq!(
                (value.octets().unwrap(), value.whole.len()),
                (vec![7; 2 * length], parts.len() - 1)
            );
            assert!(BerValue::read(&string[..string.len() - 1]).is_none());
        }
        assert!(BerValue::read(&[[0x30, 0x80].repeat(20_000), vec![0; 40_000]].concat()).is_none());
    }
}
