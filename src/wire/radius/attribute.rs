//! Standard and vendor attributes: where they sit in a packet, and their encoded form.

use serde::{Deserialize, Serialize};

use super::packet::AttributeIter;
use super::{MAX_VALUE_LEN, Packet, PacketTooLarge, types};
use crate::crypto::Secret;

pub(super) const MAX_TAG: u8 = 0x1f;

/// Which attribute, on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum AttributeId {
    Standard(u8),
    Vendor { vendor: u32, format: VendorFormat, number: u32 },
}

impl Default for AttributeId {
    fn default() -> Self {
        Self::Standard(0)
    }
}

/// How a vendor frames its attributes inside Vendor-Specific. Widths are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VendorFormat {
    pub type_width: u8,
    pub length_width: u8,
    pub continuation: bool,
}

impl VendorFormat {
    /// The one that RFC 2865 section 5.26 recommends.
    pub const RECOMMENDED: Self = Self { type_width: 1, length_width: 1, continuation: false };

    fn header(self) -> usize {
        usize::from(self.type_width + self.length_width + u8::from(self.continuation))
    }

    /// The numbers and values in `bytes`, up to the first that is cut short.
    fn split(self, mut bytes: &[u8]) -> impl Iterator<Item = (u32, &[u8])> {
        let number = |bytes: &[u8]| bytes.iter().fold(0, |sum, byte| sum << 8 | u32::from(*byte));
        std::iter::from_fn(move || {
            let (kind, rest) = bytes.split_at_checked(self.type_width.into())?;
            let length = match rest.get(..self.length_width.into())? {
                [] => bytes.len(),
                length => number(length) as usize,
            };
            let value = bytes.get(self.header()..length)?;
            bytes = bytes.get(length..)?;
            Some((number(kind), value))
        })
    }
}

impl AttributeId {
    /// This attribute's values in `packet`.
    pub fn values_in<'a>(self, packet: &Packet<'a>) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.among(packet.attributes())
    }

    fn among(self, attributes: AttributeIter<'_>) -> impl Iterator<Item = &[u8]> {
        attributes.flat_map(move |(kind, value)| {
            let nested = match self {
                Self::Vendor { vendor, format, number } if kind == types::VENDOR_SPECIFIC => {
                    value.strip_prefix(&vendor.to_be_bytes()).map(|rest| {
                        format
                            .split(rest)
                            .filter(move |found| found.0 == number)
                            .map(|found| found.1)
                    })
                }
                _ => None,
            };
            (self == Self::Standard(kind))
                .then_some(value)
                .into_iter()
                .chain(nested.into_iter().flatten())
        })
    }
}

/// An attribute encoded ahead of time, ready to be copied into a reply.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct EncodedAttribute {
    bytes: Secret,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    hiding: Option<SaltEncryption>,
}

/// The value is hidden anew in each reply, as RFC 2868 section 3.5 describes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct SaltEncryption {
    pub(super) salt_at: u8,
    /// Where a vendor's own length byte is, or 0.
    pub(super) length_at: u8,
}

impl EncodedAttribute {
    pub fn unencrypted(id: AttributeId, value: &[u8]) -> Result<Self, PacketTooLarge> {
        let mut bytes = match id {
            AttributeId::Standard(kind) => vec![kind, 0],
            AttributeId::Vendor { vendor, format, number } => {
                let last = |number: u32, width: u8| {
                    number.to_be_bytes().into_iter().skip(4 - usize::from(width))
                };
                let mut bytes = vec![types::VENDOR_SPECIFIC, 0];
                bytes.extend(vendor.to_be_bytes());
                bytes.extend(last(number, format.type_width));
                bytes.extend(last((format.header() + value.len()) as u32, format.length_width));
                bytes.extend(format.continuation.then_some(0));
                bytes
            }
        };
        bytes.extend_from_slice(value);
        match (bytes.len(), bytes.get_mut(1)) {
            (length, Some(place)) if length <= MAX_VALUE_LEN + 2 => *place = length as u8,
            _ => return Err(PacketTooLarge),
        }
        Ok(Self { bytes: Secret::new(bytes), hiding: None })
    }

    pub fn salt_encrypted(
        id: AttributeId,
        tag: Option<u8>,
        value: &[u8],
    ) -> Result<Self, PacketTooLarge> {
        let blocks = (value.len() + 1).next_multiple_of(16);
        let mut padded = zeroize::Zeroizing::new(Vec::from_iter(tag));
        let length = padded.len() + 2 + blocks;
        padded.extend([0, 0, value.len() as u8]);
        padded.extend_from_slice(value);
        padded.resize(length, 0);
        let Self { bytes, .. } = Self::unencrypted(id, &padded)?;
        let salt_at = (bytes.expose().len() - blocks - 2) as u8;
        let length_at = match id {
            AttributeId::Vendor { format, .. } if format.length_width > 0 => {
                5 + format.type_width + format.length_width
            }
            _ => 0,
        };
        Ok(Self { bytes, hiding: Some(SaltEncryption { salt_at, length_at }) })
    }

    pub fn bytes(&self) -> &[u8] {
        self.bytes.expose()
    }

    pub fn values(&self, id: AttributeId) -> impl Iterator<Item = &[u8]> {
        id.among(AttributeIter(self.bytes()))
    }

    pub fn salt_encryption(&self) -> Option<SaltEncryption> {
        self.hiding
    }

    /// For a standard attribute that a reply should carry once, its type and tag. Tunnel
    /// attributes may repeat under different tags.
    pub fn singleton_key(&self) -> Option<(u8, u8)> {
        match *self.bytes() {
            [kind @ (64..=67 | 69 | 81..=83 | 90 | 91), _, tag, ..] => {
                Some((kind, if tag <= 0x1f { tag } else { 0 }))
            }
            [
                kind @ (1 | 6..=10 | 12 | 15 | 16 | 19 | 20 | 23 | 27..=29 | 62 | 85 | 88 | 89),
                ..,
            ]
            | [kind @ (57 | 59 | 96 | 100), ..] => Some((kind, 0)),
            _ => None,
        }
    }
}
