//! One RADIUS accounting record (RFC 2866 and RFC 2869): read from a packet, written to the log,
//! and read back from the log after a crash.

use std::net::IpAddr;

use serde::Deserialize;
use sha2::{Digest, Sha256};
use smol_str::SmolStr;

use crate::audit::{JsonLineWriter, Protocol};
use crate::model::{RadiusClient, SessionAttributes, Timestamp};
use crate::wire::radius::{Packet, types};
use crate::wire::text;

/// A session key is this much of a digest. In Base64 it is short enough for a `SmolStr` to hold
/// without allocating.
const SESSION_KEY_BYTES: usize = 16;
const SESSION_KEY_BASE64_LEN: usize = 22;
/// Separates the device from the session id in a key's digest. UTF-8 never contains this byte.
const SESSION_KEY_SEPARATOR: u8 = 0xff;

#[derive(Clone, Deserialize)]
pub struct RadiusAccountingRecord {
    /// The time at which the record arrived.
    #[serde(skip)]
    pub time: Timestamp,
    #[serde(rename = "type")]
    pub status: AcctStatusType,
    #[serde(flatten)]
    pub details: SessionAttributes,
    /// Acct-Delay-Time, which is how long the device has been trying to send the record.
    #[serde(default, rename = "delay")]
    delay_seconds: u32,
    #[serde(skip)]
    nas_port: Option<u32>,
    #[serde(skip)]
    terminate_cause: Option<u32>,
}

/// The value of Acct-Status-Type (RFC 2866 section 5.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AcctStatusType {
    Start,
    Stop,
    Interim,
    /// Accounting-On: the device has started, so its earlier sessions are over.
    On,
    /// Accounting-Off: the device is shutting down.
    Off,
    /// Any other value. Such a record is logged, and changes no session.
    Other,
}

impl AcctStatusType {
    pub(super) const START_VALUE: u32 = 1;
    pub(super) const STOP_VALUE: u32 = 2;
    pub(super) const INTERIM_VALUE: u32 = 3;
    pub(super) const ON_VALUE: u32 = 7;
    pub(super) const OFF_VALUE: u32 = 8;

    fn from_value(value: u32) -> Self {
        match value {
            Self::START_VALUE => Self::Start,
            Self::STOP_VALUE => Self::Stop,
            Self::INTERIM_VALUE => Self::Interim,
            Self::ON_VALUE => Self::On,
            Self::OFF_VALUE => Self::Off,
            _ => Self::Other,
        }
    }

    /// Returns the name that the log uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Start => "start",
            Self::Stop => "stop",
            Self::Interim => "interim",
            Self::On => "on",
            Self::Off => "off",
            Self::Other => "other",
        }
    }
}

impl RadiusAccountingRecord {
    /// Reads an Accounting-Request. Returns `None` if it has no Acct-Status-Type.
    pub fn from_packet(
        request: &Packet<'_>,
        client: &RadiusClient,
        source: IpAddr,
        time: Timestamp,
    ) -> Option<Self> {
        let mut values = FirstAttributeValues([None; _]);
        values.read(request);
        let status = AcctStatusType::from_value(values.integer(types::ACCT_STATUS_TYPE)?);
        let details = SessionAttributes {
            client_id: client.id,
            client: client.name.as_str().into(),
            address: Some(source.to_canonical()),
            nas_address: values.address(types::NAS_IP_ADDRESS, types::NAS_IPV6_ADDRESS),
            nas_identifier: values.text(types::NAS_IDENTIFIER),
            session_id: values.text(types::ACCT_SESSION_ID),
            username: values.text(types::USER_NAME),
            raw_session_id: values.hex_unless_plain_text(types::ACCT_SESSION_ID),
            raw_username: values.hex_unless_plain_text(types::USER_NAME),
            calling_station: values.text(types::CALLING_STATION_ID),
            called_station: values.text(types::CALLED_STATION_ID),
            framed_address: values.address(types::FRAMED_IP_ADDRESS, types::FRAMED_IPV6_ADDRESS),
            seconds: values.integer(types::ACCT_SESSION_TIME).unwrap_or(0),
            input_octets: values.octets(types::ACCT_INPUT_GIGAWORDS, types::ACCT_INPUT_OCTETS),
            output_octets: values.octets(types::ACCT_OUTPUT_GIGAWORDS, types::ACCT_OUTPUT_OCTETS),
        };
        Some(Self {
            time,
            status,
            details,
            delay_seconds: values.integer(types::ACCT_DELAY_TIME).unwrap_or(0),
            nas_port: values.integer(types::NAS_PORT),
            terminate_cause: values.integer(types::ACCT_TERMINATE_CAUSE),
        })
    }

    /// Returns when the reported event happened. This goes by our clock, not by Event-Timestamp,
    /// since a device's own clock is often wrong.
    pub(super) fn event_time(&self) -> Timestamp {
        self.time.minus_seconds(self.delay_seconds.into())
    }

    /// Returns when the session began, going by its Acct-Session-Time.
    pub(super) fn session_start_time(&self) -> Timestamp {
        self.event_time().minus_seconds(self.details.seconds.into())
    }

    /// Returns the key that all records of one session share: a digest of the client, the device
    /// and the Acct-Session-Id. One client may stand for many devices, each with its own ids.
    pub(super) fn session_key(&self) -> SmolStr {
        let mut hasher = Sha256::new_with_prefix(self.details.client_id.number().to_be_bytes());
        match self.identifying_address() {
            Some(IpAddr::V4(address)) => hasher.update(address.octets()),
            Some(IpAddr::V6(address)) => hasher.update(address.octets()),
            None => hasher.update(&*self.details.nas_identifier),
        }
        hasher.update([SESSION_KEY_SEPARATOR]);
        hasher.update(&*self.details.session_id);
        let digest = hasher.finalize();

        let key_bytes = digest.first_chunk().unwrap_or(&[0; SESSION_KEY_BYTES]);
        let mut key_text = [0; SESSION_KEY_BASE64_LEN];
        data_encoding::BASE64_NOPAD.encode_mut_str(key_bytes, &mut key_text).into()
    }

    /// Returns the address that identifies the device, or `None` if its NAS-Identifier does.
    ///
    /// One device may send through several proxies, so the packet's source address counts only if
    /// the device does not say which it is.
    fn identifying_address(&self) -> Option<IpAddr> {
        let details = &self.details;
        if details.nas_address.is_none() && !details.nas_identifier.is_empty() {
            return None;
        }
        details.device_address().or(details.address)
    }

    /// Appends the record to `buffer` as one line of JSON.
    pub(super) fn write_log_line(&self, buffer: &mut Vec<u8>) {
        let details = &self.details;
        let mut line = JsonLineWriter::start(buffer, self.time);
        line.static_text("protocol", Protocol::Radius.name());
        line.static_text("type", self.status.name());
        line.text("username", &details.username);
        line.text("client", &details.client);
        line.number("client_id", details.client_id.number().into());
        line.text_if_not_empty("session_id", &details.session_id);
        line.text_if_not_empty("nas_identifier", &details.nas_identifier);
        line.text_if_not_empty("raw_session_id", &details.raw_session_id);
        line.text_if_not_empty("raw_username", &details.raw_username);
        line.text_if_not_empty("origin", &details.calling_station);
        line.text_if_not_empty("called_station", &details.called_station);
        if let Some(address) = details.address {
            line.address("address", address);
        }
        if let Some(address) = details.nas_address {
            line.address("nas_address", address);
        }
        if let Some(address) = details.framed_address {
            line.address("framed_address", address);
        }
        line.number("seconds", details.seconds.into());
        line.number("input_octets", details.input_octets);
        line.number("output_octets", details.output_octets);
        if let Some(port) = self.nas_port {
            line.number("nas_port", port.into());
        }
        if let Some(cause) = self.terminate_cause {
            line.number("terminate_cause", cause.into());
        }
        if self.delay_seconds > 0 {
            line.number("delay", self.delay_seconds.into());
        }
        line.finish();
    }

    /// Reads a line of the log. Returns `None` for a damaged line, or a TACACS+ record.
    pub(super) fn from_log_line(line: &[u8]) -> Option<Self> {
        let record: Self = serde_json::from_slice(line).ok()?;
        // A TACACS+ record has no `client_id`, so it gets the default id, which counts as new.
        if record.details.client_id.is_new() {
            return None;
        }
        Some(Self { time: JsonLineWriter::parse_time(line)?, ..record })
    }
}

/// The first value of each attribute in a packet, indexed by attribute type, so that the packet is
/// walked only once.
struct FirstAttributeValues<'a>([Option<&'a [u8]>; 256]);

impl<'a> FirstAttributeValues<'a> {
    fn read(&mut self, packet: &Packet<'a>) {
        for (attribute_type, value) in packet.attributes() {
            if let Some(slot) = self.0.get_mut(usize::from(attribute_type)) {
                slot.get_or_insert(value);
            }
        }
    }

    fn bytes(&self, attribute_type: u8) -> Option<&'a [u8]> {
        *self.0.get(usize::from(attribute_type))?
    }

    fn integer(&self, attribute_type: u8) -> Option<u32> {
        let bytes = self.bytes(attribute_type)?.try_into().ok()?;
        Some(u32::from_be_bytes(bytes))
    }

    fn text(&self, attribute_type: u8) -> SmolStr {
        SmolStr::new(text::decode_c_string(self.bytes(attribute_type).unwrap_or_default()))
    }

    /// Returns the value in hexadecimal if [`Self::text`] does not preserve its bytes, and otherwise
    /// an empty string. A Disconnect-Request has to repeat the device's exact bytes.
    fn hex_unless_plain_text(&self, attribute_type: u8) -> SmolStr {
        match self.bytes(attribute_type) {
            Some(bytes) if text::decode_c_string(bytes).as_bytes() != bytes => {
                data_encoding::HEXLOWER.encode(bytes).into()
            }
            _ => SmolStr::default(),
        }
    }

    /// Joins a 32-bit octet counter and the number of times it wrapped (RFC 2869 section 5.1).
    fn octets(&self, gigawords_type: u8, octets_type: u8) -> u64 {
        let gigawords = u64::from(self.integer(gigawords_type).unwrap_or(0));
        let octets = u64::from(self.integer(octets_type).unwrap_or(0));
        (gigawords << 32) | octets
    }

    /// Returns the IPv4 attribute's address, or else the IPv6 attribute's.
    fn address(&self, ipv4_type: u8, ipv6_type: u8) -> Option<IpAddr> {
        if let Some(ipv4) = self.integer(ipv4_type) {
            return Some(IpAddr::from(ipv4.to_be_bytes()));
        }
        let ipv6: [u8; 16] = self.bytes(ipv6_type)?.try_into().ok()?;
        Some(IpAddr::from(ipv6))
    }
}
