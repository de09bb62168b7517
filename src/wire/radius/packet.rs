//! Reads a packet in place, without copying or allocating.

use super::{Authenticator, HEADER_LEN, MAX_PACKET_LEN, PacketCode, types};

/// A packet whose lengths have all been checked.
#[derive(Clone, Copy)]
pub struct Packet<'a> {
    bytes: &'a [u8],
    pub code: PacketCode,
    pub identifier: u8,
    pub authenticator: &'a Authenticator,
    pub user_name: Option<&'a [u8]>,
    pub user_password: Option<&'a [u8]>,
    pub state: Option<&'a [u8]>,
    pub calling_station_id: Option<&'a [u8]>,
    pub has_proxy_state: bool,
    pub has_eap_message: bool,
    /// Where the value of Message-Authenticator starts.
    pub(super) signature_at: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MalformedPacket(pub &'static str);

impl<'a> Packet<'a> {
    pub fn parse(datagram: &'a [u8]) -> Result<Self, MalformedPacket> {
        let Some(([code, identifier, high, low, authenticator @ ..], _)) =
            datagram.split_first_chunk::<HEADER_LEN>()
        else {
            return Err(MalformedPacket("shorter than a RADIUS header"));
        };
        let length = usize::from(u16::from_be_bytes([*high, *low]));
        if !(HEADER_LEN..=MAX_PACKET_LEN).contains(&length) {
            return Err(MalformedPacket("the Length field is outside 20 to 4096"));
        }
        // RFC 2865 section 3: octets past Length are padding.
        let bytes =
            datagram.get(..length).ok_or(MalformedPacket("shorter than its Length field"))?;
        let mut packet = Self {
            bytes,
            code: PacketCode(*code),
            identifier: *identifier,
            authenticator,
            user_name: None,
            user_password: None,
            state: None,
            calling_station_id: None,
            has_proxy_state: false,
            has_eap_message: false,
            signature_at: None,
        };
        let mut rest = packet.attributes();
        while let Some((kind, value)) = rest.next() {
            packet.note(kind, value, length - rest.0.len() - value.len())?;
        }
        match rest.0 {
            [] => Ok(packet),
            _ => Err(MalformedPacket("an attribute's length is impossible")),
        }
    }

    fn note(&mut self, kind: u8, value: &'a [u8], at: usize) -> Result<(), MalformedPacket> {
        // Two names or passwords could be read differently by a proxy and by us.
        let conflicts =
            |slot: &mut Option<&'a [u8]>| slot.replace(value).is_some_and(|v| v != value);
        let fault = match kind {
            types::USER_NAME if conflicts(&mut self.user_name) => "two different User-Names",
            types::USER_PASSWORD if conflicts(&mut self.user_password) => "two User-Passwords",
            types::STATE if conflicts(&mut self.state) => "two different States",
            types::MESSAGE_AUTHENTICATOR if value.len() != 16 => {
                "Message-Authenticator is not 16 bytes"
            }
            types::MESSAGE_AUTHENTICATOR if self.signature_at.replace(at).is_some() => {
                "two Message-Authenticators"
            }
            _ => {
                self.has_proxy_state |= kind == types::PROXY_STATE;
                self.has_eap_message |= kind == types::EAP_MESSAGE;
                if kind == types::CALLING_STATION_ID {
                    self.calling_station_id = Some(value);
                }
                return Ok(());
            }
        };
        Err(MalformedPacket(fault))
    }

    /// The packet without any padding.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn attributes(&self) -> AttributeIter<'a> {
        AttributeIter(self.bytes.get(HEADER_LEN..).unwrap_or_default())
    }

    pub fn attribute(&self, kind: u8) -> Option<&'a [u8]> {
        self.attribute_values(kind).next()
    }

    pub fn integer_attribute(&self, kind: u8) -> Option<u32> {
        self.attribute(kind)?.try_into().ok().map(u32::from_be_bytes)
    }

    pub fn attribute_values(&self, kind: u8) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.attributes().filter(move |(found, _)| *found == kind).map(|(_, value)| value)
    }
}

/// Types and values, in order.
pub struct AttributeIter<'a>(pub(super) &'a [u8]);

impl<'a> Iterator for AttributeIter<'a> {
    type Item = (u8, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let [kind, length, rest @ ..] = self.0 else { return None };
        let (value, rest) = rest.split_at_checked(usize::from(*length).checked_sub(2)?)?;
        self.0 = rest;
        Some((*kind, value))
    }
}
