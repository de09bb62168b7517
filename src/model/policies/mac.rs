//! The records of MAC authentication bypass (MAB), which admits devices such as printers by their
//! MAC address alone.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, UniqueKey};

/// The number of hexadecimal digits in each half of an address.
const DIGITS_PER_HALF: usize = 6;

/// One MAC address, or a wildcard for every address of one vendor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MacAddress {
    /// The first three bytes, which identify the vendor.
    vendor: [u8; 3],
    /// The last three bytes, or `None` in a wildcard.
    #[serde(rename = "rest")]
    device: Option<[u8; 3]>,
}

impl MacAddress {
    /// Parses one address as devices write it: in either case, and grouped in any way by colons,
    /// dashes, dots or spaces.
    pub fn parse(text: &[u8]) -> Option<Self> {
        Self::parse_pattern(text).filter(|address| address.device.is_some())
    }

    /// Parses an address or a wildcard. A wildcard is a vendor's three bytes, either alone or
    /// followed by six `x`s.
    pub fn parse_pattern(text: &[u8]) -> Option<Self> {
        let mut digits = text.trim_ascii().iter().copied().filter(|byte| !b":-. ".contains(byte));
        let vendor = read_half(&mut digits)?;

        let remaining = digits.clone().count();
        if remaining != 0 && remaining != DIGITS_PER_HALF {
            return None;
        }
        // This is also true if no digits remain.
        let is_wildcard = digits.clone().all(|digit| digit.eq_ignore_ascii_case(&b'x'));
        let device = if is_wildcard { None } else { Some(read_half(&mut digits)?) };
        Some(Self { vendor, device })
    }

    /// Returns the six bytes of the address. The last three of a wildcard are zero.
    pub fn octets(self) -> [u8; 6] {
        let [first, second, third] = self.vendor;
        let [fourth, fifth, sixth] = self.device.unwrap_or_default();
        [first, second, third, fourth, fifth, sixth]
    }

    /// Returns the wildcard that covers this address.
    pub fn vendor_wildcard(self) -> Self {
        Self { device: None, ..self }
    }
}

/// Reads three bytes from the next six hexadecimal digits.
fn read_half(digits: &mut impl Iterator<Item = u8>) -> Option<[u8; 3]> {
    let mut bytes = [0; 3];
    for byte in &mut bytes {
        let high = char::from(digits.next()?).to_digit(16)?;
        let low = char::from(digits.next()?).to_digit(16)?;
        *byte = (high * 16 + low) as u8;
    }
    Some(bytes)
}

impl fmt::Display for MacAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for byte in self.vendor {
            write!(f, "{byte:02x}:")?;
        }
        match self.device {
            Some([fourth, fifth, sixth]) => write!(f, "{fourth:02x}:{fifth:02x}:{sixth:02x}"),
            None => f.write_str("xx:xx:xx"),
        }
    }
}

/// A device, or all the devices of one vendor, that may be admitted by MAC address.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct MacDevice {
    pub id: Id<Self>,
    pub name: String,
    pub address: MacAddress,
    pub description: String,
}

impl Record for MacDevice {
    const NOUN: &'static str = "MAC device";
    const MAX_RECORDS: usize = 1_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "address", value: self.address.to_string().into() })
    }
}

/// A group of MAC devices, which a RADIUS policy can admit.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct MacGroup {
    pub id: Id<Self>,
    pub name: String,
    /// The number or name of the VLAN for the group's members.
    #[serde(default)]
    pub vlan: Option<String>,
}

impl Record for MacGroup {
    const NOUN: &'static str = "MAC group";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

/// Puts one MAC device in one MAC group.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct MacMembership {
    pub id: Id<Self>,
    pub group: Id<MacGroup>,
    pub device: Id<MacDevice>,
}

impl Record for MacMembership {
    const NOUN: &'static str = "MAC group membership";
    const MAX_RECORDS: usize = 5_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "device", value: format!("{} {}", self.group, self.device).into() })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.group.link(), self.device.link()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn normalize(text: &str) -> Option<String> {
        MacAddress::parse_pattern(text.as_bytes()).map(|address| address.to_string())
    }

    #[test]
    fn every_spelling_gives_the_same_address() {
        for text in [
            "AABBCC0DEEFF",
            "aa:bb:cc:0d:ee:ff",
            "AA-BB-CC-0D-EE-FF",
            "aabb.cc0d.eeff",
            "aabbcc-0deeff",
        ] {
            assert_eq!(normalize(text).unwrap(), "aa:bb:cc:0d:ee:ff");
        }
    }

    #[test]
    fn a_vendor_prefix_is_a_pattern_but_not_an_address() {
        for text in ["11:22:3A", "11223a", "11:22:3a:xx:xx:xx", "11223AXXXXXX"] {
            assert_eq!(normalize(text).unwrap(), "11:22:3a:xx:xx:xx");
            assert_eq!(MacAddress::parse(text.as_bytes()), None);
        }
    }

    #[test]
    fn other_text_is_refused() {
        for text in
            ["", "1122", "11223344", "112233xx", "1122334455xx", "aabbccddeeff00", "gabbccddeeff"]
        {
            assert_eq!(normalize(text), None, "{text}");
        }
    }
}
