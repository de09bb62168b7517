//! The addresses that a client may send from.

use std::net::IpAddr;
use std::str::FromStr;

use ipnet::{IpNet, IpSubnets, Ipv4Subnets, Ipv6Subnets};
use serde::{Deserialize, Serialize};

/// A host, a subnet or a range, kept as it was written.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct AddressRange {
    text: String,
    blocks: Vec<IpNet>,
}

impl AddressRange {
    /// The fewest subnets that cover it exactly.
    pub fn subnets(&self) -> &[IpNet] {
        &self.blocks
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        self.blocks.iter().any(|block| block.contains(&address.to_canonical()))
    }

    pub fn covers(&self, other: &Self) -> bool {
        other.blocks.iter().all(|block| self.blocks.iter().any(|own| own.contains(block)))
    }

    /// How many addresses it holds. The smaller of two ranges is the more specific.
    pub fn address_count(&self) -> u128 {
        let size =
            |net: &IpNet| 1u128.checked_shl((net.max_prefix_len() - net.prefix_len()).into());
        self.blocks.iter().map(|net| size(net).unwrap_or(u128::MAX)).fold(0, u128::saturating_add)
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl FromStr for AddressRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const SHAPE: &str = "Enter an IP address, a subnet such as 192.0.2.0/24, \
            or a range such as 192.0.2.10-192.0.2.20.";
        let address = |text: &str| text.trim().parse::<IpAddr>().map_err(|_| SHAPE);
        let (first, last) = if let Some((first, last)) = text.split_once(['-', '~']) {
            (address(first)?, address(last)?)
        } else if let Some((network, mask)) = text.split_once('/') {
            let net = match mask.trim().parse() {
                Ok(length) => IpNet::new(address(network)?, length),
                Err(_) => IpNet::with_netmask(address(network)?, address(mask)?),
            };
            net.map(|net| (net.network(), net.broadcast())).map_err(|_| SHAPE)?
        } else {
            (address(text)?, address(text)?)
        };
        let blocks: IpSubnets = match (first.to_canonical(), last.to_canonical()) {
            (IpAddr::V4(first), IpAddr::V4(last)) => Ipv4Subnets::new(first, last, 0).into(),
            (IpAddr::V6(first), IpAddr::V6(last)) => Ipv6Subnets::new(first, last, 0).into(),
            _ => return Err("A range cannot mix IPv4 and IPv6."),
        };
        match blocks.collect::<Vec<_>>() {
            blocks if blocks.is_empty() => Err("The range ends before it starts."),
            blocks => Ok(Self { text: text.trim().into(), blocks }),
        }
    }
}

impl TryFrom<String> for AddressRange {
    type Error = &'static str;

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

    #[test]
    fn hosts_subnets_and_ranges() {
        for (text, size) in [
            ("192.0.2.1", 1),
            ("::ffff:192.0.2.1", 1),
            ("192.0.2.9/24", 256),
            ("192.0.2.0/255.255.255.0", 256),
            ("192.0.2.10 - 192.0.2.20", 11),
            ("0.0.0.0/0", 1 << 32),
            ("2001:db8::1~2001:db8::3", 3),
            ("::/0", u128::MAX),
        ] {
            assert_eq!(text.parse::<AddressRange>().unwrap().address_count(), size, "{text}");
        }
        for text in ["", "host", "192.0.2.0/33", "192.0.2.9-192.0.2.1", "192.0.2.1-::1"] {
            assert!(text.parse::<AddressRange>().is_err(), "{text}");
        }
    }
}
