//! Parses a RADIUS packet in place, without copying or allocating.

use super::layout::{ATTRIBUTE_HEADER_LEN, MESSAGE_AUTHENTICATOR_LEN};
use super::{Authenticator, HEADER_LEN, MAX_PACKET_LEN, PacketCode, types};

/// A packet whose lengths have all been checked. The attributes that nearly every request needs
/// are picked out while parsing, so that reading them takes no second pass.
#[derive(Clone, Copy)]
pub struct Packet<'a> {
    bytes: &'a [u8],
    pub code: PacketCode,
    pub identifier: u8,
    pub authenticator: &'a Authenticator,
    pub user_name: Option<&'a [u8]>,
    /// The User-Password as it was sent, still encrypted.
    pub user_password: Option<&'a [u8]>,
    pub state: Option<&'a [u8]>,
    /// The last Calling-Station-Id, if the packet has several.
    pub calling_station_id: Option<&'a [u8]>,
    pub has_proxy_state: bool,
    pub has_eap_message: bool,
    /// The offset of the value of Message-Authenticator from the start of the packet.
    pub(super) message_authenticator_offset: Option<usize>,
}

/// A packet breaks the rules of RADIUS. The text is for events and messages, and says how.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct MalformedPacket(pub &'static str);

impl<'a> Packet<'a> {
    pub fn parse(datagram: &'a [u8]) -> Result<Self, MalformedPacket> {
        let Some([code, identifier, length_high, length_low, authenticator @ ..]) =
            datagram.first_chunk::<HEADER_LEN>()
        else {
            return Err(MalformedPacket("shorter than a RADIUS header"));
        };
        let length = usize::from(u16::from_be_bytes([*length_high, *length_low]));
        if !(HEADER_LEN..=MAX_PACKET_LEN).contains(&length) {
            return Err(MalformedPacket("the Length field is outside 20 to 4096"));
        }
        // RFC 2865 section 3: octets past Length are padding.
        let Some(bytes) = datagram.get(..length) else {
            return Err(MalformedPacket("shorter than its Length field"));
        };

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
            message_authenticator_offset: None,
        };
        let mut attributes = packet.attributes();
        while let Some((attribute_type, value)) = attributes.next() {
            let value_offset = length - attributes.unread.len() - value.len();
            packet.record_attribute(attribute_type, value, value_offset)?;
        }
        if !attributes.unread.is_empty() {
            return Err(MalformedPacket("an attribute's length is impossible"));
        }
        Ok(packet)
    }

    /// Stores an attribute in its field, if it has one, and refuses ambiguous repetitions.
    fn record_attribute(
        &mut self,
        attribute_type: u8,
        value: &'a [u8],
        value_offset: usize,
    ) -> Result<(), MalformedPacket> {
        match attribute_type {
            types::USER_NAME => set_once(&mut self.user_name, value, "two different User-Names")?,
            types::USER_PASSWORD => set_once(&mut self.user_password, value, "two User-Passwords")?,
            types::STATE => set_once(&mut self.state, value, "two different States")?,
            types::MESSAGE_AUTHENTICATOR => {
                if value.len() != MESSAGE_AUTHENTICATOR_LEN {
                    return Err(MalformedPacket("Message-Authenticator is not 16 bytes"));
                }
                if self.message_authenticator_offset.replace(value_offset).is_some() {
                    return Err(MalformedPacket("two Message-Authenticators"));
                }
            }
            types::CALLING_STATION_ID => self.calling_station_id = Some(value),
            types::PROXY_STATE => self.has_proxy_state = true,
            types::EAP_MESSAGE => self.has_eap_message = true,
            _ => {}
        }
        Ok(())
    }

    /// Returns the whole packet, without any padding.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn attributes(&self) -> AttributeIter<'a> {
        AttributeIter { unread: self.bytes.get(HEADER_LEN..).unwrap_or_default() }
    }

    /// Returns the value of the first attribute of a type.
    pub fn attribute(&self, attribute_type: u8) -> Option<&'a [u8]> {
        self.attribute_values(attribute_type).next()
    }

    /// Returns the value of the first attribute of a type, if it is a 32-bit integer.
    pub fn integer_attribute(&self, attribute_type: u8) -> Option<u32> {
        self.attribute(attribute_type)?.try_into().ok().map(u32::from_be_bytes)
    }

    /// Returns the values of all attributes of a type, in order.
    pub fn attribute_values(&self, wanted_type: u8) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.attributes()
            .filter(move |(attribute_type, _)| *attribute_type == wanted_type)
            .map(|(_, value)| value)
    }
}

/// Stores `value`, and fails if `field` already holds a different one. Given two names or
/// passwords, a proxy might act on one while we act on the other.
#[inline]
fn set_once<'a>(
    field: &mut Option<&'a [u8]>,
    value: &'a [u8],
    conflict: &'static str,
) -> Result<(), MalformedPacket> {
    match field.replace(value) {
        Some(previous) if previous != value => Err(MalformedPacket(conflict)),
        _ => Ok(()),
    }
}

/// Yields the Type and Value of each attribute. It stops before one whose Length is impossible.
pub struct AttributeIter<'a> {
    pub(super) unread: &'a [u8],
}

impl<'a> Iterator for AttributeIter<'a> {
    type Item = (u8, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let [attribute_type, length, rest @ ..] = self.unread else { return None };
        let value_len = usize::from(*length).checked_sub(ATTRIBUTE_HEADER_LEN)?;
        let (value, rest) = rest.split_at_checked(value_len)?;
        self.unread = rest;
        Some((*attribute_type, value))
    }
}
