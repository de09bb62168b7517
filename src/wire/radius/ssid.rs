//! Finds the name of the Wi-Fi network in an Access-Request, wherever the access point put it.

use std::net::Ipv6Addr;

use super::{AttributeId, Packet, VendorFormat, types};

const CISCO_AV_PAIR: AttributeId = vendor_attribute(9, 1);
/// Aruba-Essid-Name, Fortinet-SSID and Ruckus-SSID.
const SSID_ATTRIBUTES: [AttributeId; 3] =
    [vendor_attribute(14823, 5), vendor_attribute(12356, 7), vendor_attribute(25053, 3)];
/// The length of a MAC address that is written with colons, such as `00:11:22:aa:bb:cc`.
const MAC_WITH_COLONS_LEN: usize = 17;

const fn vendor_attribute(vendor: u32, number: u32) -> AttributeId {
    AttributeId::Vendor { vendor, format: VendorFormat::RECOMMENDED, number }
}

impl<'a> Packet<'a> {
    /// Returns the SSID, or `None` if the request does not give one. A vendor's own attribute comes
    /// first, since it holds nothing else that could be mistaken for the SSID.
    pub fn ssid(&self) -> Option<&'a [u8]> {
        let mut ssid = None;
        if self.attribute(types::VENDOR_SPECIFIC).is_some() {
            ssid = SSID_ATTRIBUTES.iter().find_map(|id| id.values_in(self).next()).or_else(|| {
                CISCO_AV_PAIR.values_in(self).find_map(|pair| pair.strip_prefix(b"ssid="))
            });
        }
        let ssid = ssid.or_else(|| ssid_in_station_id(self.attribute(types::CALLED_STATION_ID)?));
        ssid.filter(|ssid| !ssid.is_empty())
    }
}

/// Returns what follows the access point's address or name, and a colon (RFC 3580 section 3.20).
/// Both the address and the SSID may have colons of their own.
fn ssid_in_station_id(station_id: &[u8]) -> Option<&[u8]> {
    if let Some((address, rest)) = station_id.split_at_checked(MAC_WITH_COLONS_LEN)
        && is_mac_with_colons(address)
    {
        return rest.strip_prefix(b":");
    }
    let colon = station_id.iter().position(|byte| *byte == b':')?;
    // A VPN gateway sends its own address here.
    let is_ipv6 = str::from_utf8(station_id).is_ok_and(|text| text.parse::<Ipv6Addr>().is_ok());
    if is_ipv6 { None } else { station_id.get(colon + 1..) }
}

fn is_mac_with_colons(text: &[u8]) -> bool {
    text.split(|byte| *byte == b':')
        .all(|pair| pair.len() == 2 && pair.iter().all(u8::is_ascii_hexdigit))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ssid_follows_any_spelling_of_the_access_point() {
        for (station_id, expected) in [
            ("00-11-22-AA-BB-CC:corp", Some("corp")),
            ("00:11:22:aa:bb:cc:corp", Some("corp")),
            ("001122aabbcc:corp", Some("corp")),
            ("0011.22aa.bbcc:corp", Some("corp")),
            ("lobby-ap:corp", Some("corp")),
            ("00-11-22-AA-BB-CC:guest:corp", Some("guest:corp")),
            ("00:11:22:aa:bb:cc:ab:corp", Some("ab:corp")),
            ("00:11:22:aa:bb:cc", None),
            ("00-11-22-AA-BB-CC", None),
            ("2001:db8::1", None),
            ("corp", None),
        ] {
            let ssid = ssid_in_station_id(station_id.as_bytes());
            assert_eq!(ssid, expected.map(str::as_bytes), "{station_id}");
        }
    }
}
