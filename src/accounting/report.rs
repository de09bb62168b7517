//! One RADIUS accounting record (RFC 2866 and 2869), from a packet or from the log.

use std::net::IpAddr;

use serde::Deserialize;
use sha2::{Digest, Sha256};
use smol_str::SmolStr;

use crate::audit::{JsonLineWriter, Protocol};
use crate::model::{RadiusClient, SessionAttributes, Timestamp};
use crate::wire::radius::{Packet, types};
use crate::wire::text;

#[derive(Clone, Deserialize)]
pub struct RadiusAccountingRecord {
    /// When it arrived.
    #[serde(skip)]
    pub time: Timestamp,
    #[serde(rename = "type")]
    pub status: AcctStatusType,
    #[serde(flatten)]
    #[serde(rename = "facts")]
    pub details: SessionAttributes,
    /// How long the device has been trying to send it, in seconds.
    #[serde(default)]
    delay: u32,
    #[serde(skip)]
    port: Option<u32>,
    #[serde(skip)]
    terminate_cause: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AcctStatusType {
    Start,
    Stop,
    Interim,
    On,
    Off,
    /// Logged, and no more.
    Other,
}

impl AcctStatusType {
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
    /// `None` if it has no Acct-Status-Type.
    pub fn from_packet(
        request: &Packet<'_>,
        client: &RadiusClient,
        from: IpAddr,
        time: Timestamp,
    ) -> Option<Self> {
        let mut values = [None; 256];
        for (kind, value) in request.attributes() {
            values.get_mut(usize::from(kind))?.get_or_insert(value);
        }
        let value = |kind: u8| values.get(usize::from(kind)).copied().flatten();
        let number = |kind| value(kind)?.try_into().ok().map(u32::from_be_bytes);
        let text = |kind| SmolStr::new(text::decode_c_string(value(kind).unwrap_or_default()));
        let octets = |high, low| {
            u64::from(number(high).unwrap_or(0)) << 32 | u64::from(number(low).unwrap_or(0))
        };
        let address = |v4, v6| {
            let v4 = number(v4).map(|number| IpAddr::from(number.to_be_bytes()));
            v4.or_else(|| <[u8; 16]>::try_from(value(v6)?).ok().map(IpAddr::from))
        };
        let raw = |kind| {
            let bytes =
                value(kind).filter(|bytes| text::decode_c_string(bytes).as_bytes() != *bytes);
            bytes.map(|bytes| data_encoding::HEXLOWER.encode(bytes).into()).unwrap_or_default()
        };
        let status = match number(types::ACCT_STATUS_TYPE)? {
            1 => AcctStatusType::Start,
            2 => AcctStatusType::Stop,
            3 => AcctStatusType::Interim,
            7 => AcctStatusType::On,
            8 => AcctStatusType::Off,
            _ => AcctStatusType::Other,
        };
        let facts = SessionAttributes {
            client_id: client.id,
            client: client.name.as_str().into(),
            address: Some(from.to_canonical()),
            nas_address: address(types::NAS_IP_ADDRESS, types::NAS_IPV6_ADDRESS),
            nas_identifier: text(types::NAS_IDENTIFIER),
            session_id: text(types::ACCT_SESSION_ID),
            username: text(types::USER_NAME),
            raw_session_id: raw(types::ACCT_SESSION_ID),
            raw_username: raw(types::USER_NAME),
            calling_station: text(types::CALLING_STATION_ID),
            called_station: text(types::CALLED_STATION_ID),
            framed_address: address(types::FRAMED_IP_ADDRESS, types::FRAMED_IPV6_ADDRESS),
            seconds: number(types::ACCT_SESSION_TIME).unwrap_or(0),
            input_octets: octets(types::ACCT_INPUT_GIGAWORDS, types::ACCT_INPUT_OCTETS),
            output_octets: octets(types::ACCT_OUTPUT_GIGAWORDS, types::ACCT_OUTPUT_OCTETS),
        };
        let delay = number(types::ACCT_DELAY_TIME).unwrap_or(0);
        let (port, terminate_cause) =
            (number(types::NAS_PORT), number(types::ACCT_TERMINATE_CAUSE));
        Some(Self { time, status, details: facts, delay, port, terminate_cause })
    }

    /// By our clock, since a device's own is often wrong.
    pub(super) fn happened(&self) -> Timestamp {
        self.time.minus_seconds(self.delay.into())
    }

    /// One client may stand for many devices, each with its own session ids. One device may send
    /// through several proxies, so the source counts only if it does not say which it is.
    pub(super) fn session_key(&self) -> SmolStr {
        let facts = &self.details;
        let mut digest = Sha256::new_with_prefix(facts.client_id.number().to_be_bytes());
        let source = facts
            .address
            .filter(|_| facts.nas_identifier.is_empty() || facts.nas_address.is_some());
        match facts.device_address().or(source) {
            Some(IpAddr::V4(address)) => digest.update(address.octets()),
            Some(IpAddr::V6(address)) => digest.update(address.octets()),
            None => digest.update(&*facts.nas_identifier),
        }
        let digest = digest.chain_update([0xff]).chain_update(&*facts.session_id).finalize();
        let (short, mut text) = (digest.first_chunk().unwrap_or(&[0; 16]), [0; 22]);
        data_encoding::BASE64_NOPAD.encode_mut_str(short, &mut text).into()
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let (mut line, facts) = (JsonLineWriter::start(out, self.time), &self.details);
        line.static_text("protocol", Protocol::Radius.name());
        line.static_text("type", self.status.name());
        line.text("username", &facts.username);
        line.text("client", &facts.client);
        line.number("client_id", facts.client_id.number().into());
        line.text_if_not_empty("session_id", &facts.session_id);
        line.text_if_not_empty("nas_identifier", &facts.nas_identifier);
        line.text_if_not_empty("raw_session_id", &facts.raw_session_id);
        line.text_if_not_empty("raw_username", &facts.raw_username);
        line.text_if_not_empty("origin", &facts.calling_station);
        line.text_if_not_empty("called_station", &facts.called_station);
        for (name, address) in [
            ("address", facts.address),
            ("nas_address", facts.nas_address),
            ("framed_address", facts.framed_address),
        ] {
            address.into_iter().for_each(|address| line.address(name, address));
        }
        line.number("seconds", facts.seconds.into());
        line.number("input_octets", facts.input_octets);
        line.number("output_octets", facts.output_octets);
        let delay = Some(self.delay).filter(|delay| *delay > 0);
        for (name, number) in
            [("nas_port", self.port), ("terminate_cause", self.terminate_cause), ("delay", delay)]
        {
            number.into_iter().for_each(|number| line.number(name, number.into()));
        }
        line.finish();
    }

    /// `None` for a line of another protocol.
    pub(super) fn decode(line: &[u8]) -> Option<Self> {
        let report: Self = serde_json::from_slice(line).ok()?;
        let time =
            JsonLineWriter::parse_time(line).filter(|_| !report.details.client_id.is_new())?;
        Some(Self { time, ..report })
    }
}
