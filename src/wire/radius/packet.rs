//! Reads a packet in place, without copying or allocating.

use super::{Authenticator, Code, HEADER, MAX_PACKET, types};

/// A packet whose lengths have all been checked.
#[derive(Clone, Copy)]
pub struct Packet<'a> {
    bytes: &'a [u8],
    pub code: Code,
    pub identifier: u8,
    pub authenticator: &'a Authenticator,
    pub user_name: Option<&'a [u8]>,
    pub user_password: Option<&'a [u8]>,
    pub state: Option<&'a [u8]>,
    pub calling_station: Option<&'a [u8]>,
    pub has_proxy_state: bool,
    pub has_eap: bool,
    /// Where the value of Message-Authenticator starts.
    pub(super) signature_at: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed(pub &'static str);

impl<'a> Packet<'a> {
    pub fn parse(datagram: &'a [u8]) -> Result<Self, Malformed> {
        let Some(([code, identifier, high, low, authenticator @ ..], _)) =
            datagram.split_first_chunk::<HEADER>()
        else {
            return Err(Malformed("shorter than a RADIUS header"));
        };
        let length = usize::from(u16::from_be_bytes([*high, *low]));
        if !(HEADER..=MAX_PACKET).contains(&length) {
            return Err(Malformed("the Length field is outside 20 to 4096"));
        }
        // RFC 2865 section 3: octets past Length are padding.
        let bytes = datagram.get(..length).ok_or(Malformed("shorter than its Length field"))?;
        let mut packet = Self {
            bytes,
            code: Code(*code),
            identifier: *identifier,
            authenticator,
            user_name: None,
            user_password: None,
            state: None,
            calling_station: None,
            has_proxy_state: false,
            has_eap: false,
            signature_at: None,
        };
        let mut rest = packet.attributes();
        while let Some((kind, value)) = rest.next() {
            packet.note(kind, value, length - rest.0.len() - value.len())?;
        }
        match rest.0 {
            [] => Ok(packet),
            _ => Err(Malformed("an attribute's length is impossible")),
        }
    }

    fn note(&mut self, kind: u8, value: &'a [u8], at: usize) -> Result<(), Malformed> {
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
                self.has_eap |= kind == types::EAP_MESSAGE;
                if kind == types::CALLING_STATION_ID {
                    self.calling_station = Some(value);
                }
                return Ok(());
            }
        };
        Err(Malformed(fault))
    }

    /// The packet without any padding.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn attributes(&self) -> Attributes<'a> {
        Attributes(self.bytes.get(HEADER..).unwrap_or_default())
    }

    pub fn value(&self, kind: u8) -> Option<&'a [u8]> {
        self.values(kind).next()
    }

    pub fn number(&self, kind: u8) -> Option<u32> {
        self.value(kind)?.try_into().ok().map(u32::from_be_bytes)
    }

    pub fn values(&self, kind: u8) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.attributes().filter(move |(found, _)| *found == kind).map(|(_, value)| value)
    }
}

/// Types and values, in order.
pub struct Attributes<'a>(pub(super) &'a [u8]);

impl<'a> Iterator for Attributes<'a> {
    type Item = (u8, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let [kind, length, rest @ ..] = self.0 else { return None };
        let (value, rest) = rest.split_at_checked(usize::from(*length).checked_sub(2)?)?;
        self.0 = rest;
        Some((*kind, value))
    }
}
