//! What a shared secret does: sign packets, check them, and hide values.

use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use zeroize::{Zeroize, Zeroizing};

use super::builder::{SIGNATURE_AT, has_signature, put};
use super::{Authenticator, HEADER_LEN, MalformedPacket, Packet, PrecomputedDigests};
use crate::crypto::md5_lanes::Md5Midstate;
use crate::crypto::{Secret, constant_time_eq};

/// A shared secret with its HMAC pads and MD5 prefix computed once.
pub struct SharedSecret {
    pub(super) secret: Secret,
    mac: Hmac<Md5>,
    pub(super) inner: Md5Midstate,
    pub(super) outer: Md5Midstate,
    prefix: Md5,
    plain: bool,
}

/// What a packet's Message-Authenticator says about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageAuthenticatorStatus {
    Absent,
    Valid,
    Invalid,
}

impl SharedSecret {
    pub fn new(secret: &Secret) -> Self {
        // RFC 2104: a key is hashed if longer than the block, and padded with zeros.
        let hashed = Md5::digest(secret.expose());
        let key = if secret.expose().len() > 64 { hashed.as_slice() } else { secret.expose() };
        let mut block = [0; 64];
        block.iter_mut().zip(key).for_each(|(to, from)| *to = *from);
        let mac = Hmac::new(&block.into());
        let [inner, outer] = [0x36, 0x5c]
            .map(|pad| Md5Midstate::after(&Zeroizing::new(block.map(|byte| byte ^ pad))));
        block.zeroize();
        Self {
            secret: secret.clone(),
            mac,
            inner,
            outer,
            prefix: Md5::new_with_prefix(secret.expose()),
            plain: false,
        }
    }

    /// For RADIUS/1.1 (RFC 9765), where TLS alone signs and hides.
    pub fn for_radius_1_1() -> Self {
        Self { plain: true, ..Self::new(&Secret::default()) }
    }

    /// Tells secrets apart. It is for hashing, not for showing.
    pub fn hash_discriminator(&self) -> u32 {
        self.inner.first_word()
    }

    pub fn is_radius_1_1(&self) -> bool {
        self.plain
    }

    /// RFC 3579 section 3.2. `request` is the packet's own authenticator, or in a reply that of
    /// the request it answers.
    pub fn check_message_authenticator(
        &self,
        packet: &Packet<'_>,
        request: &Authenticator,
    ) -> MessageAuthenticatorStatus {
        match signed_parts(packet, request) {
            Some((parts, found)) if constant_time_eq(&self.hmac(&parts), found) => {
                MessageAuthenticatorStatus::Valid
            }
            None if packet.signature_at.is_none() => MessageAuthenticatorStatus::Absent,
            _ => MessageAuthenticatorStatus::Invalid,
        }
    }

    /// Completes what [`Builder::finish_unsigned`](super::Builder::finish_unsigned) left.
    pub fn sign_reply(&self, reply: &mut [u8]) {
        if self.plain {
            // RFC 9765 section 4.1: all but the Token is reserved.
            put(reply, 1, &[0]);
            return put(reply, 8, &[0; 12]);
        }
        self.add_signature(reply);
        let authenticator = self.digest(&[reply]);
        put(reply, 4, &authenticator);
    }

    pub(super) fn add_signature(&self, packet: &mut [u8]) {
        if has_signature(packet) {
            put(packet, SIGNATURE_AT, &[0; 16]);
            let signature = self.hmac(&[packet]);
            put(packet, SIGNATURE_AT, &signature);
        }
    }

    /// Whether `reply` carries the Response Authenticator of RFC 2865 section 3.
    pub fn verify_response_authenticator(
        &self,
        reply: &Packet<'_>,
        request: &Authenticator,
    ) -> bool {
        let (Some(head), Some(body)) = (reply.bytes().get(..4), reply.bytes().get(HEADER_LEN..))
        else {
            return false;
        };
        constant_time_eq(&self.digest(&[head, request, body]), reply.authenticator)
    }

    /// RFC 2865 section 5.2.
    pub fn decrypt_password(
        &self,
        hidden: &[u8],
        request: &Authenticator,
    ) -> Result<CleartextPassword, MalformedPacket> {
        self.decrypt_password_precomputed(hidden, request, &PrecomputedDigests::default())
    }

    pub fn decrypt_password_precomputed(
        &self,
        hidden: &[u8],
        request: &Authenticator,
        ahead: &PrecomputedDigests,
    ) -> Result<CleartextPassword, MalformedPacket> {
        let mut clear =
            CleartextPassword { bytes: [0; 128], length: 0, hidden_length: hidden.len() };
        if hidden.len() > clear.bytes.len() {
            return Err(MalformedPacket("User-Password is longer than 128 bytes"));
        }
        if self.plain {
            clear.bytes.iter_mut().zip(hidden).for_each(|(to, byte)| *to = *byte);
            clear.length = hidden.len();
            return Ok(clear);
        }
        // A last block cut short is against the RFC, but old devices send it and it is unambiguous.
        let (mut previous, mut known) = (&request[..], ahead.pads.into_iter());
        for (to, block) in clear.bytes.chunks_mut(16).zip(hidden.chunks(16)) {
            let pad = known.next().flatten().unwrap_or_else(|| self.pad(previous, &[]));
            to.iter_mut().zip(block).zip(pad).for_each(|((to, byte), pad)| *to = byte ^ pad);
            previous = block;
        }
        let last = clear.bytes.iter().take(hidden.len()).rposition(|byte| *byte != 0);
        clear.length = last.map_or(0, |last| last + 1);
        Ok(clear)
    }

    /// Hides whole blocks in place, as RFC 2865 section 5.2 does with no salt and RFC 2868
    /// section 3.5 with one.
    pub(super) fn hide(&self, blocks: &mut [u8], request: &Authenticator, mut salt: &[u8]) {
        let mut previous = &request[..];
        for block in blocks.chunks_mut(16) {
            block.iter_mut().zip(self.pad(previous, salt)).for_each(|(byte, pad)| *byte ^= pad);
            (previous, salt) = (block, &[]);
        }
    }

    fn pad(&self, previous: &[u8], salt: &[u8]) -> [u8; 16] {
        self.prefix.clone().chain_update(previous).chain_update(salt).finalize().into()
    }

    fn hmac(&self, parts: &[&[u8]]) -> [u8; 16] {
        let mut mac = self.mac.clone();
        parts.iter().for_each(|part| mac.update(part));
        mac.finalize().into_bytes().into()
    }

    /// MD5 of `parts` followed by the secret.
    fn digest(&self, parts: &[&[u8]]) -> [u8; 16] {
        let mut md5 = Md5::new();
        parts.iter().for_each(|part| md5.update(part));
        md5.update(self.secret.expose());
        md5.finalize().into()
    }
}

/// What a packet's Message-Authenticator covers, and its value.
pub(super) fn signed_parts<'a>(
    packet: &Packet<'a>,
    request: &'a Authenticator,
) -> Option<([&'a [u8]; 5], &'a [u8])> {
    let (bytes, at) = (packet.bytes(), packet.signature_at?);
    let (found, after) = bytes.get(at..)?.split_at_checked(16)?;
    Some(([bytes.get(..4)?, request, bytes.get(HEADER_LEN..at)?, &[0; 16], after], found))
}

/// A User-Password in clear, on the stack.
pub struct CleartextPassword {
    bytes: [u8; 128],
    length: usize,
    hidden_length: usize,
}

impl CleartextPassword {
    pub fn expose(&self) -> &[u8] {
        self.bytes.get(..self.length).unwrap_or_default()
    }

    /// Whether it looks hidden under another secret. About one block of noise in 1,000 does not.
    pub fn suggests_wrong_secret(&self) -> bool {
        let clear = self.expose();
        let accented = clear.iter().filter(|byte| !byte.is_ascii()).count();
        let is_unlikely_text = self.length == self.hidden_length
            && accented * 4 > self.length
            && str::from_utf8(clear).is_err();
        // Less than a block holds too little to tell.
        self.hidden_length < 16 || clear.iter().any(u8::is_ascii_control) || is_unlikely_text
    }
}

impl Drop for CleartextPassword {
    fn drop(&mut self) {
        self.bytes.get_mut(..self.length).unwrap_or_default().zeroize();
    }
}
