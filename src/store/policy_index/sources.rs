//! Rules out the policies whose `source_addresses` do not hold a request's source.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use super::PolicySet;
use crate::model::RadiusPolicy;

/// The address space, cut wherever some policy's subnet begins or ends.
#[derive(Default)]
pub(super) struct SourceIndex {
    /// The policies that have `source_addresses`.
    restricted: PolicySet,
    /// The first point of each stretch, in order.
    starts: Vec<Point>,
    /// The policies that hold the addresses of each stretch.
    allowed: Vec<PolicySet>,
}

/// An address as a number, in an order that keeps IPv4 and IPv6 apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Point {
    is_ipv6: bool,
    number: u128,
}

/// The policies of which a subnet begins at some point, and those of which one has just ended.
#[derive(Default)]
struct Boundary {
    opening: Vec<usize>,
    closing: Vec<usize>,
}

impl SourceIndex {
    pub fn build(policies: &[Arc<RadiusPolicy>]) -> Self {
        let mut index = Self::default();
        let mut boundaries: BTreeMap<Point, Boundary> = BTreeMap::new();
        for (position, policy) in policies.iter().enumerate() {
            let ranges = &policy.conditions.source_addresses;
            let subnets = ranges.iter().flat_map(|range| range.subnets()).copied().collect();
            // Joined subnets do not overlap, so the end of one takes its policy out of the set.
            for subnet in IpNet::aggregate(&subnets) {
                index.restricted.insert(position);
                boundaries.entry(subnet.network().into()).or_default().opening.push(position);
                if let Some(after_end) = Point::from(subnet.broadcast()).next() {
                    boundaries.entry(after_end).or_default().closing.push(position);
                }
            }
        }
        let mut allowed = PolicySet::default();
        for (start, boundary) in boundaries {
            for position in boundary.closing {
                allowed.remove(position);
            }
            for position in boundary.opening {
                allowed.insert(position);
            }
            index.starts.push(start);
            index.allowed.push(allowed);
        }
        index
    }

    /// Removes the policies that do not hold the source. `find_source` is called only if needed.
    pub fn narrow(&self, candidates: &mut PolicySet, find_source: impl FnOnce() -> Option<IpAddr>) {
        if !self.restricted.intersects(candidates) {
            return;
        }
        match find_source().and_then(|source| self.allowed_at(source.into())) {
            Some(allowed) => candidates.keep_satisfied(&self.restricted, allowed),
            None => *candidates -= &self.restricted,
        }
    }

    fn allowed_at(&self, point: Point) -> Option<&PolicySet> {
        let stretches_begun = self.starts.partition_point(|start| *start <= point);
        self.allowed.get(stretches_begun.checked_sub(1)?)
    }
}

impl Point {
    /// Returns `None` after the last IPv6 address. IPv4 numbers have room to spare.
    fn next(self) -> Option<Self> {
        Some(Self { number: self.number.checked_add(1)?, ..self })
    }
}

impl From<IpAddr> for Point {
    fn from(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self { is_ipv6: false, number: address.to_bits().into() },
            IpAddr::V6(address) => Self { is_ipv6: true, number: address.to_bits() },
        }
    }
}
