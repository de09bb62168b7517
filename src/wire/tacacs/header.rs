//! The packet header (section 4.1), and the obfuscation of the body that follows it (section 4.5).
//!
//! ```text
//! | version (1) | type (1) | seq_no (1) | flags (1) | session_id (4) | length (4) |
//! ```

use md5::{Digest, Md5};

use super::FieldTooLong;
use crate::crypto::Secret;

pub const HEADER_LEN: usize = 12;
const LENGTH_OFFSET: usize = 8;

const MAJOR_VERSION_MASK: u8 = 0xf0;
const MINOR_VERSION_MASK: u8 = 0x0f;
/// The only major version, as it appears in the high half of the version byte.
const MAJOR_VERSION: u8 = 0xc0;

const UNENCRYPTED_FLAG: u8 = 0x01;
const SINGLE_CONNECT_FLAG: u8 = 0x04;

const MD5_DIGEST_LEN: usize = 16;

/// The type field. It can hold values that have no constant here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PacketType(pub u8);

impl PacketType {
    pub const AUTHENTICATION: Self = Self(1);
    pub const AUTHORIZATION: Self = Self(2);
    pub const ACCOUNTING: Self = Self(3);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub minor_version: u8,
    pub packet_type: PacketType,
    pub seq_no: u8,
    pub is_unencrypted: bool,
    /// True if the sender is willing to run many sessions over one connection (section 4.3).
    pub is_single_connect: bool,
    pub session_id: u32,
}

impl Header {
    /// Returns the header and the length of its body, or `None` if the bytes are not TACACS+.
    pub fn parse(bytes: &[u8; HEADER_LEN]) -> Option<(Self, usize)> {
        let [version, packet_type, seq_no, flags, rest @ ..] = *bytes;
        if version & MAJOR_VERSION_MASK != MAJOR_VERSION {
            return None;
        }
        let header = Self {
            minor_version: version & MINOR_VERSION_MASK,
            packet_type: PacketType(packet_type),
            seq_no,
            is_unencrypted: flags & UNENCRYPTED_FLAG != 0,
            is_single_connect: flags & SINGLE_CONNECT_FLAG != 0,
            session_id: u32::from_be_bytes(*rest.first_chunk()?),
        };
        let body_len = u32::from_be_bytes(*rest.last_chunk()?) as usize;
        Some((header, body_len))
    }

    /// Returns the header of the packet that answers this one. Returns `None` after number 255,
    /// because sequence numbers must never wrap.
    pub fn next_in_session(self) -> Option<Self> {
        Some(Self { seq_no: self.seq_no.checked_add(1)?, ..self })
    }

    /// Appends this header and an obfuscated body to `out`. If `write_body` fails, `out` is left as
    /// it was.
    pub fn write_packet(
        &self,
        out: &mut Vec<u8>,
        secret: &Secret,
        write_body: impl FnOnce(&mut Vec<u8>) -> Result<(), FieldTooLong>,
    ) -> Result<(), FieldTooLong> {
        let packet_start = out.len();
        out.extend_from_slice(&[self.version(), self.packet_type.0, self.seq_no, self.flags()]);
        out.extend_from_slice(&self.session_id.to_be_bytes());
        // The length is filled in once the body has been written.
        out.extend_from_slice(&[0; HEADER_LEN - LENGTH_OFFSET]);
        if let Err(error) = write_body(out) {
            out.truncate(packet_start);
            return Err(error);
        }
        if let Some(length_and_body) = out.get_mut(packet_start + LENGTH_OFFSET..)
            && let Some((length, body)) = length_and_body.split_first_chunk_mut()
        {
            *length = (body.len() as u32).to_be_bytes();
            self.apply_pseudo_pad(body, secret);
        }
        Ok(())
    }

    /// XORs `body` with the pseudo-pad, which obfuscates a clear body and reveals an obfuscated one.
    ///
    /// The pad is a chain of MD5 digests, each of the session_id, the secret, the version, the
    /// seq_no and the previous digest.
    pub fn apply_pseudo_pad(&self, body: &mut [u8], secret: &Secret) {
        if self.is_unencrypted {
            return;
        }
        let prefix = Md5::new_with_prefix(self.session_id.to_be_bytes())
            .chain_update(secret.expose())
            .chain_update([self.version(), self.seq_no]);
        let mut previous_digest: Option<[u8; MD5_DIGEST_LEN]> = None;
        for block in body.chunks_mut(MD5_DIGEST_LEN) {
            let mut md5 = prefix.clone();
            if let Some(previous_digest) = &previous_digest {
                md5.update(previous_digest);
            }
            let digest: [u8; MD5_DIGEST_LEN] = md5.finalize().into();
            for (byte, mask) in block.iter_mut().zip(&digest) {
                *byte ^= mask;
            }
            previous_digest = Some(digest);
        }
    }

    fn version(&self) -> u8 {
        MAJOR_VERSION | self.minor_version
    }

    #[inline]
    fn flags(&self) -> u8 {
        let unencrypted = if self.is_unencrypted { UNENCRYPTED_FLAG } else { 0 };
        let single_connect = if self.is_single_connect { SINGLE_CONNECT_FLAG } else { 0 };
        unencrypted | single_connect
    }
}
