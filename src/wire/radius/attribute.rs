//! Identifies standard and vendor-specific attributes, finds them in packets, and encodes them.
//!
//! The types here are stored in records, so their serde names are part of the storage format.

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::layout::{
    ATTRIBUTE_HEADER_LEN, ATTRIBUTE_LENGTH_OFFSET, BLOCK_LEN, SALT_LEN, VENDOR_TYPE_OFFSET,
    write_at,
};
use super::packet::AttributeIter;
use super::{MAX_VALUE_LEN, Packet, PacketTooLarge, tunnel, types};
use crate::crypto::Secret;

/// The highest tag of a tunnel attribute. A higher first byte is part of the value (RFC 2868).
pub(super) const MAX_TAG: u8 = 0x1f;

/// Identifies an attribute on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum AttributeId {
    Standard(u8),
    Vendor { vendor: u32, format: VendorFormat, number: u32 },
}

impl Default for AttributeId {
    fn default() -> Self {
        Self::Standard(0)
    }
}

impl AttributeId {
    /// Returns this attribute's values in `packet`, in order.
    pub fn values_in<'a>(self, packet: &Packet<'a>) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.values_among(packet.attributes())
    }

    fn values_among(self, attributes: AttributeIter<'_>) -> impl Iterator<Item = &[u8]> {
        attributes.flat_map(move |(attribute_type, value)| {
            let standard_value = (self == Self::Standard(attribute_type)).then_some(value);
            let vendor_values = self.vendor_values(attribute_type, value);
            standard_value.into_iter().chain(vendor_values.into_iter().flatten())
        })
    }

    /// Returns this attribute's values inside one Vendor-Specific attribute, which may hold several.
    /// Returns `None` if the given attribute is anything else, or is another vendor's.
    #[inline]
    fn vendor_values(
        self,
        attribute_type: u8,
        value: &[u8],
    ) -> Option<impl Iterator<Item = &[u8]>> {
        let Self::Vendor { vendor, format, number } = self else { return None };
        if attribute_type != types::VENDOR_SPECIFIC {
            return None;
        }
        let sub_attributes = format.split(value.strip_prefix(&vendor.to_be_bytes())?);
        let matching = sub_attributes.filter(move |(vendor_type, _)| *vendor_type == number);
        Some(matching.map(|(_, value)| value))
    }
}

/// The way that a vendor frames its attributes inside Vendor-Specific.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct VendorFormat {
    /// The width of the vendor's type field, in bytes.
    pub type_width: u8,
    /// The width of the vendor's length field. With none, the value fills the whole attribute.
    pub length_width: u8,
    /// True if a continuation byte follows the length, as in WiMAX.
    pub continuation: bool,
}

impl VendorFormat {
    /// The format that RFC 2865 section 5.26 recommends, and that nearly all vendors use.
    pub const RECOMMENDED: Self = Self { type_width: 1, length_width: 1, continuation: false };

    fn header_len(self) -> usize {
        usize::from(self.type_width + self.length_width + u8::from(self.continuation))
    }

    /// Yields the type and value of each attribute in `bytes`, up to the first that is truncated.
    fn split(self, mut bytes: &[u8]) -> impl Iterator<Item = (u32, &[u8])> {
        std::iter::from_fn(move || {
            let (type_field, rest) = bytes.split_at_checked(self.type_width.into())?;
            let length = match rest.get(..self.length_width.into())? {
                [] => bytes.len(),
                length_field => read_big_endian(length_field) as usize,
            };
            let value = bytes.get(self.header_len()..length)?;
            bytes = bytes.get(length..)?;
            Some((read_big_endian(type_field), value))
        })
    }

    /// Appends the vendor's own header for a value of `value_len` bytes.
    fn write_header(self, out: &mut Vec<u8>, vendor_type: u32, value_len: usize) {
        write_big_endian(out, vendor_type, self.type_width);
        write_big_endian(out, (self.header_len() + value_len) as u32, self.length_width);
        if self.continuation {
            // Zero says that the value does not continue in another attribute.
            out.push(0);
        }
    }
}

/// An attribute that was encoded in advance, and is ready to be copied into replies.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct EncodedAttribute {
    bytes: Secret,
    #[serde(rename = "hiding", default, skip_serializing_if = "Option::is_none")]
    salt_encryption: Option<SaltEncryption>,
}

/// Locates the part of an attribute that is encrypted afresh for each reply (RFC 2868 section 3.5).
/// Offsets are from the start of the attribute.
///
/// ```text
/// | headers | Tag (1, optional) | Salt (2) | Data-Length (1) | value ... | padding ... |
///                                          |<------ encrypted, in whole blocks ------>|
/// ```
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct SaltEncryption {
    #[serde(rename = "salt_at")]
    pub(super) salt_offset: u8,
    /// The offset of the last byte of the vendor's own length field, or 0 if there is none.
    #[serde(rename = "length_at")]
    pub(super) vendor_length_offset: u8,
}

impl SaltEncryption {
    /// The offsets in an untagged attribute of [`VendorFormat::RECOMMENDED`].
    pub(super) const RECOMMENDED_VENDOR_FORMAT: Self = Self {
        salt_offset: (VENDOR_TYPE_OFFSET + ATTRIBUTE_HEADER_LEN) as u8,
        vendor_length_offset: (VENDOR_TYPE_OFFSET + ATTRIBUTE_LENGTH_OFFSET) as u8,
    };
}

impl EncodedAttribute {
    pub fn unencrypted(id: AttributeId, value: &[u8]) -> Result<Self, PacketTooLarge> {
        // The zero is the Length, which is filled in last.
        let mut bytes = match id {
            AttributeId::Standard(attribute_type) => vec![attribute_type, 0],
            AttributeId::Vendor { vendor, format, number } => {
                let mut headers = vec![types::VENDOR_SPECIFIC, 0];
                headers.extend(vendor.to_be_bytes());
                format.write_header(&mut headers, number, value.len());
                headers
            }
        };
        bytes.extend_from_slice(value);
        let length = bytes.len();
        if length > ATTRIBUTE_HEADER_LEN + MAX_VALUE_LEN {
            return Err(PacketTooLarge);
        }
        write_at(&mut bytes, ATTRIBUTE_LENGTH_OFFSET, &[length as u8]);
        Ok(Self { bytes: Secret::new(bytes), salt_encryption: None })
    }

    /// Lays out a value for salt encryption. The salt and the encryption depend on the request, so
    /// the packet builder adds them.
    pub fn salt_encrypted(
        id: AttributeId,
        tag: Option<u8>,
        value: &[u8],
    ) -> Result<Self, PacketTooLarge> {
        // The 1 is the Data-Length byte. See `SaltEncryption` for the layout.
        let encrypted_len = (1 + value.len()).next_multiple_of(BLOCK_LEN);
        let mut framed = Zeroizing::new(Vec::from_iter(tag));
        let framed_len = framed.len() + SALT_LEN + encrypted_len;
        framed.extend([0; SALT_LEN]);
        framed.push(value.len() as u8);
        framed.extend_from_slice(value);
        framed.resize(framed_len, 0);

        let mut attribute = Self::unencrypted(id, &framed)?;
        let salt_offset = (attribute.bytes().len() - encrypted_len - SALT_LEN) as u8;
        let vendor_length_offset = match id {
            AttributeId::Vendor { format, .. } if format.length_width > 0 => {
                VENDOR_TYPE_OFFSET as u8 + format.type_width + format.length_width - 1
            }
            _ => 0,
        };
        attribute.salt_encryption = Some(SaltEncryption { salt_offset, vendor_length_offset });
        Ok(attribute)
    }

    pub fn bytes(&self) -> &[u8] {
        self.bytes.expose()
    }

    /// Returns the value if this is the attribute `id`, and nothing otherwise.
    pub fn values(&self, id: AttributeId) -> impl Iterator<Item = &[u8]> {
        id.values_among(AttributeIter { unread: self.bytes() })
    }

    pub fn salt_encryption(&self) -> Option<SaltEncryption> {
        self.salt_encryption
    }

    /// Returns the type and tag of a standard attribute that a reply may carry only once, so that
    /// duplicates can be dropped. Returns `None` for one that may repeat.
    pub fn singleton_key(&self) -> Option<SingletonKey> {
        let attribute_type = *self.bytes().first()?;
        if tunnel::is_tunnel_attribute(attribute_type) {
            let first_byte = *self.bytes().get(ATTRIBUTE_HEADER_LEN)?;
            let tag = if first_byte <= MAX_TAG { first_byte } else { 0 };
            return Some(SingletonKey { attribute_type, tag });
        }
        is_once_per_reply(attribute_type).then_some(SingletonKey::untagged(attribute_type))
    }
}

/// Identifies a standard attribute that a reply may carry only once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SingletonKey {
    pub attribute_type: u8,
    /// The tunnel tag (RFC 2868), or 0 if the attribute has none.
    pub tag: u8,
}

impl SingletonKey {
    pub const fn untagged(attribute_type: u8) -> Self {
        Self { attribute_type, tag: 0 }
    }
}

#[inline]
fn is_once_per_reply(attribute_type: u8) -> bool {
    matches!(
        attribute_type,
        1 // User-Name
            | 6..=10 // Service-Type, and Framed-Protocol, -IP-Address, -IP-Netmask and -Routing
            | 12 // Framed-MTU
            | 15 // Login-Service
            | 16 // Login-TCP-Port
            | 19 // Callback-Number
            | 20 // Callback-Id
            | 23 // Framed-IPX-Network
            | 27..=29 // Session-Timeout, Idle-Timeout and Termination-Action
            | 57 // Ingress-Filters
            | 59 // User-Priority-Table
            | 62 // Port-Limit
            | 85 // Acct-Interim-Interval
            | 88 // Framed-Pool
            | 89 // Chargeable-User-Identity
            | 96 // Framed-Interface-Id
            | 100 // Framed-IPv6-Pool
    )
}

#[inline]
fn read_big_endian(field: &[u8]) -> u32 {
    field.iter().fold(0, |number, byte| number << 8 | u32::from(*byte))
}

/// Appends the low `width` bytes of `number`.
fn write_big_endian(out: &mut Vec<u8>, number: u32, width: u8) {
    out.extend(number.to_be_bytes().into_iter().skip(size_of::<u32>() - usize::from(width)));
}
