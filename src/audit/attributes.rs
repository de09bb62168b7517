//! The attributes of an Access-Request that its event records, so that the request can be replayed.
//!
//! They are the ones that policies usually match on. None of them can hold a secret.

use std::borrow::Cow;
use std::net::Ipv4Addr;

use serde::Deserialize;

use super::json::JsonLineWriter;
use crate::wire::radius::{
    AttributeId, EncodedAttribute, HEADER_LEN, Packet, PacketCode, VendorFormat, types,
};

/// A rebuilt request carries its SSID in Aruba-Essid-Name, which is where it is looked for first.
const SSID_CARRIER: AttributeId =
    AttributeId::Vendor { vendor: 14823, format: VendorFormat::RECOMMENDED, number: 5 };

/// The recorded attributes of one request. A field is `None` if the request did not have it.
#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct LoggedAttributes<'a> {
    #[serde(rename = "SSID")]
    pub ssid: Option<Cow<'a, str>>,
    #[serde(rename = "Called-Station-Id")]
    called_station_id: Option<Cow<'a, str>>,
    #[serde(rename = "NAS-Identifier")]
    nas_identifier: Option<Cow<'a, str>>,
    #[serde(rename = "NAS-IP-Address")]
    nas_ip_address: Option<Ipv4Addr>,
    #[serde(rename = "NAS-Port-Type")]
    nas_port_type: Option<u32>,
    #[serde(rename = "Service-Type")]
    pub service_type: Option<u32>,
}

impl<'a> LoggedAttributes<'a> {
    /// The standard attributes that are recorded.
    pub const TYPES: [u8; 5] = [
        types::CALLED_STATION_ID,
        types::NAS_IDENTIFIER,
        types::NAS_IP_ADDRESS,
        types::NAS_PORT_TYPE,
        types::SERVICE_TYPE,
    ];

    /// Picks the attributes out of a request, without allocating. Returns `None` if they cannot be
    /// recorded exactly, because one is repeated, has the wrong length or is not UTF-8.
    pub fn from_request(request: &Packet<'a>) -> Option<Self> {
        let mut logged = Self::default();
        let mut may_have_ssid = false;
        for (attribute_type, value) in request.attributes() {
            let is_repeated = match attribute_type {
                types::CALLED_STATION_ID => {
                    may_have_ssid = true;
                    logged.called_station_id.replace(as_text(value)?).is_some()
                }
                types::NAS_IDENTIFIER => logged.nas_identifier.replace(as_text(value)?).is_some(),
                types::NAS_IP_ADDRESS => {
                    logged.nas_ip_address.replace(as_number(value)?.into()).is_some()
                }
                types::NAS_PORT_TYPE => logged.nas_port_type.replace(as_number(value)?).is_some(),
                types::SERVICE_TYPE => logged.service_type.replace(as_number(value)?).is_some(),
                types::VENDOR_SPECIFIC => {
                    may_have_ssid = true;
                    false
                }
                _ => false,
            };
            if is_repeated {
                return None;
            }
        }
        if may_have_ssid && let Some(ssid) = request.ssid() {
            logged.ssid = Some(as_text(ssid)?);
        }
        Some(logged)
    }

    /// Builds an Access-Request with these attributes, for policies to match. It is never sent.
    /// Returns `None` if a value is too long for an attribute.
    pub fn to_request(&self, calling_station_id: &str) -> Option<Vec<u8>> {
        let mut request = vec![0; HEADER_LEN];
        let mut add = |id, value: &[u8]| {
            request.extend(EncodedAttribute::unencrypted(id, value).ok()?.bytes());
            Some(())
        };
        let texts = [
            (types::CALLED_STATION_ID, self.called_station_id.as_deref()),
            (types::NAS_IDENTIFIER, self.nas_identifier.as_deref()),
            (types::CALLING_STATION_ID, Some(calling_station_id).filter(|id| !id.is_empty())),
        ];
        for (attribute_type, text) in texts {
            if let Some(text) = text {
                add(AttributeId::Standard(attribute_type), text.as_bytes())?;
            }
        }
        let numbers = [
            (types::NAS_IP_ADDRESS, self.nas_ip_address.map(u32::from)),
            (types::NAS_PORT_TYPE, self.nas_port_type),
            (types::SERVICE_TYPE, self.service_type),
        ];
        for (attribute_type, number) in numbers {
            if let Some(number) = number {
                add(AttributeId::Standard(attribute_type), &number.to_be_bytes())?;
            }
        }
        // An empty SSID reads as none, whatever Called-Station-Id holds.
        add(SSID_CARRIER, self.ssid.as_deref().unwrap_or("").as_bytes())?;

        let [length_high, length_low] = u16::try_from(request.len()).ok()?.to_be_bytes();
        let identifier = 0;
        *request.first_chunk_mut()? =
            [PacketCode::ACCESS_REQUEST.0, identifier, length_high, length_low];
        Some(request)
    }

    pub(super) fn encode(&self, object: &mut JsonLineWriter<'_>) {
        if let Some(ssid) = &self.ssid {
            object.text("SSID", ssid);
        }
        if let Some(station) = &self.called_station_id {
            object.text("Called-Station-Id", station);
        }
        if let Some(identifier) = &self.nas_identifier {
            object.text("NAS-Identifier", identifier);
        }
        if let Some(address) = self.nas_ip_address {
            object.address("NAS-IP-Address", address.into());
        }
        if let Some(port_type) = self.nas_port_type {
            object.number("NAS-Port-Type", port_type.into());
        }
        if let Some(service_type) = self.service_type {
            object.number("Service-Type", service_type.into());
        }
    }
}

fn as_text(value: &[u8]) -> Option<Cow<'_, str>> {
    str::from_utf8(value).ok().map(Cow::Borrowed)
}

fn as_number(value: &[u8]) -> Option<u32> {
    value.try_into().ok().map(u32::from_be_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Timestamp;

    fn request_with(attributes: &[(u8, &[u8])]) -> Vec<u8> {
        let mut request = vec![0; HEADER_LEN];
        for (attribute_type, value) in attributes {
            request.extend([*attribute_type, 2 + value.len() as u8]);
            request.extend(*value);
        }
        request[3] = request.len() as u8;
        request
    }

    fn written_and_read_back(logged: &LoggedAttributes<'_>) -> LoggedAttributes<'static> {
        let mut buffer = Vec::new();
        let mut line = JsonLineWriter::start(&mut buffer, Timestamp::default());
        line.object("attributes", |object| logged.encode(object));
        line.finish();
        let line: serde_json::Value = serde_json::from_slice(&buffer).unwrap();
        serde_json::from_value(line["attributes"].clone()).unwrap()
    }

    #[test]
    fn a_request_that_is_rebuilt_from_its_event_has_the_same_attributes() {
        let wireless = request_with(&[
            (types::CALLED_STATION_ID, b"00-11-22-33-44-55:\"corp\""),
            (types::NAS_IDENTIFIER, b"lobby\0"),
            (types::NAS_IP_ADDRESS, &[192, 0, 2, 1]),
            (types::NAS_PORT_TYPE, &[0, 0, 0, 19]),
            (types::SERVICE_TYPE, &[0, 0, 0, 2]),
        ]);
        let cisco = request_with(&[(types::VENDOR_SPECIFIC, b"\0\0\0\x09\x01\x0bssid=corp")]);
        for request in [wireless, cisco, request_with(&[])] {
            let original = Packet::parse(&request).unwrap();
            let logged = LoggedAttributes::from_request(&original).unwrap();

            let rebuilt = written_and_read_back(&logged).to_request("").unwrap();
            let rebuilt = Packet::parse(&rebuilt).unwrap();

            assert_eq!(rebuilt.ssid(), original.ssid());
            for attribute_type in LoggedAttributes::TYPES {
                assert_eq!(rebuilt.attribute(attribute_type), original.attribute(attribute_type));
            }
        }
    }

    #[test]
    fn attributes_that_cannot_be_recorded_exactly_are_not_recorded() {
        for request in [
            request_with(&[(types::NAS_IDENTIFIER, b"one"), (types::NAS_IDENTIFIER, b"two")]),
            request_with(&[(types::NAS_IDENTIFIER, b"caf\xe9")]),
            request_with(&[(types::SERVICE_TYPE, &[2])]),
        ] {
            assert_eq!(LoggedAttributes::from_request(&Packet::parse(&request).unwrap()), None);
        }
    }
}
