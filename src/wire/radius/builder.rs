//! Writes a signed packet into a buffer that the caller reuses.

use super::{
    Attribute, Authenticator, Code, HEADER, Hiding, MAX_PACKET, MAX_VALUE, Packet, SharedKey, types,
};
use crate::crypto::random;

/// A packet under construction. Message-Authenticator always comes first: FortiGate and Junos
/// drop replies that have it elsewhere.
pub struct Builder<'a> {
    bytes: &'a mut Vec<u8>,
    key: &'a SharedKey,
    request: Authenticator,
    salt: Option<u16>,
    overflowed: bool,
}

/// A value or the packet is longer than RADIUS allows.
#[derive(Debug, PartialEq, Eq)]
pub struct TooLarge;

impl<'a> Builder<'a> {
    pub fn request(
        bytes: &'a mut Vec<u8>,
        key: &'a SharedKey,
        code: Code,
        identifier: u8,
        authenticator: &Authenticator,
    ) -> Self {
        bytes.clear();
        bytes.extend_from_slice(&[code.0, identifier, 0, 0]);
        bytes.extend_from_slice(authenticator);
        let mut new = Self { bytes, key, request: *authenticator, salt: None, overflowed: false };
        new.add(types::MESSAGE_AUTHENTICATOR, &[0; 16]);
        new
    }

    /// Starts the answer to `request`, with its Proxy-States in order.
    pub fn reply(
        bytes: &'a mut Vec<u8>,
        key: &'a SharedKey,
        code: Code,
        request: &Packet<'_>,
    ) -> Self {
        let mut new = Self::request(bytes, key, code, request.identifier, request.authenticator);
        if request.has_proxy_state {
            request.values(types::PROXY_STATE).for_each(|value| new.add(types::PROXY_STATE, value));
        }
        new
    }

    pub fn add(&mut self, kind: u8, value: &[u8]) {
        self.overflowed |= value.len() > MAX_VALUE;
        self.bytes.extend_from_slice(&[kind, (value.len() + 2) as u8]);
        self.bytes.extend_from_slice(value);
    }

    pub fn add_password(&mut self, password: &[u8]) {
        self.overflowed |= password.len() > 128;
        let mut blocks = password.to_vec();
        blocks.resize(password.len().max(1).next_multiple_of(16), 0);
        self.key.hide(&mut blocks, &self.request, &[]);
        self.add(types::USER_PASSWORD, &blocks);
    }

    pub fn add_encoded(&mut self, attribute: &Attribute) {
        self.bytes.extend_from_slice(attribute.bytes());
        let Some(Hiding { salt_at }) = attribute.hiding() else { return };
        // RFC 2868 section 3.5: salts are unique within a packet and have the top bit set.
        let next = self
            .salt
            .map_or_else(|| u16::from_be_bytes(random::bytes()), |last| last.wrapping_add(1));
        let salt = (*self.salt.insert(next) | 0x8000).to_be_bytes();
        let start = self.bytes.len() - attribute.bytes().len() + usize::from(salt_at);
        match self.bytes.get_mut(start..).and_then(<[u8]>::split_first_chunk_mut) {
            Some((place, blocks)) => {
                *place = salt;
                self.key.hide(blocks, &self.request, &salt);
            }
            None => self.overflowed = true,
        }
    }

    pub fn finish_request(mut self) -> Result<(), TooLarge> {
        self.sign()
    }

    pub fn finish_reply(mut self) -> Result<(), TooLarge> {
        self.sign()?;
        let authenticator = self.key.digest(&[self.bytes]);
        self.put(4, &authenticator);
        Ok(())
    }

    fn sign(&mut self) -> Result<(), TooLarge> {
        if self.overflowed || self.bytes.len() > MAX_PACKET {
            return Err(TooLarge);
        }
        self.put(2, &(self.bytes.len() as u16).to_be_bytes());
        let signature = self.key.hmac(&[self.bytes]);
        self.put(HEADER + 2, &signature);
        Ok(())
    }

    fn put(&mut self, at: usize, value: &[u8]) {
        if let Some(place) = self.bytes.get_mut(at..at + value.len()) {
            place.copy_from_slice(value);
        }
    }
}
