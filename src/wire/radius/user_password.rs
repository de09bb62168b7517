//! Decrypts the User-Password attribute (RFC 2865 section 5.2).

use zeroize::Zeroize;

use super::layout::{BLOCK_LEN, MAX_PASSWORD_LEN, write_at};
use super::{Authenticator, MalformedPacket, PrecomputedDigests, SharedSecret};

/// A decrypted User-Password. It lives on the stack, and is wiped when dropped.
pub struct CleartextPassword {
    buffer: [u8; MAX_PASSWORD_LEN],
    /// The length of the password, without its padding.
    len: usize,
    /// The length of the attribute's value, with the padding.
    encrypted_len: usize,
}

impl SharedSecret {
    pub fn decrypt_password(
        &self,
        encrypted: &[u8],
        request_authenticator: &Authenticator,
    ) -> Result<CleartextPassword, MalformedPacket> {
        let nothing_precomputed = PrecomputedDigests::default();
        self.decrypt_password_precomputed(encrypted, request_authenticator, &nothing_precomputed)
    }

    /// Decrypts a password, reusing any keystream that a batch has computed for this request.
    pub fn decrypt_password_precomputed(
        &self,
        encrypted: &[u8],
        request_authenticator: &Authenticator,
        precomputed: &PrecomputedDigests,
    ) -> Result<CleartextPassword, MalformedPacket> {
        if encrypted.len() > MAX_PASSWORD_LEN {
            return Err(MalformedPacket("User-Password is longer than 128 bytes"));
        }
        let mut password = CleartextPassword {
            buffer: [0; MAX_PASSWORD_LEN],
            len: 0,
            encrypted_len: encrypted.len(),
        };
        if self.is_radius_1_1() {
            // RADIUS/1.1 sends the password as it is, inside TLS.
            write_at(&mut password.buffer, 0, encrypted);
            password.len = encrypted.len();
            return Ok(password);
        }

        // A short last block is against the RFC, but old devices send one and it is unambiguous.
        let blocks = password.buffer.chunks_mut(BLOCK_LEN).zip(encrypted.chunks(BLOCK_LEN));
        let mut precomputed_keystream = precomputed.password_keystream.into_iter();
        let mut previous = &request_authenticator[..];
        for (plain_block, encrypted_block) in blocks {
            let keystream = match precomputed_keystream.next().flatten() {
                Some(keystream) => keystream,
                None => self.keystream_block(previous, &[]),
            };
            for ((plain, byte), mask) in plain_block.iter_mut().zip(encrypted_block).zip(keystream)
            {
                *plain = byte ^ mask;
            }
            previous = encrypted_block;
        }

        // Trailing zeros are padding.
        let last_index = password.buffer.iter().take(encrypted.len()).rposition(|byte| *byte != 0);
        password.len = last_index.map_or(0, |index| index + 1);
        Ok(password)
    }
}

impl CleartextPassword {
    pub fn expose(&self) -> &[u8] {
        self.buffer.get(..self.len).unwrap_or_default()
    }

    /// Returns true if the password looks like random bytes, which is what decrypting with the
    /// wrong shared secret gives. About 1 in 1,000 random blocks looks like text and is missed.
    pub fn suggests_wrong_secret(&self) -> bool {
        let password = self.expose();
        let has_no_padding = self.len == self.encrypted_len;
        let non_ascii_bytes = password.iter().filter(|byte| !byte.is_ascii()).count();
        // Even accented Latin-1 text seldom has more than a quarter of its bytes outside ASCII.
        let is_unlikely_text =
            has_no_padding && non_ascii_bytes * 4 > self.len && str::from_utf8(password).is_err();
        // Less than a block holds too little to tell, so it is assumed to be random.
        let is_too_short = self.encrypted_len < BLOCK_LEN;
        is_too_short || password.iter().any(u8::is_ascii_control) || is_unlikely_text
    }
}

impl Drop for CleartextPassword {
    fn drop(&mut self) {
        self.buffer.get_mut(..self.len).unwrap_or_default().zeroize();
    }
}
