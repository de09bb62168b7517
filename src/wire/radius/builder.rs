//! Builds and signs a RADIUS packet in a buffer that the caller reuses.

use std::net::IpAddr;

use super::layout::{
    ATTRIBUTE_HEADER_LEN, ATTRIBUTE_LENGTH_OFFSET, BLOCK_LEN, LENGTH_OFFSET, MAX_PASSWORD_LEN,
    MESSAGE_AUTHENTICATOR_LEN, SALT_LEN, VENDOR_ID_LEN, starts_with_message_authenticator,
    write_at,
};
use super::{
    Authenticator, EncodedAttribute, MAX_PACKET_LEN, MAX_VALUE_LEN, Packet, PacketCode,
    SaltEncryption, SharedSecret, types,
};
use crate::crypto::random;

/// Every salt has its top bit set (RFC 2868 section 3.5).
const SALT_TOP_BIT: u16 = 0x8000;

/// A packet under construction.
///
/// Adding an attribute never fails. If something does not fit, the `finish_` method reports it.
/// Message-Authenticator is always the first attribute, because FortiGate and Junos drop replies
/// that have it elsewhere.
pub struct PacketBuilder<'a> {
    bytes: &'a mut Vec<u8>,
    secret: &'a SharedSecret,
    request_authenticator: Authenticator,
    last_salt: Option<u16>,
    has_overflowed: bool,
}

/// A value or the whole packet is longer than RADIUS allows.
#[derive(Debug, PartialEq, Eq)]
pub struct PacketTooLarge;

/// A pair of attribute types that carry the same information for IPv4 and for IPv6.
#[derive(Clone, Copy)]
pub struct AddressTypes {
    ipv4: u8,
    ipv6: u8,
}

impl AddressTypes {
    pub const NAS: Self = Self { ipv4: types::NAS_IP_ADDRESS, ipv6: types::NAS_IPV6_ADDRESS };
    pub const FRAMED: Self =
        Self { ipv4: types::FRAMED_IP_ADDRESS, ipv6: types::FRAMED_IPV6_ADDRESS };
}

impl<'a> PacketBuilder<'a> {
    /// Starts a request, replacing the contents of `bytes`.
    pub fn request(
        bytes: &'a mut Vec<u8>,
        secret: &'a SharedSecret,
        code: PacketCode,
        identifier: u8,
        authenticator: &Authenticator,
    ) -> Self {
        bytes.clear();
        // The two zeros are the Length, which is filled in last.
        bytes.extend_from_slice(&[code.0, identifier, 0, 0]);
        bytes.extend_from_slice(authenticator);
        let mut builder = Self {
            bytes,
            secret,
            request_authenticator: *authenticator,
            last_salt: None,
            has_overflowed: false,
        };
        // Devices disagree on how to compute Message-Authenticator for accounting, and the
        // Authenticator field already signs those packets.
        if !matches!(code, PacketCode::ACCOUNTING_REQUEST | PacketCode::ACCOUNTING_RESPONSE) {
            builder.reserve_message_authenticator();
        }
        builder
    }

    /// Starts the reply to `request`, and copies its Proxy-State attributes in order.
    pub fn reply(
        bytes: &'a mut Vec<u8>,
        secret: &'a SharedSecret,
        code: PacketCode,
        request: &Packet<'_>,
    ) -> Self {
        let mut builder =
            Self::request(bytes, secret, code, request.identifier, request.authenticator);
        // The answer to Status-Server is signed even if it is an Accounting-Response.
        if request.code == PacketCode::STATUS_SERVER {
            builder.reserve_message_authenticator();
        }
        if request.has_proxy_state {
            for value in request.attribute_values(types::PROXY_STATE) {
                builder.add(types::PROXY_STATE, value);
            }
        }
        builder
    }

    /// Adds a Message-Authenticator of zeros, which signing fills in.
    fn reserve_message_authenticator(&mut self) {
        if !self.secret.is_radius_1_1() && !starts_with_message_authenticator(self.bytes) {
            self.add(types::MESSAGE_AUTHENTICATOR, &[0; MESSAGE_AUTHENTICATOR_LEN]);
        }
    }

    pub fn add(&mut self, attribute_type: u8, value: &[u8]) {
        self.has_overflowed |= value.len() > MAX_VALUE_LEN;
        let length = (ATTRIBUTE_HEADER_LEN + value.len()) as u8;
        self.bytes.extend_from_slice(&[attribute_type, length]);
        self.bytes.extend_from_slice(value);
    }

    /// Pads and encrypts a password, and adds it as User-Password.
    pub fn add_user_password(&mut self, password: &[u8]) {
        self.has_overflowed |= password.len() > MAX_PASSWORD_LEN;
        let mut blocks = password.to_vec();
        // Even an empty password fills one block.
        blocks.resize(password.len().max(1).next_multiple_of(BLOCK_LEN), 0);
        self.secret.encrypt_blocks(&mut blocks, &self.request_authenticator, &[]);
        self.add(types::USER_PASSWORD, &blocks);
    }

    /// Adds an EAP packet, split over as many attributes as it needs (RFC 3579 section 3.1).
    pub fn add_eap_message(&mut self, eap_packet: &[u8]) {
        for part in eap_packet.chunks(MAX_VALUE_LEN) {
            self.add(types::EAP_MESSAGE, part);
        }
    }

    /// Adds `address` as whichever of the two attribute types suits it.
    pub fn add_ip_address(&mut self, attribute_types: AddressTypes, address: IpAddr) {
        match address {
            IpAddr::V4(address) => self.add(attribute_types.ipv4, &address.octets()),
            IpAddr::V6(address) => self.add(attribute_types.ipv6, &address.octets()),
        }
    }

    /// Adds a vendor's attribute in the recommended format. Its value is `parts`, concatenated.
    pub fn add_vendor_specific(&mut self, vendor_id: u32, vendor_type: u8, parts: &[&[u8]]) {
        let value_len: usize = parts.iter().map(|part| part.len()).sum();
        let vendor_length = ATTRIBUTE_HEADER_LEN + value_len;
        let outer_value_len = VENDOR_ID_LEN + vendor_length;
        self.has_overflowed |= outer_value_len > MAX_VALUE_LEN;

        let length = ATTRIBUTE_HEADER_LEN + outer_value_len;
        self.bytes.extend_from_slice(&[types::VENDOR_SPECIFIC, length as u8]);
        self.bytes.extend_from_slice(&vendor_id.to_be_bytes());
        self.bytes.extend_from_slice(&[vendor_type, vendor_length as u8]);
        for part in parts {
            self.bytes.extend_from_slice(part);
        }
    }

    /// Adds a vendor's attribute in the recommended format, and salt-encrypts its value.
    pub(super) fn add_encrypted_vendor_specific(
        &mut self,
        vendor_id: u32,
        vendor_type: u8,
        value: &[u8],
    ) {
        // The length byte, the value and the padding together fill whole blocks.
        let zeros = [0; BLOCK_LEN - 1];
        let padding = zeros.get(value.len() % BLOCK_LEN..).unwrap_or_default();
        let empty_salt_and_length = [0, 0, value.len() as u8];

        let attribute_start = self.bytes.len();
        self.add_vendor_specific(vendor_id, vendor_type, &[&empty_salt_and_length, value, padding]);
        self.encrypt_last_attribute(attribute_start, SaltEncryption::RECOMMENDED_VENDOR_FORMAT);
    }

    pub fn add_encoded(&mut self, attribute: &EncodedAttribute) {
        let attribute_start = self.bytes.len();
        self.bytes.extend_from_slice(attribute.bytes());
        if let Some(encryption) = attribute.salt_encryption() {
            self.encrypt_last_attribute(attribute_start, encryption);
        }
    }

    /// Salts and encrypts the attribute that runs from `attribute_start` to the end of the buffer.
    fn encrypt_last_attribute(&mut self, attribute_start: usize, encryption: SaltEncryption) {
        if self.secret.is_radius_1_1() {
            self.strip_encryption_framing(attribute_start, encryption);
            return;
        }
        let salt = self.next_salt();
        let salt_start = attribute_start + usize::from(encryption.salt_offset);
        let Some((salt_field, blocks)) =
            self.bytes.get_mut(salt_start..).and_then(<[u8]>::split_first_chunk_mut)
        else {
            self.has_overflowed = true;
            return;
        };
        *salt_field = salt;
        self.secret.encrypt_blocks(blocks, &self.request_authenticator, &salt);
    }

    /// Returns a salt that is unique within this packet, as RFC 2868 section 3.5 requires.
    #[inline]
    fn next_salt(&mut self) -> [u8; SALT_LEN] {
        let salt = match self.last_salt {
            Some(last_salt) => last_salt.wrapping_add(1),
            None => u16::from_be_bytes(random::bytes()),
        };
        self.last_salt = Some(salt);
        (salt | SALT_TOP_BIT).to_be_bytes()
    }

    /// Removes the salt, length byte and padding from the last attribute. RADIUS/1.1 sends the
    /// value alone (RFC 9765 section 5.1).
    fn strip_encryption_framing(&mut self, attribute_start: usize, encryption: SaltEncryption) {
        let old_end = self.bytes.len();
        let salt_start = attribute_start + usize::from(encryption.salt_offset);
        let length_byte_at = salt_start + SALT_LEN;
        let value_start = length_byte_at + 1;
        let value_len = self.bytes.get(length_byte_at).copied().unwrap_or(0);
        self.bytes.drain(salt_start.min(old_end)..value_start.min(old_end));
        self.bytes.truncate(salt_start + usize::from(value_len));

        let removed = (old_end - self.bytes.len()) as u8;
        self.reduce_length_field(attribute_start + ATTRIBUTE_LENGTH_OFFSET, removed);
        if encryption.vendor_length_offset != 0 {
            let offset = attribute_start + usize::from(encryption.vendor_length_offset);
            self.reduce_length_field(offset, removed);
        }
    }

    fn reduce_length_field(&mut self, offset: usize, amount: u8) {
        if let Some(length) = self.bytes.get_mut(offset) {
            *length = length.wrapping_sub(amount);
        }
    }

    /// Completes a request whose Authenticator is a nonce, such as an Access-Request.
    pub fn finish_request(mut self) -> Result<(), PacketTooLarge> {
        self.write_length()?;
        self.secret.fill_message_authenticator(self.bytes);
        Ok(())
    }

    /// Completes and signs a reply. Accounting, CoA and Disconnect requests (RFC 5176) are signed
    /// in the same way, after being started with an Authenticator of zeros.
    pub fn finish_reply(mut self) -> Result<(), PacketTooLarge> {
        self.write_length()?;
        self.secret.sign_reply(self.bytes);
        Ok(())
    }

    /// Completes a reply that will be signed when it is sent, by [`SharedSecret::sign_reply`] or a
    /// `DigestBatch`.
    pub fn finish_unsigned(mut self) -> Result<(), PacketTooLarge> {
        self.write_length()
    }

    fn write_length(&mut self) -> Result<(), PacketTooLarge> {
        if self.has_overflowed || self.bytes.len() > MAX_PACKET_LEN {
            return Err(PacketTooLarge);
        }
        let length = self.bytes.len() as u16;
        write_at(self.bytes, LENGTH_OFFSET, &length.to_be_bytes());
        Ok(())
    }
}
