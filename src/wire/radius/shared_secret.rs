//! The cryptography that a RADIUS client and server do with their shared secret.
//!
//! - Message-Authenticator is an HMAC-MD5 of the whole packet (RFC 3579 section 3.2).
//! - The Response Authenticator is the MD5 of a reply and the secret (RFC 2865 section 3).
//! - Passwords and keys are XORed with a chain of MD5 digests (RFC 2865 section 5.2).

use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use zeroize::{Zeroize, Zeroizing};

use super::layout::{
    AUTHENTICATOR_OFFSET, BLOCK_LEN, IDENTIFIER_OFFSET, MESSAGE_AUTHENTICATOR_LEN,
    MESSAGE_AUTHENTICATOR_OFFSET, starts_with_message_authenticator, write_at,
};
use super::{Authenticator, HEADER_LEN, Packet};
use crate::crypto::md5_lanes::{MD5_BLOCK_LEN, Md5Midstate};
use crate::crypto::{Secret, constant_time_eq};

// The bytes with which HMAC masks its key for the inner and outer hash (RFC 2104 section 2).
const HMAC_IPAD: u8 = 0x36;
const HMAC_OPAD: u8 = 0x5c;

/// RADIUS/1.1 keeps a Token in the first bytes of what was the Authenticator field.
const RADIUS_1_1_TOKEN_LEN: usize = 4;

/// A shared secret, with the hashing that does not depend on a packet done in advance.
pub struct SharedSecret {
    pub(super) secret: Secret,
    hmac: Hmac<Md5>,
    /// The state of HMAC's inner hash after the key, for [`DigestBatch`](super::DigestBatch).
    pub(super) hmac_inner: Md5Midstate,
    /// The state of HMAC's outer hash after the key.
    pub(super) hmac_outer: Md5Midstate,
    /// An MD5 that has been fed the secret, which is how each block of keystream starts.
    md5_after_secret: Md5,
    is_radius_1_1: bool,
}

/// The result of checking a packet's Message-Authenticator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageAuthenticatorStatus {
    Absent,
    Valid,
    Invalid,
}

impl SharedSecret {
    pub fn new(secret: &Secret) -> Self {
        // RFC 2104: a key is hashed if it is longer than the block, and then padded with zeros.
        let hashed = Md5::digest(secret.expose());
        let is_long = secret.expose().len() > MD5_BLOCK_LEN;
        let key = if is_long { hashed.as_slice() } else { secret.expose() };
        let mut key_block = [0; MD5_BLOCK_LEN];
        write_at(&mut key_block, 0, key);

        let shared_secret = Self {
            secret: secret.clone(),
            hmac: Hmac::new(&key_block.into()),
            hmac_inner: hmac_midstate(&key_block, HMAC_IPAD),
            hmac_outer: hmac_midstate(&key_block, HMAC_OPAD),
            md5_after_secret: Md5::new_with_prefix(secret.expose()),
            is_radius_1_1: false,
        };
        key_block.zeroize();
        shared_secret
    }

    /// Creates the stand-in for RADIUS/1.1 (RFC 9765), which has no shared secret. Nothing is
    /// signed or encrypted with it, because TLS alone protects the packets.
    pub fn for_radius_1_1() -> Self {
        Self { is_radius_1_1: true, ..Self::new(&Secret::default()) }
    }

    pub fn is_radius_1_1(&self) -> bool {
        self.is_radius_1_1
    }

    /// Returns a number that tells secrets apart, to mix into a hash. It is derived from the
    /// secret, so it must never be shown.
    pub fn hash_discriminator(&self) -> u32 {
        self.hmac_inner.first_word()
    }

    /// Checks a packet's Message-Authenticator. `request_authenticator` is the packet's own if it
    /// is a request, and otherwise that of the request which it answers.
    pub fn check_message_authenticator(
        &self,
        packet: &Packet<'_>,
        request_authenticator: &Authenticator,
    ) -> MessageAuthenticatorStatus {
        if packet.message_authenticator_offset.is_none() {
            return MessageAuthenticatorStatus::Absent;
        }
        match SignedParts::of(packet, request_authenticator) {
            Some(signed) => signed.compare(&self.hmac_md5(&signed.hmac_input)),
            None => MessageAuthenticatorStatus::Invalid,
        }
    }

    /// Returns true if `reply` has the right Response Authenticator for the request.
    pub fn verify_response_authenticator(
        &self,
        reply: &Packet<'_>,
        request_authenticator: &Authenticator,
    ) -> bool {
        let Some(header_start) = reply.bytes().get(..AUTHENTICATOR_OFFSET) else { return false };
        let Some(attributes) = reply.bytes().get(HEADER_LEN..) else { return false };
        let expected = self.md5_with_secret(&[header_start, request_authenticator, attributes]);
        constant_time_eq(&expected, reply.authenticator)
    }

    /// Fills in the Message-Authenticator and Response Authenticator of a reply that came from
    /// [`finish_unsigned`](super::PacketBuilder::finish_unsigned).
    pub fn sign_reply(&self, reply: &mut [u8]) {
        if self.is_radius_1_1 {
            // RFC 9765 section 4.1: the Identifier, and all of the Authenticator but the Token, are
            // reserved.
            const TOKEN_END: usize = AUTHENTICATOR_OFFSET + RADIUS_1_1_TOKEN_LEN;
            write_at(reply, IDENTIFIER_OFFSET, &[0]);
            write_at(reply, TOKEN_END, &[0; HEADER_LEN - TOKEN_END]);
            return;
        }
        self.fill_message_authenticator(reply);
        let response_authenticator = self.md5_with_secret(&[reply]);
        write_at(reply, AUTHENTICATOR_OFFSET, &response_authenticator);
    }

    /// Computes the Message-Authenticator of a packet that we built, if it has one.
    pub(super) fn fill_message_authenticator(&self, packet: &mut [u8]) {
        if starts_with_message_authenticator(packet) {
            write_at(packet, MESSAGE_AUTHENTICATOR_OFFSET, &[0; MESSAGE_AUTHENTICATOR_LEN]);
            let hmac = self.hmac_md5(&[packet]);
            write_at(packet, MESSAGE_AUTHENTICATOR_OFFSET, &hmac);
        }
    }

    /// Encrypts whole blocks in place. `salt` is empty for User-Password (RFC 2865 section 5.2),
    /// and two bytes for a salt-encrypted value (RFC 2868 section 3.5).
    pub(super) fn encrypt_blocks(
        &self,
        blocks: &mut [u8],
        request_authenticator: &Authenticator,
        mut salt: &[u8],
    ) {
        let mut previous = &request_authenticator[..];
        for block in blocks.chunks_mut(BLOCK_LEN) {
            for (byte, mask) in block.iter_mut().zip(self.keystream_block(previous, salt)) {
                *byte ^= mask;
            }
            previous = block;
            // Only the first block is salted.
            salt = &[];
        }
    }

    /// Returns the bytes to XOR with one block. `previous` is the preceding block of ciphertext, or
    /// the Request Authenticator for the first block.
    pub(super) fn keystream_block(&self, previous: &[u8], salt: &[u8]) -> [u8; BLOCK_LEN] {
        self.md5_after_secret.clone().chain_update(previous).chain_update(salt).finalize().into()
    }

    fn hmac_md5(&self, parts: &[&[u8]]) -> [u8; 16] {
        let mut hmac = self.hmac.clone();
        for part in parts {
            hmac.update(part);
        }
        hmac.finalize().into_bytes().into()
    }

    /// Returns the MD5 of `parts` followed by the secret.
    fn md5_with_secret(&self, parts: &[&[u8]]) -> [u8; 16] {
        let mut md5 = Md5::new();
        for part in parts {
            md5.update(part);
        }
        md5.update(self.secret.expose());
        md5.finalize().into()
    }
}

fn hmac_midstate(key_block: &[u8; MD5_BLOCK_LEN], pad: u8) -> Md5Midstate {
    let masked_key = Zeroizing::new(key_block.map(|byte| byte ^ pad));
    Md5Midstate::after(&masked_key)
}

/// A received packet, taken apart to check its Message-Authenticator without copying it.
pub(super) struct SignedParts<'a> {
    /// The packet as its sender hashed it: with the Request Authenticator in the header, and zeros
    /// for the value of Message-Authenticator.
    pub hmac_input: [&'a [u8]; 5],
    received_hmac: &'a [u8],
}

impl<'a> SignedParts<'a> {
    /// Returns `None` if `packet` has no Message-Authenticator.
    pub fn of(packet: &Packet<'a>, request_authenticator: &'a Authenticator) -> Option<Self> {
        let bytes = packet.bytes();
        let offset = packet.message_authenticator_offset?;
        let (received_hmac, attributes_after) =
            bytes.get(offset..)?.split_at_checked(MESSAGE_AUTHENTICATOR_LEN)?;
        let hmac_input = [
            bytes.get(..AUTHENTICATOR_OFFSET)?,
            request_authenticator,
            bytes.get(HEADER_LEN..offset)?,
            &[0; MESSAGE_AUTHENTICATOR_LEN],
            attributes_after,
        ];
        Some(Self { hmac_input, received_hmac })
    }

    /// Compares the received value with `expected_hmac`, in constant time.
    #[inline]
    pub fn compare(&self, expected_hmac: &[u8; 16]) -> MessageAuthenticatorStatus {
        if constant_time_eq(expected_hmac, self.received_hmac) {
            MessageAuthenticatorStatus::Valid
        } else {
            MessageAuthenticatorStatus::Invalid
        }
    }
}
