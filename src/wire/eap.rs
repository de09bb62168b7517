//! EAP (RFC 3748), the framing of its TLS methods (RFC 5216), and what travels inside them.

use crate::crypto::chap::MsChapV2Response;

pub const REQUEST: u8 = 1;
pub const RESPONSE: u8 = 2;
pub const SUCCESS: u8 = 3;
pub const FAILURE: u8 = 4;

pub mod types {
    pub const IDENTITY: u8 = 1;
    pub const NAK: u8 = 3;
    pub const GTC: u8 = 6;
    pub const TLS: u8 = 13;
    pub const TTLS: u8 = 21;
    pub const PEAP: u8 = 25;
    pub const MS_CHAP_V2: u8 = 26;
    pub const EXTENSIONS: u8 = 33;
}

pub struct EapResponse<'a> {
    pub identifier: u8,
    /// The type, and its data.
    pub body: &'a [u8],
}

impl<'a> EapResponse<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let &[RESPONSE, identifier, high, low, ..] = bytes else { return None };
        let body = bytes.get(4..u16::from_be_bytes([high, low]).into())?;
        (!body.is_empty()).then_some(Self { identifier, body })
    }
}

pub fn encode_packet(code: u8, identifier: u8, body: &[u8]) -> Vec<u8> {
    [&[code, identifier][..], &(body.len() as u16 + 4).to_be_bytes(), body].concat()
}

/// Cuts TLS messages to fit EAP packets, and joins the peer's.
#[derive(Default)]
pub struct TlsFragmenter {
    incoming: Vec<u8>,
    announced: Option<usize>,
    outgoing: Vec<u8>,
    sent: usize,
}

pub enum FragmentOutcome {
    /// The flags and data to answer with: an acknowledgement, or our next fragment.
    Reply(Vec<u8>),
    /// Empty for an acknowledgement of our last.
    Complete(Vec<u8>),
}

impl TlsFragmenter {
    pub const FLAG_START: u8 = 0x20;
    const HAS_LENGTH: u8 = 0x80;
    const MORE: u8 = 0x40;
    const MAX_MESSAGE: usize = 32 << 10;
    /// EAP's header and type, the flags and the length.
    const OVERHEAD: usize = 10;

    /// `data` follows the type. `room` is for a whole EAP packet.
    pub fn receive(&mut self, data: &[u8], room: usize) -> Result<FragmentOutcome, &'static str> {
        let (flags, mut rest) = data.split_first().ok_or("a TLS packet has no flags")?;
        if flags & Self::HAS_LENGTH != 0 {
            let length;
            (length, rest) =
                rest.split_first_chunk().ok_or("a TLS packet's length is cut short")?;
            self.announced.get_or_insert(u32::from_be_bytes(*length) as usize);
        }
        if self.sent < self.outgoing.len() {
            self.announced = None;
            return rest
                .is_empty()
                .then(|| FragmentOutcome::Reply(self.next(room)))
                .ok_or("a fragment was not acknowledged");
        }
        self.incoming.extend_from_slice(rest);
        if self.incoming.len().max(self.announced.unwrap_or(0)) > Self::MAX_MESSAGE {
            return Err("a TLS message is over 32 KiB");
        }
        if flags & Self::MORE != 0 {
            return (!rest.is_empty())
                .then(|| FragmentOutcome::Reply(vec![0]))
                .ok_or("a fragment is empty");
        }
        let whole = std::mem::take(&mut self.incoming);
        let is_whole = self.announced.take().is_none_or(|length| length == whole.len());
        is_whole
            .then_some(FragmentOutcome::Complete(whole))
            .ok_or("a TLS message is not as long as it said")
    }

    /// Returns the flags and data of the first fragment.
    pub fn send(&mut self, message: Vec<u8>, room: usize) -> Vec<u8> {
        (self.outgoing, self.sent) = (message, 0);
        self.next(room)
    }

    fn next(&mut self, room: usize) -> Vec<u8> {
        let rest = self.outgoing.get(self.sent..).unwrap_or_default();
        let part = rest.get(..room.saturating_sub(Self::OVERHEAD).max(1)).unwrap_or(rest);
        let head = match (part.len() < rest.len(), self.sent) {
            (true, 0) => {
                [&[Self::HAS_LENGTH | Self::MORE][..], &(rest.len() as u32).to_be_bytes()].concat()
            }
            (true, _) => vec![Self::MORE],
            (false, _) => vec![0],
        };
        self.sent += part.len();
        [&head, part].concat()
    }
}

/// EAP-MSCHAPv2, as draft-kamath-pppext-eap-mschapv2 has it. Each is a body, with its type.
pub mod ms_chap {
    use super::{MsChapV2Response, types};

    pub const SUCCESS: u8 = 3;
    pub const FAILURE: u8 = 4;

    pub fn encode_message(operation: u8, identifier: u8, parts: &[&[u8]]) -> Vec<u8> {
        let data = parts.concat();
        [
            &[types::MS_CHAP_V2, operation, identifier][..],
            &(data.len() as u16 + 4).to_be_bytes(),
            &data,
        ]
        .concat()
    }

    pub fn encode_challenge(identifier: u8, challenge: &[u8; 16]) -> Vec<u8> {
        encode_message(1, identifier, &[&[16], challenge, b"postern"])
    }

    pub fn parse_response(body: &[u8], challenge: &[u8; 16]) -> Option<(u8, MsChapV2Response)> {
        let [types::MS_CHAP_V2, 2, identifier, _, _, 49, rest @ ..] = body else { return None };
        let (response, [_flags, name @ ..]) = rest.split_first_chunk()? else { return None };
        MsChapV2Response::new(*identifier, challenge, response, name)
            .map(|proof| (*identifier, proof))
    }
}

/// The attributes inside EAP-TTLS (RFC 5281 section 10).
pub mod avp {
    /// A vendor, or 0, and a code.
    pub type AvpId = (u32, u32);

    pub const USER_NAME: AvpId = (0, 1);
    pub const USER_PASSWORD: AvpId = (0, 2);
    pub const EAP_MESSAGE: AvpId = (0, 79);
    pub const MS_CHAP_ERROR: AvpId = (311, 2);
    pub const MS_CHAP_CHALLENGE: AvpId = (311, 11);
    pub const MS_CHAP2_RESPONSE: AvpId = (311, 25);
    pub const MS_CHAP2_SUCCESS: AvpId = (311, 26);

    const HAS_VENDOR: u8 = 0x80;
    const MANDATORY: u8 = 0x40;

    pub struct Avp<'a> {
        pub id: AvpId,
        pub is_mandatory: bool,
        pub value: &'a [u8],
    }

    pub fn parse(mut bytes: &[u8]) -> Option<Vec<Avp<'_>>> {
        let mut all = Vec::new();
        while !bytes.is_empty() {
            let (&[a, b, c, d, flags, high, middle, low], _) = bytes.split_first_chunk()?;
            let length = u32::from_be_bytes([0, high, middle, low]) as usize;
            let (vendor, value) = match bytes.get(8..length)? {
                rest if flags & HAS_VENDOR == 0 => (&[0; 4], rest),
                rest => rest.split_first_chunk()?,
            };
            let id = (u32::from_be_bytes(*vendor), u32::from_be_bytes([a, b, c, d]));
            all.push(Avp { id, is_mandatory: flags & MANDATORY != 0, value });
            bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        Some(all)
    }

    pub fn encode((vendor, code): AvpId, value: &[u8]) -> Vec<u8> {
        let (flags, named) = if vendor == 0 {
            (MANDATORY, &[][..])
        } else {
            (MANDATORY | HAS_VENDOR, &vendor.to_be_bytes()[..])
        };
        let head = u32::from(flags) << 24 | (8 + named.len() + value.len()) as u32;
        let mut bytes = [&code.to_be_bytes()[..], &head.to_be_bytes(), named, value].concat();
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fragments_fit_are_acknowledged_and_join_up() {
        let mut rng = fastrand::Rng::with_seed(5216);
        for _ in 0..300 {
            let (room, message) = (rng.usize(64..1400), vec![rng.u8(..); rng.usize(..7000)]);
            let (mut ours, mut theirs) = (TlsFragmenter::default(), TlsFragmenter::default());
            let mut fragment = ours.send(message.clone(), room);
            let whole = loop {
                assert!(fragment.len() + 5 <= room);
                match theirs.receive(&fragment, room).unwrap() {
                    FragmentOutcome::Complete(whole) => break whole,
                    FragmentOutcome::Reply(ack) => {
                        assert_eq!(
                            encode_packet(REQUEST, 1, &[&[types::TLS], &ack[..]].concat()).len(),
                            6
                        );
                        let Ok(FragmentOutcome::Reply(next)) = ours.receive(&ack, room) else {
                            panic!()
                        };
                        fragment = next;
                    }
                }
            };
            assert_eq!(whole, message);
        }
        assert!(TlsFragmenter::default().receive(&[0xc0, 0, 1, 0, 0, 7], 1000).is_err());
    }

    #[test]
    fn attributes_read_back_and_any_damage_is_survived() {
        let mut rng = fastrand::Rng::with_seed(5281);
        for _ in 0..2000 {
            let each =
                [avp::USER_NAME, avp::MS_CHAP_CHALLENGE].map(|id| (id, vec![7; rng.usize(..9)]));
            let mut bytes: Vec<_> =
                each.iter().flat_map(|(id, value)| avp::encode(*id, value)).collect();
            let read: Vec<_> = avp::parse(&bytes)
                .unwrap()
                .iter()
                .map(|one| (one.id, one.value.to_vec()))
                .collect();
            assert_eq!(read, each);
            let at = rng.usize(..bytes.len());
            bytes[at] = rng.u8(..);
            assert!(avp::parse(&bytes).is_none_or(|all| all.len() <= bytes.len() / 8));
        }
    }
}
