//! The data types of RFC 8044, between text and bytes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use data_encoding::{HEXLOWER, HEXLOWER_PERMISSIVE};
use ipnet::{Ipv4Net, Ipv6Net};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataType {
    Text,
    /// `0x` and hexadecimal digits, or else the text's own bytes.
    Octets,
    /// With its width in bytes. Dates are Unix seconds.
    Unsigned(u8),
    Signed,
    Ipv4,
    Ipv6,
    AnyIp,
    Ipv4Prefix,
    Ipv6Prefix,
    InterfaceId,
    Mac,
}

impl DataType {
    pub(super) fn encode(self, text: &str, names: &[(String, u64)]) -> Option<Vec<u8>> {
        let word = text.trim();
        let hex = |digits: &str| HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok();
        let bytes = match self {
            Self::Text => text.into(),
            Self::Octets => word.strip_prefix("0x").map_or_else(|| Some(text.into()), hex)?,
            Self::Unsigned(width) => {
                let named = names.iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
                let number =
                    named.map(|(_, number)| *number).or_else(|| number(word))?.to_be_bytes();
                let (high, low) = number.split_at_checked(8 - usize::from(width))?;
                high.iter().all(|byte| *byte == 0).then(|| low.into())?
            }
            Self::Signed => word.parse::<i32>().ok()?.to_be_bytes().into(),
            Self::Ipv4 => word.parse::<Ipv4Addr>().ok()?.octets().into(),
            Self::Ipv6 => word.parse::<Ipv6Addr>().ok()?.octets().into(),
            Self::AnyIp => Self::Ipv4.encode(text, &[]).or_else(|| Self::Ipv6.encode(text, &[]))?,
            Self::Ipv4Prefix => {
                let net = word.parse::<Ipv4Net>().ok()?;
                [&[0, net.prefix_len()], &net.network().octets()[..]].concat()
            }
            Self::Ipv6Prefix => {
                let net = word.parse::<Ipv6Net>().ok()?;
                [&[0, net.prefix_len()], &net.network().octets()[..]].concat()
            }
            Self::InterfaceId => {
                let groups = word.split(':').map(|group| u16::from_str_radix(group, 16).ok());
                let groups = groups.collect::<Option<Vec<_>>>().filter(|all| all.len() == 4)?;
                groups.into_iter().flat_map(u16::to_be_bytes).collect()
            }
            Self::Mac => hex(&word.replace([':', '-', '.'], "")).filter(|mac| mac.len() == 6)?,
        };
        (!bytes.is_empty()).then_some(bytes)
    }

    pub(super) fn decode(self, bytes: &[u8], names: &[(String, u64)]) -> String {
        let address = <[u8; 4]>::try_from(bytes)
            .map(IpAddr::from)
            .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from));
        match (self, address) {
            (Self::Text, _) => format!("{:?}", String::from_utf8_lossy(bytes)),
            (Self::Unsigned(width), _) if bytes.len() == usize::from(width) => {
                let number = bytes.iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte));
                let named = names.iter().find(|(_, found)| *found == number);
                named.map_or_else(|| number.to_string(), |(name, _)| name.clone())
            }
            (Self::Ipv4 | Self::Ipv6 | Self::AnyIp, Ok(address)) => address.to_string(),
            _ => format!("0x{}", HEXLOWER.encode(bytes)),
        }
    }

    pub(super) fn describe(self) -> String {
        match self {
            Self::Unsigned(width) => {
                return format!("a number from 0 to {}", u64::MAX >> (64 - 8 * width));
            }
            Self::Text => "text",
            Self::Octets => "text, or 0x and pairs of hexadecimal digits",
            Self::Signed => "a signed 32-bit number",
            Self::Ipv4 => "an IPv4 address",
            Self::Ipv6 => "an IPv6 address",
            Self::AnyIp => "an IP address",
            Self::Ipv4Prefix => "an IPv4 prefix such as 192.0.2.0/24",
            Self::Ipv6Prefix => "an IPv6 prefix such as 2001:db8::/32",
            Self::InterfaceId => "an interface id such as 0:0:0:1",
            Self::Mac => "a MAC address",
        }
        .into()
    }
}

/// A decimal number, or a hexadecimal one after `0x`.
pub(super) fn number(text: &str) -> Option<u64> {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}
