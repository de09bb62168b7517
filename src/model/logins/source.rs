//! Where a login comes from: an address, a station or whatever else the requester reports.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use serde::{Deserialize, Serialize};

use crate::crypto::ShortDigestKey;
use crate::model::{MacAddress, User};

/// A user's address or station, in one form however the requester spelled it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source<'a> {
    /// An IPv4 address, or an IPv6 network of 64 bits, since a host can pick any address in that.
    Address(IpAddr),
    Station(MacAddress),
    /// Anything else that a device reports, such as a host name or a telephone number.
    Other(&'a str),
}

/// A keyed digest of a [`Source`]. It is what gets stored, so the store does not show where users
/// have been.
///
/// Four bytes are enough, because nobody can search for a collision without the key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SourceDigest(#[serde(with = "serde_bytes")] [u8; 4]);

impl SourceDigest {
    /// Returns the digest under which `user` remembers this source. A new
    /// [`User::sources_serial`] changes it, so that nothing remembered before matches any more.
    pub(super) fn for_user(self, user: &User) -> Self {
        Self((u32::from_be_bytes(self.0) ^ user.sources_serial).to_be_bytes())
    }
}

impl<'a> Source<'a> {
    /// The rest of a longer text is ignored. No RADIUS attribute is longer.
    const MAX_TEXT_BYTES: usize = 253;

    /// Reads a Calling-Station-Id, a TACACS+ remote address or an HTTP peer's address. Returns
    /// `None` if the text names no source.
    pub fn parse(text: &'a str) -> Option<Self> {
        let text = text.trim();
        // An address comes first, since the twelve digits of `192.168.100.100` pass for a MAC too.
        if let Some(address) = parse_source_address(text) {
            return Self::from_address(address);
        }
        if let Some(station) = MacAddress::parse(text.as_bytes()) {
            return Some(Self::Station(station));
        }
        let text = text.get(..text.floor_char_boundary(Self::MAX_TEXT_BYTES))?;
        if text.is_empty() { None } else { Some(Self::Other(text)) }
    }

    /// Returns `None` for the all-zero address, which a device sends when it does not know.
    pub fn from_address(address: IpAddr) -> Option<Self> {
        const IPV6_NETWORK_MASK: u128 = u128::MAX << 64;
        match address.to_canonical() {
            address if address.is_unspecified() => None,
            IpAddr::V6(address) => {
                let network = Ipv6Addr::from_bits(address.to_bits() & IPV6_NETWORK_MASK);
                Some(Self::Address(network.into()))
            }
            address => Some(Self::Address(address)),
        }
    }

    /// Computes the digest. Stored digests depend on every byte that is hashed here, so a change
    /// would make all sources unfamiliar.
    pub fn digest(self, key: &ShortDigestKey) -> SourceDigest {
        let digest = match self {
            Self::Address(IpAddr::V4(address)) => key.digest(b'4', &address.octets()),
            Self::Address(IpAddr::V6(network)) => key.digest(b'6', &network.octets()),
            Self::Station(station) => key.digest(b'M', &station.octets()),
            Self::Other(text) => key.digest(b'T', text.as_bytes()),
        };
        SourceDigest((digest as u32).to_be_bytes())
    }
}

/// Parses an IP address, and drops the port that some devices add and that changes with each login.
pub fn parse_source_address(text: &str) -> Option<IpAddr> {
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    // strongSwan writes `198.51.100.7[4500]`.
    if let Some((address, _port)) = text.strip_suffix(']').and_then(|text| text.rsplit_once('[')) {
        return address.parse().ok();
    }
    // An IPv4 address with a port has a dot, and an IPv6 one has brackets.
    if !text.contains(['.', '[']) {
        return None;
    }
    Some(text.parse::<SocketAddr>().ok()?.ip())
}

impl fmt::Display for Source<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(IpAddr::V4(address)) => address.fmt(formatter),
            Self::Address(IpAddr::V6(network)) => write!(formatter, "{network}/64"),
            Self::Station(station) => station.fmt(formatter),
            Self::Other(text) => text.fmt(formatter),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_source_gives_the_same_one() {
        for (text, expected) in [
            ("198.51.100.7", "198.51.100.7"),
            (" 198.51.100.7\r\n", "198.51.100.7"),
            ("198.51.100.7[4500]", "198.51.100.7"),
            ("198.51.100.7:1194", "198.51.100.7"),
            ("::ffff:198.51.100.7", "198.51.100.7"),
            ("192.168.100.100", "192.168.100.100"),
            ("2001:db8:1:2:a:b:c:d", "2001:db8:1:2::/64"),
            ("2001:DB8:1:2::9[500]", "2001:db8:1:2::/64"),
            ("[2001:db8:1:2::9]:443", "2001:db8:1:2::/64"),
            ("AA-BB-CC-00-11-22", "aa:bb:cc:00:11:22"),
            ("aabb.cc00.1122", "aa:bb:cc:00:11:22"),
            ("aa:bb:cc:00:11:22", "aa:bb:cc:00:11:22"),
            ("laptop.example", "laptop.example"),
        ] {
            assert_eq!(Source::parse(text).unwrap().to_string(), expected, "{text}");
        }
    }

    #[test]
    fn a_placeholder_is_no_source() {
        for text in ["", "  ", "0.0.0.0", "::"] {
            assert_eq!(Source::parse(text), None, "{text:?}");
        }
    }
}
