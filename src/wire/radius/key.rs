//! What a shared secret does: sign packets, check them, and hide values.

use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use zeroize::{Zeroize, Zeroizing};

use super::builder::{SIGNATURE_AT, has_signature, put};
use super::{Ahead, Authenticator, HEADER, Malformed, Packet};
use crate::crypto::md5_lanes::Start;
use crate::crypto::{Secret, same};

/// A shared secret with its HMAC pads and MD5 prefix computed once.
pub struct SharedKey {
    pub(super) secret: Secret,
    mac: Hmac<Md5>,
    pub(super) inner: Start,
    pub(super) outer: Start,
    prefix: Md5,
    plain: bool,
}

/// What a packet's Message-Authenticator says about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signature {
    Absent,
    Right,
    Wrong,
}

impl SharedKey {
    pub fn new(secret: &Secret) -> Self {
        // RFC 2104: a key is hashed if longer than the block, and padded with zeros.
        let hashed = Md5::digest(secret.expose());
        let key = if secret.expose().len() > 64 { hashed.as_slice() } else { secret.expose() };
        let mut block = [0; 64];
        block.iter_mut().zip(key).for_each(|(to, from)| *to = *from);
        let mac = Hmac::new(&block.into());
        let [inner, outer] =
            [0x36, 0x5c].map(|pad| Start::after(&Zeroizing::new(block.map(|byte| byte ^ pad))));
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
    pub fn plain() -> Self {
        Self { plain: true, ..Self::new(&Secret::default()) }
    }

    /// Tells secrets apart. It is for hashing, not for showing.
    pub fn mark(&self) -> u32 {
        self.inner.first_word()
    }

    pub fn is_plain(&self) -> bool {
        self.plain
    }

    /// RFC 3579 section 3.2. `request` is the packet's own authenticator, or in a reply that of
    /// the request it answers.
    pub fn signature(&self, packet: &Packet<'_>, request: &Authenticator) -> Signature {
        match signed_parts(packet, request) {
            Some((parts, found)) if same(&self.hmac(&parts), found) => Signature::Right,
            None if packet.signature_at.is_none() => Signature::Absent,
            _ => Signature::Wrong,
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
    pub fn answers(&self, reply: &Packet<'_>, request: &Authenticator) -> bool {
        let (Some(head), Some(body)) = (reply.bytes().get(..4), reply.bytes().get(HEADER..)) else {
            return false;
        };
        same(&self.digest(&[head, request, body]), reply.authenticator)
    }

    /// RFC 2865 section 5.2.
    pub fn reveal_password(
        &self,
        hidden: &[u8],
        request: &Authenticator,
    ) -> Result<ClearPassword, Malformed> {
        self.reveal_with(hidden, request, &Ahead::default())
    }

    pub fn reveal_with(
        &self,
        hidden: &[u8],
        request: &Authenticator,
        ahead: &Ahead,
    ) -> Result<ClearPassword, Malformed> {
        let mut clear = ClearPassword { bytes: [0; 128], length: 0, hidden_length: hidden.len() };
        if hidden.len() > clear.bytes.len() {
            return Err(Malformed("User-Password is longer than 128 bytes"));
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
    Some(([bytes.get(..4)?, request, bytes.get(HEADER..at)?, &[0; 16], after], found))
}

/// A User-Password in clear, on the stack.
pub struct ClearPassword {
    bytes: [u8; 128],
    length: usize,
    hidden_length: usize,
}

impl ClearPassword {
    pub fn expose(&self) -> &[u8] {
        self.bytes.get(..self.length).unwrap_or_default()
    }

    /// Whether it looks hidden under another secret. About one block of noise in 1,000 does not.
    pub fn is_noise(&self) -> bool {
        let clear = self.expose();
        let accented = clear.iter().filter(|byte| !byte.is_ascii()).count();
        let is_unlikely_text = self.length == self.hidden_length
            && accented * 4 > self.length
            && str::from_utf8(clear).is_err();
        // Less than a block holds too little to tell.
        self.hidden_length < 16 || clear.iter().any(u8::is_ascii_control) || is_unlikely_text
    }
}

impl Drop for ClearPassword {
    fn drop(&mut self) {
        self.bytes.get_mut(..self.length).unwrap_or_default().zeroize();
    }
}
