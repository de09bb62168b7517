//! The sizes and offsets of the fields in a RADIUS packet (RFC 2865 sections 3 and 5).
//!
//! ```text
//! Packet:          | Code (1) | Identifier (1) | Length (2) | Authenticator (16) | Attributes ... |
//! Attribute:       | Type (1) | Length (1) | Value ... |
//! Vendor-Specific: | 26 | Length (1) | Vendor-Id (4) | Vendor type | Vendor length | Value ... |
//! ```
//!
//! Each length field counts its own header too.

use super::types;

pub const HEADER_LEN: usize = 20;
pub const MAX_PACKET_LEN: usize = 4096;
/// The longest value of an attribute.
pub const MAX_VALUE_LEN: usize = 253;

// Offsets from the start of a packet.
pub(super) const IDENTIFIER_OFFSET: usize = 1;
pub(super) const LENGTH_OFFSET: usize = 2;
pub(super) const AUTHENTICATOR_OFFSET: usize = 4;

/// The length of an attribute's Type and Length.
pub(super) const ATTRIBUTE_HEADER_LEN: usize = 2;
/// The offset of Length from the start of an attribute.
pub(super) const ATTRIBUTE_LENGTH_OFFSET: usize = 1;
pub(super) const VENDOR_ID_LEN: usize = 4;
/// The offset of the vendor's own type field from the start of a Vendor-Specific attribute.
pub(super) const VENDOR_TYPE_OFFSET: usize = ATTRIBUTE_HEADER_LEN + VENDOR_ID_LEN;

/// Values are encrypted in blocks that are as long as an MD5 digest.
pub(super) const BLOCK_LEN: usize = 16;
/// The length of the salt before a salt-encrypted value (RFC 2868 section 3.5).
pub(super) const SALT_LEN: usize = 2;
/// The longest User-Password (RFC 2865 section 5.2).
pub(super) const MAX_PASSWORD_LEN: usize = 128;

/// The length of the value of Message-Authenticator, which is an HMAC-MD5.
pub(super) const MESSAGE_AUTHENTICATOR_LEN: usize = 16;
/// The offset of that value in a packet that we built, where it is always the first attribute.
pub(super) const MESSAGE_AUTHENTICATOR_OFFSET: usize = HEADER_LEN + ATTRIBUTE_HEADER_LEN;

/// Returns true if the first attribute is Message-Authenticator. A packet that we built has it
/// there or not at all.
pub(super) fn starts_with_message_authenticator(packet: &[u8]) -> bool {
    packet.get(HEADER_LEN) == Some(&types::MESSAGE_AUTHENTICATOR)
}

/// Overwrites the bytes at `offset` with `value`. Does nothing if `packet` is too short.
#[inline]
pub(super) fn write_at(packet: &mut [u8], offset: usize, value: &[u8]) {
    if let Some(field) = packet.get_mut(offset..offset + value.len()) {
        field.copy_from_slice(value);
    }
}
