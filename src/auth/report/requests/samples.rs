//! Chooses a few times and source addresses that stand for all the others.

use std::collections::{BTreeSet, HashSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::auth::report::bit_set::BitSet;
use crate::model::{AddressRange, Id, TimeRange, Timestamp};
use crate::store::Snapshot;

const MINUTES_PER_WEEK: u64 = 7 * 24 * 60;
/// One week of each season is searched, since two time zones may agree for only part of the year.
const SAMPLED_WEEKS: [u64; 4] = [0, 13, 26, 39];
/// Every time zone is a whole number of these minutes away from UTC.
const QUARTER_HOUR: u16 = 15;

/// One time for each combination of time ranges that ever holds at once.
pub struct TimeSamples(Vec<Timestamp>);

impl TimeSamples {
    pub fn new(ranges: &[&TimeRange], now: Timestamp) -> Self {
        let periods = ranges.iter().flat_map(|range| &range.periods);
        let mut boundaries = periods.flat_map(|period| [period.start, period.end]);
        let is_coarse = boundaries.all(|time| time.minutes_since_midnight() % QUARTER_HOUR == 0);
        let step = if is_coarse { QUARTER_HOUR } else { 1 };

        let mut seen = HashSet::new();
        let mut samples = Vec::new();
        for week in SAMPLED_WEEKS {
            for minute in (0..MINUTES_PER_WEEK).step_by(step.into()) {
                let time = now.plus_seconds((week * MINUTES_PER_WEEK + minute) * 60);
                let holding: Vec<_> = ranges.iter().map(|range| range.contains(time)).collect();
                if seen.insert(holding) {
                    samples.push(time);
                }
            }
        }
        Self(samples)
    }

    /// Returns the samples that are in one of `ranges`, or all of them if the list is empty.
    pub fn within(&self, view: &Snapshot, ranges: &[Id<TimeRange>]) -> BitSet {
        let is_within = |time: Timestamp| {
            let mut found = ranges.iter().filter_map(|id| view.get(*id));
            ranges.is_empty() || found.any(|range| range.contains(time))
        };
        let samples = self.0.iter().enumerate();
        samples.filter(|(_, time)| is_within(**time)).map(|(position, _)| position).collect()
    }

    pub fn get(&self, position: usize) -> Option<Timestamp> {
        self.0.get(position).copied()
    }

    pub fn all(&self) -> BitSet {
        (0..self.0.len()).collect()
    }
}

/// The addresses at which a subnet starts or has just ended, in ascending order. `None` comes first,
/// and stands for a request that has no source address.
pub struct SourceSamples(Vec<Option<IpAddr>>);

impl SourceSamples {
    pub fn new<'a>(ranges: impl Iterator<Item = &'a AddressRange>) -> Self {
        let mut samples = BTreeSet::from([None]);
        for subnet in ranges.flat_map(AddressRange::subnets) {
            samples.insert(Some(subnet.network()));
            samples.insert(next_address(subnet.broadcast()));
        }
        Self(samples.into_iter().collect())
    }

    /// Returns the samples that are in one of `ranges`, or all of them if the list is empty.
    pub fn within(&self, ranges: &[AddressRange]) -> BitSet {
        if ranges.is_empty() {
            return (0..self.0.len()).collect();
        }
        let subnets = ranges.iter().flat_map(AddressRange::subnets);
        let spans = subnets.map(|subnet| {
            let start = self.0.partition_point(|sample| *sample < Some(subnet.network()));
            let end = self.0.partition_point(|sample| *sample <= Some(subnet.broadcast()));
            start..end
        });
        spans.flatten().collect()
    }

    /// Returns the address of a sample, or `None` for the request that has none.
    pub fn get(&self, position: usize) -> Option<IpAddr> {
        let address = (*self.0.get(position)?)?;
        // A request whose source is all zeros counts as having none, so the next address stands in.
        if address.is_unspecified() { next_address(address) } else { Some(address) }
    }
}

fn next_address(address: IpAddr) -> Option<IpAddr> {
    Some(match address {
        IpAddr::V4(address) => Ipv4Addr::from_bits(address.to_bits().checked_add(1)?).into(),
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits().checked_add(1)?).into(),
    })
}

/// Picks one member of `within` for each combination of `sets` that its members are in.
pub fn representatives<'a>(within: BitSet, sets: impl Iterator<Item = &'a BitSet>) -> Vec<usize> {
    let mut parts = vec![within];
    for set in sets {
        let mut split_off = Vec::new();
        for part in &mut parts {
            if part.intersects(set) && !part.is_subset(set) {
                split_off.push(part.difference(set));
                *part = part.intersection(set);
            }
        }
        parts.extend(split_off);
    }
    parts.iter().filter_map(|part| part.iter().next()).collect()
}
