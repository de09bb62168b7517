//! Converts attribute values between text and bytes, for the data types of RFC 8044.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use data_encoding::{HEXLOWER, HEXLOWER_PERMISSIVE};
use ipnet::{Ipv4Net, Ipv6Net};

const MAC_ADDRESS_LEN: usize = 6;
/// An interface id is the low 64 bits of an IPv6 address, written as 16-bit groups.
const INTERFACE_ID_GROUPS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataType {
    Text,
    /// Binary data, written as `0x` and hexadecimal digits. Other text stands for its own bytes.
    Octets,
    /// An unsigned integer of the given width in bytes. Dates are integers too, in Unix seconds.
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

/// A name for one value of an integer attribute, such as `VLAN` for Tunnel-Type 13.
pub(super) struct NamedValue {
    pub name: String,
    pub number: u64,
}

impl DataType {
    /// Converts `text` to bytes. Returns `None` if it is not of this type, or gives an empty value.
    pub(super) fn encode(self, text: &str, named_values: &[NamedValue]) -> Option<Vec<u8>> {
        let trimmed = text.trim();
        let bytes: Vec<u8> = match self {
            Self::Text => text.into(),
            Self::Octets => match trimmed.strip_prefix("0x") {
                Some(digits) => decode_hex(digits)?,
                None => text.into(),
            },
            Self::Unsigned(width) => encode_unsigned(trimmed, width, named_values)?,
            Self::Signed => trimmed.parse::<i32>().ok()?.to_be_bytes().into(),
            Self::Ipv4 => trimmed.parse::<Ipv4Addr>().ok()?.octets().into(),
            Self::Ipv6 => trimmed.parse::<Ipv6Addr>().ok()?.octets().into(),
            Self::AnyIp => Self::Ipv4.encode(text, &[]).or_else(|| Self::Ipv6.encode(text, &[]))?,
            Self::Ipv4Prefix => {
                let prefix = trimmed.parse::<Ipv4Net>().ok()?;
                encode_prefix(prefix.prefix_len(), &prefix.network().octets())
            }
            Self::Ipv6Prefix => {
                let prefix = trimmed.parse::<Ipv6Net>().ok()?;
                encode_prefix(prefix.prefix_len(), &prefix.network().octets())
            }
            Self::InterfaceId => encode_interface_id(trimmed)?,
            Self::Mac => {
                let digits = trimmed.replace([':', '-', '.'], "");
                decode_hex(&digits).filter(|address| address.len() == MAC_ADDRESS_LEN)?
            }
        };
        if bytes.is_empty() { None } else { Some(bytes) }
    }

    /// Converts `bytes` to text for people to read, falling back on hexadecimal.
    pub(super) fn decode(self, bytes: &[u8], named_values: &[NamedValue]) -> String {
        let text = match self {
            Self::Text => Some(format!("{:?}", String::from_utf8_lossy(bytes))),
            Self::Unsigned(width) => decode_unsigned(bytes, width, named_values),
            Self::Ipv4 | Self::Ipv6 | Self::AnyIp => decode_address(bytes),
            _ => None,
        };
        text.unwrap_or_else(|| format!("0x{}", HEXLOWER.encode(bytes)))
    }

    /// Describes the text that [`encode`](Self::encode) accepts, for an error message.
    pub(super) fn describe(self) -> String {
        match self {
            Self::Text => "text".into(),
            Self::Octets => "text, or 0x and pairs of hexadecimal digits".into(),
            Self::Unsigned(width) => format!("a number from 0 to {}", u64::MAX >> (64 - 8 * width)),
            Self::Signed => "a signed 32-bit number".into(),
            Self::Ipv4 => "an IPv4 address".into(),
            Self::Ipv6 => "an IPv6 address".into(),
            Self::AnyIp => "an IP address".into(),
            Self::Ipv4Prefix => "an IPv4 prefix such as 192.0.2.0/24".into(),
            Self::Ipv6Prefix => "an IPv6 prefix such as 2001:db8::/32".into(),
            Self::InterfaceId => "an interface id such as 0:0:0:1".into(),
            Self::Mac => "a MAC address".into(),
        }
    }
}

/// Parses a decimal number, or a hexadecimal one that starts with `0x`.
pub(super) fn parse_number(text: &str) -> Option<u64> {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

fn encode_unsigned(text: &str, width: u8, named_values: &[NamedValue]) -> Option<Vec<u8>> {
    let number = match named_values.iter().find(|value| value.name.eq_ignore_ascii_case(text)) {
        Some(value) => value.number,
        None => parse_number(text)?,
    };
    let bytes = number.to_be_bytes();
    let (excess, value) = bytes.split_at_checked(bytes.len() - usize::from(width))?;
    if excess.iter().any(|byte| *byte != 0) {
        return None;
    }
    Some(value.into())
}

fn encode_prefix(prefix_length: u8, network: &[u8]) -> Vec<u8> {
    const RESERVED: u8 = 0;
    [&[RESERVED, prefix_length], network].concat()
}

fn encode_interface_id(text: &str) -> Option<Vec<u8>> {
    let mut groups = Vec::new();
    for group in text.split(':') {
        groups.push(u16::from_str_radix(group, 16).ok()?.to_be_bytes());
    }
    if groups.len() != INTERFACE_ID_GROUPS {
        return None;
    }
    Some(groups.into_flattened())
}

fn decode_unsigned(bytes: &[u8], width: u8, named_values: &[NamedValue]) -> Option<String> {
    if bytes.len() != usize::from(width) {
        return None;
    }
    let number = bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte));
    match named_values.iter().find(|value| value.number == number) {
        Some(value) => Some(value.name.clone()),
        None => Some(number.to_string()),
    }
}

fn decode_address(bytes: &[u8]) -> Option<String> {
    let address = match <[u8; 4]>::try_from(bytes) {
        Ok(octets) => IpAddr::from(octets),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?),
    };
    Some(address.to_string())
}

fn decode_hex(digits: &str) -> Option<Vec<u8>> {
    HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok()
}
