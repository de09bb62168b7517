//! Ranges of IP addresses, such as those that a client or an administrator may connect from.

use std::net::IpAddr;
use std::str::FromStr;

use ipnet::{IpNet, Ipv4Subnets, Ipv6Subnets};
use serde::{Deserialize, Serialize};

/// A single host, a subnet or a range of addresses. It is stored and shown as it was written.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct AddressRange {
    text: String,
    subnets: Vec<IpNet>,
}

/// The reason that a text is not an [`AddressRange`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressRangeError {
    #[error(
        "Enter an IP address, a subnet such as 192.0.2.0/24, \
        or a range such as 192.0.2.10-192.0.2.20."
    )]
    Malformed,
    #[error("A range cannot mix IPv4 and IPv6.")]
    MixedFamilies,
    #[error("The range ends before it starts.")]
    Reversed,
}

impl AddressRange {
    /// Returns the fewest subnets that cover the range exactly.
    pub fn subnets(&self) -> &[IpNet] {
        &self.subnets
    }

    /// Returns true if `address` is in the range. An IPv4-mapped IPv6 address counts as IPv4.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.subnets.iter().any(|subnet| subnet.contains(&address.to_canonical()))
    }

    /// Returns true if every address of `other` is in this range.
    pub fn covers(&self, other: &Self) -> bool {
        other.subnets.iter().all(|inner| self.subnets.iter().any(|outer| outer.contains(inner)))
    }

    /// Counts the addresses in the range, up to `u128::MAX`. Where two ranges hold an address, the
    /// smaller one is the more specific.
    pub fn address_count(&self) -> u128 {
        self.subnets.iter().map(subnet_size).fold(0, u128::saturating_add)
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

fn subnet_size(subnet: &IpNet) -> u128 {
    let host_bits = subnet.max_prefix_len() - subnet.prefix_len();
    1u128.checked_shl(host_bits.into()).unwrap_or(u128::MAX)
}

impl FromStr for AddressRange {
    type Err = AddressRangeError;

    /// Parses `host`, `network/length`, `network/netmask`, `first-last` or `first~last`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let subnets = if let Some((first, last)) = text.split_once(['-', '~']) {
            subnets_between(parse_address(first)?, parse_address(last)?)?
        } else if let Some((network, mask)) = text.split_once('/') {
            let subnet = parse_subnet(network, mask)?;
            subnets_between(subnet.network(), subnet.broadcast())?
        } else {
            let host = parse_address(text)?;
            subnets_between(host, host)?
        };
        Ok(Self { text: text.trim().into(), subnets })
    }
}

fn parse_address(text: &str) -> Result<IpAddr, AddressRangeError> {
    text.trim().parse().map_err(|_| AddressRangeError::Malformed)
}

/// Parses a subnet whose `mask` is either a prefix length or a netmask.
fn parse_subnet(network: &str, mask: &str) -> Result<IpNet, AddressRangeError> {
    let network = parse_address(network)?;
    let subnet = match mask.trim().parse() {
        Ok(prefix_length) => IpNet::new(network, prefix_length),
        Err(_) => IpNet::with_netmask(network, parse_address(mask)?),
    };
    subnet.map_err(|_| AddressRangeError::Malformed)
}

/// Returns the fewest subnets that hold exactly the addresses from `first` to `last`.
fn subnets_between(first: IpAddr, last: IpAddr) -> Result<Vec<IpNet>, AddressRangeError> {
    const MIN_PREFIX_LENGTH: u8 = 0;
    let subnets: Vec<IpNet> = match (first.to_canonical(), last.to_canonical()) {
        (IpAddr::V4(first), IpAddr::V4(last)) => {
            Ipv4Subnets::new(first, last, MIN_PREFIX_LENGTH).map(IpNet::V4).collect()
        }
        (IpAddr::V6(first), IpAddr::V6(last)) => {
            Ipv6Subnets::new(first, last, MIN_PREFIX_LENGTH).map(IpNet::V6).collect()
        }
        _ => return Err(AddressRangeError::MixedFamilies),
    };
    if subnets.is_empty() {
        return Err(AddressRangeError::Reversed);
    }
    Ok(subnets)
}

impl TryFrom<String> for AddressRange {
    type Error = AddressRangeError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<AddressRange> for String {
    fn from(range: AddressRange) -> Self {
        range.text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count(text: &str) -> Result<u128, AddressRangeError> {
        text.parse::<AddressRange>().map(|range| range.address_count())
    }

    #[test]
    fn hosts_subnets_and_ranges_are_parsed() {
        assert_eq!(count("192.0.2.1"), Ok(1));
        assert_eq!(count("::ffff:192.0.2.1"), Ok(1));
        assert_eq!(count("192.0.2.9/24"), Ok(256));
        assert_eq!(count("192.0.2.0/255.255.255.0"), Ok(256));
        assert_eq!(count("192.0.2.10 - 192.0.2.20"), Ok(11));
        assert_eq!(count("0.0.0.0/0"), Ok(1 << 32));
        assert_eq!(count("2001:db8::1~2001:db8::3"), Ok(3));
        assert_eq!(count("::/0"), Ok(u128::MAX));
    }

    #[test]
    fn other_text_is_refused_with_its_reason() {
        assert_eq!(count(""), Err(AddressRangeError::Malformed));
        assert_eq!(count("host"), Err(AddressRangeError::Malformed));
        assert_eq!(count("192.0.2.0/33"), Err(AddressRangeError::Malformed));
        assert_eq!(count("192.0.2.9-192.0.2.1"), Err(AddressRangeError::Reversed));
        assert_eq!(count("192.0.2.1-::1"), Err(AddressRangeError::MixedFamilies));
    }
}
