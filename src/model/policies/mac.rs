//! Devices that are let in by their MAC address, and their groups.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, UniqueKey};

/// An address, or every address of one vendor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MacAddress {
    vendor: [u8; 3],
    rest: Option<[u8; 3]>,
}

impl MacAddress {
    /// One address, grouped and in either case as devices write it.
    pub fn parse(text: &[u8]) -> Option<Self> {
        Self::parse_pattern(text).filter(|mac| mac.rest.is_some())
    }

    /// Also a vendor's prefix, alone or followed by `x`s.
    pub fn parse_pattern(text: &[u8]) -> Option<Self> {
        let mut digits = text.trim_ascii().iter().filter(|byte| !b":-. ".contains(byte));
        let half = |digits: &mut dyn Iterator<Item = &u8>| {
            let next = |sum: u32, _| Some(sum << 4 | char::from(*digits.next()?).to_digit(16)?);
            let [_, half @ ..] = (0..6).try_fold(0, next)?.to_be_bytes();
            Some(half)
        };
        let vendor = half(&mut digits)?;
        let is_wild = digits.clone().all(|byte| byte.eq_ignore_ascii_case(&b'x'));
        match digits.clone().count() {
            0 | 6 if is_wild => Some(Self { vendor, rest: None }),
            6 => Some(Self { vendor, rest: Some(half(&mut digits)?) }),
            _ => None,
        }
    }

    pub fn vendor_wildcard(self) -> Self {
        Self { rest: None, ..self }
    }
}

impl fmt::Display for MacAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c] = self.vendor;
        write!(f, "{a:02x}:{b:02x}:{c:02x}:")?;
        match self.rest {
            Some([a, b, c]) => write!(f, "{a:02x}:{b:02x}:{c:02x}"),
            None => f.write_str("xx:xx:xx"),
        }
    }
}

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

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct MacGroup {
    pub id: Id<Self>,
    pub name: String,
}

impl Record for MacGroup {
    const NOUN: &'static str = "MAC group";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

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

    #[test]
    fn every_spelling_is_one_address() {
        let shown =
            |text: &str| MacAddress::parse_pattern(text.as_bytes()).map(|mac| mac.to_string());
        for text in [
            "AABBCC0DEEFF",
            "aa:bb:cc:0d:ee:ff",
            "AA-BB-CC-0D-EE-FF",
            "aabb.cc0d.eeff",
            "aabbcc-0deeff",
        ] {
            assert_eq!(shown(text).unwrap(), "aa:bb:cc:0d:ee:ff");
        }
        for text in ["11:22:3A", "11223a", "11:22:3a:xx:xx:xx", "11223AXXXXXX"] {
            assert_eq!(shown(text).unwrap(), "11:22:3a:xx:xx:xx");
            assert_eq!(MacAddress::parse(text.as_bytes()), None);
        }
        for text in
            ["", "1122", "11223344", "112233xx", "1122334455xx", "aabbccddeeff00", "gabbccddeeff"]
        {
            assert_eq!(shown(text), None, "{text}");
        }
    }
}
