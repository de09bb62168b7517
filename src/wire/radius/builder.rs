//! Writes a signed packet into a buffer that the caller reuses.

use std::net::IpAddr;

use super::{
    Authenticator, EncodedAttribute, HEADER_LEN, MAX_PACKET_LEN, MAX_VALUE_LEN, Packet, PacketCode,
    SaltEncryption, SharedSecret, types,
};
use crate::crypto::random;

pub(super) const SIGNATURE_AT: usize = HEADER_LEN + 2;

/// A packet under construction. Message-Authenticator always comes first: FortiGate and Junos
/// drop replies that have it elsewhere.
pub struct PacketBuilder<'a> {
    bytes: &'a mut Vec<u8>,
    key: &'a SharedSecret,
    request: Authenticator,
    salt: Option<u16>,
    overflowed: bool,
}

/// A value or the packet is longer than RADIUS allows.
#[derive(Debug, PartialEq, Eq)]
pub struct PacketTooLarge;

impl<'a> PacketBuilder<'a> {
    pub fn request(
        bytes: &'a mut Vec<u8>,
        key: &'a SharedSecret,
        code: PacketCode,
        identifier: u8,
        authenticator: &Authenticator,
    ) -> Self {
        bytes.clear();
        bytes.extend_from_slice(&[code.0, identifier, 0, 0]);
        bytes.extend_from_slice(authenticator);
        // Devices disagree on how to sign accounting, and its authenticator already covers it.
        let is_accounting =
            matches!(code, PacketCode::ACCOUNTING_REQUEST | PacketCode::ACCOUNTING_RESPONSE);
        let mut new = Self { bytes, key, request: *authenticator, salt: None, overflowed: false };
        if !is_accounting {
            new.add_signature();
        }
        new
    }

    fn add_signature(&mut self) {
        if !self.key.is_radius_1_1() && !has_signature(self.bytes) {
            self.add(types::MESSAGE_AUTHENTICATOR, &[0; 16]);
        }
    }

    /// Starts the answer to `request`, with its Proxy-States in order.
    pub fn reply(
        bytes: &'a mut Vec<u8>,
        key: &'a SharedSecret,
        code: PacketCode,
        request: &Packet<'_>,
    ) -> Self {
        let mut new = Self::request(bytes, key, code, request.identifier, request.authenticator);
        if request.code == PacketCode::STATUS_SERVER {
            new.add_signature();
        }
        if request.has_proxy_state {
            request
                .attribute_values(types::PROXY_STATE)
                .for_each(|value| new.add(types::PROXY_STATE, value));
        }
        new
    }

    pub fn add(&mut self, kind: u8, value: &[u8]) {
        self.overflowed |= value.len() > MAX_VALUE_LEN;
        self.bytes.extend_from_slice(&[kind, (value.len() + 2) as u8]);
        self.bytes.extend_from_slice(value);
    }

    pub fn add_user_password(&mut self, password: &[u8]) {
        self.overflowed |= password.len() > 128;
        let mut blocks = password.to_vec();
        blocks.resize(password.len().max(1).next_multiple_of(16), 0);
        self.key.hide(&mut blocks, &self.request, &[]);
        self.add(types::USER_PASSWORD, &blocks);
    }

    /// RFC 3579 section 3.1.
    pub fn add_eap_message(&mut self, packet: &[u8]) {
        packet.chunks(MAX_VALUE_LEN).for_each(|part| self.add(types::EAP_MESSAGE, part));
    }

    pub fn add_address(&mut self, [v4, v6]: [u8; 2], address: IpAddr) {
        match address {
            IpAddr::V4(address) => self.add(v4, &address.octets()),
            IpAddr::V6(address) => self.add(v6, &address.octets()),
        }
    }

    /// In the usual format. The value is `parts`, joined.
    pub fn add_vendor_specific(&mut self, vendor: u32, number: u8, parts: &[&[u8]]) {
        let length = parts.iter().map(|part| part.len()).sum::<usize>() + 2;
        self.overflowed |= length + 4 > MAX_VALUE_LEN;
        self.bytes.extend_from_slice(&[types::VENDOR_SPECIFIC, (length + 6) as u8]);
        self.bytes.extend_from_slice(&vendor.to_be_bytes());
        self.bytes.extend_from_slice(&[number, length as u8]);
        parts.iter().for_each(|part| self.bytes.extend_from_slice(part));
    }

    pub(super) fn add_hidden_vendor(&mut self, vendor: u32, number: u8, value: &[u8]) {
        let (start, padding) = (self.bytes.len(), [0; 15]);
        let padding = padding.get(value.len() % 16..).unwrap_or_default();
        self.add_vendor_specific(vendor, number, &[&[0, 0, value.len() as u8], value, padding]);
        self.hide(start, SaltEncryption { salt_at: 8, length_at: 7 });
    }

    pub fn add_encoded(&mut self, attribute: &EncodedAttribute) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(attribute.bytes());
        attribute.salt_encryption().into_iter().for_each(|hiding| self.hide(start, hiding));
    }

    /// For the last attribute, which is at `start`.
    fn hide(&mut self, start: usize, hiding: SaltEncryption) {
        let at = start + usize::from(hiding.salt_at);
        if self.key.is_radius_1_1() {
            // RFC 9765 section 5.1: the value alone, with no salt, length or padding.
            let (before, length) = (self.bytes.len(), self.bytes.get(at + 2).copied().unwrap_or(0));
            self.bytes.drain(at.min(before)..before.min(at + 3));
            self.bytes.truncate(at + usize::from(length));
            let shorter = (before - self.bytes.len()) as u8;
            for place in [1, hiding.length_at].into_iter().filter(|place| *place > 0) {
                let length = self.bytes.get_mut(start + usize::from(place));
                length.into_iter().for_each(|length| *length = length.wrapping_sub(shorter));
            }
            return;
        }
        // RFC 2868 section 3.5: salts are unique within a packet and have the top bit set.
        let next = self
            .salt
            .map_or_else(|| u16::from_be_bytes(random::bytes()), |last| last.wrapping_add(1));
        let salt = (*self.salt.insert(next) | 0x8000).to_be_bytes();
        match self.bytes.get_mut(at..).and_then(<[u8]>::split_first_chunk_mut) {
            Some((place, blocks)) => {
                *place = salt;
                self.key.hide(blocks, &self.request, &salt);
            }
            None => self.overflowed = true,
        }
    }

    pub fn finish_request(mut self) -> Result<(), PacketTooLarge> {
        self.close().map(|()| self.key.add_signature(self.bytes))
    }

    /// Also for a request that was started with an authenticator of zeros, as accounting and
    /// RFC 5176 have them.
    pub fn finish_reply(mut self) -> Result<(), PacketTooLarge> {
        self.close().map(|()| self.key.sign_reply(self.bytes))
    }

    /// For a reply that is signed as it is sent, perhaps in a [`Batch`](super::Batch).
    pub fn finish_unsigned(mut self) -> Result<(), PacketTooLarge> {
        self.close()
    }

    fn close(&mut self) -> Result<(), PacketTooLarge> {
        if self.overflowed || self.bytes.len() > MAX_PACKET_LEN {
            return Err(PacketTooLarge);
        }
        let length = self.bytes.len() as u16;
        put(self.bytes, 2, &length.to_be_bytes());
        Ok(())
    }
}

/// For a packet that was built here.
pub(super) fn has_signature(packet: &[u8]) -> bool {
    packet.get(HEADER_LEN) == Some(&types::MESSAGE_AUTHENTICATOR)
}

#[inline]
pub(super) fn put(packet: &mut [u8], at: usize, value: &[u8]) {
    if let Some(place) = packet.get_mut(at..at + value.len()) {
        place.copy_from_slice(value);
    }
}
