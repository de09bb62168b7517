//! The header (section 4.1), and the obfuscation of what follows it (section 4.5).

use md5::{Digest, Md5};

use super::FieldTooLong;
use crate::crypto::Secret;

pub const HEADER_LEN: usize = 12;

const MAJOR_VERSION: u8 = 0xc0;
const UNENCRYPTED: u8 = 0x01;
const SINGLE_CONNECT: u8 = 0x04;

/// A packet type. Unknown values are kept.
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
    pub is_single_connect: bool,
    pub session_id: u32,
}

impl Header {
    /// With the body's length. `None` if this is not TACACS+.
    pub fn parse(bytes: &[u8; HEADER_LEN]) -> Option<(Self, usize)> {
        let [version, kind, sequence, flags, a, b, c, d, length @ ..] = *bytes;
        let header = Self {
            minor_version: version & 0x0f,
            packet_type: PacketType(kind),
            seq_no: sequence,
            is_unencrypted: flags & UNENCRYPTED != 0,
            is_single_connect: flags & SINGLE_CONNECT != 0,
            session_id: u32::from_be_bytes([a, b, c, d]),
        };
        (version & 0xf0 == MAJOR_VERSION).then_some((header, u32::from_be_bytes(length) as usize))
    }

    /// The header of the packet that answers this one. Sequence numbers never wrap.
    pub fn next_in_session(self) -> Option<Self> {
        Some(Self { seq_no: self.seq_no.checked_add(1)?, ..self })
    }

    /// Appends a whole packet to `out`, or nothing.
    pub fn write_packet(
        &self,
        out: &mut Vec<u8>,
        key: &Secret,
        body: impl FnOnce(&mut Vec<u8>) -> Result<(), FieldTooLong>,
    ) -> Result<(), FieldTooLong> {
        let start = out.len();
        let flag = |set: bool, bit: u8| if set { bit } else { 0 };
        let flags =
            flag(self.is_unencrypted, UNENCRYPTED) | flag(self.is_single_connect, SINGLE_CONNECT);
        out.extend_from_slice(&[self.version(), self.packet_type.0, self.seq_no, flags]);
        out.extend_from_slice(&self.session_id.to_be_bytes());
        out.extend_from_slice(&[0; 4]);
        body(out).inspect_err(|_| out.truncate(start))?;
        let rest = out.get_mut(start + HEADER_LEN - 4..).and_then(<[u8]>::split_first_chunk_mut);
        if let Some((length, body)) = rest {
            *length = (body.len() as u32).to_be_bytes();
            self.apply_pseudo_pad(body, key);
        }
        Ok(())
    }

    /// Obfuscates a body in place, or reveals it.
    pub fn apply_pseudo_pad(&self, body: &mut [u8], key: &Secret) {
        if self.is_unencrypted {
            return;
        }
        let prefix = Md5::new_with_prefix(self.session_id.to_be_bytes())
            .chain_update(key.expose())
            .chain_update([self.version(), self.seq_no]);
        let mut last = None::<[u8; 16]>;
        for block in body.chunks_mut(16) {
            let md5 = prefix.clone().chain_update(last.as_slice().as_flattened());
            let pad = last.insert(md5.finalize().into());
            block.iter_mut().zip(pad).for_each(|(byte, pad)| *byte ^= *pad);
        }
    }

    fn version(&self) -> u8 {
        MAJOR_VERSION | self.minor_version
    }
}
