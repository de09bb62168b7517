//! Counts failed logins across names, for each source or each client.

use std::collections::HashMap;
use std::hash::Hash;

use crate::model::Timestamp;

/// The most keys that are tracked. With 1,000 names for each, that is 64 MiB.
const MAX_TALLIES: usize = 16_384;

/// When failures amount to a spray.
#[derive(Clone, Copy)]
pub(super) struct SprayRule {
    pub max_failures: usize,
    /// The most failures of one name that count. Without it, one stale phone would be a spray.
    pub max_per_name: usize,
    /// Failures are counted for this long from the first, and then afresh.
    pub window_seconds: u64,
}

pub(super) struct SprayTallies<K>(HashMap<K, SprayTally>);

#[derive(Default)]
pub(super) struct SprayTally {
    started_at: Timestamp,
    /// A digest of the name of each failure that counted.
    names: Vec<u32>,
    /// Set once the failures have amounted to a spray.
    pub spray: Option<Box<Spray>>,
}

/// A spray that is going on.
#[derive(Clone)]
pub(super) struct Spray {
    /// The source as it is displayed. It is empty in a client's tally.
    pub source: String,
    pub client: String,
    pub last_failure: Timestamp,
    /// When it was last decided whether to block the source.
    pub block_considered_at: Timestamp,
}

impl<K> Default for SprayTallies<K> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<K: Copy + Eq + Hash> SprayTallies<K> {
    /// Counts a failure of the name with this digest. Returns the tally if it is at the limit.
    pub fn record(
        &mut self,
        key: K,
        name: u32,
        rule: SprayRule,
        now: Timestamp,
    ) -> Option<&mut SprayTally> {
        if self.0.len() >= MAX_TALLIES {
            self.make_room(rule, now);
        }
        let tally = self.0.entry(key).or_default();
        if !now.is_within(tally.started_at, rule.window_seconds) {
            tally.started_at = now;
            tally.names = Vec::new();
        }
        let repeats = tally.names.iter().filter(|counted| **counted == name).count();
        if tally.names.len() < rule.max_failures && repeats < rule.max_per_name {
            tally.names.push(name);
        }
        if tally.names.len() < rule.max_failures {
            return None;
        }
        Some(tally)
    }

    pub fn get_mut(&mut self, key: K) -> Option<&mut SprayTally> {
        self.0.get_mut(&key)
    }

    pub fn remove(&mut self, key: K) {
        self.0.remove(&key);
    }

    pub fn sprays(&self) -> impl Iterator<Item = &Spray> {
        self.0.values().filter_map(|tally| tally.spray.as_deref())
    }

    /// Forgets the tallies that are over, and then the smaller half of the others. Failing once from
    /// each of many sources therefore does not wipe out the count of a busy one.
    fn make_room(&mut self, rule: SprayRule, now: Timestamp) {
        self.0.retain(|_, tally| now.is_within(tally.started_at, rule.window_seconds));
        let mut by_size: Vec<_> =
            self.0.iter().map(|(key, tally)| (tally.names.len(), *key)).collect();
        by_size.sort_unstable_by_key(|(size, _)| std::cmp::Reverse(*size));
        for (_, key) in by_size.iter().skip(MAX_TALLIES / 2) {
            self.0.remove(key);
        }
    }
}

impl SprayTally {
    pub fn name_count(&self) -> u32 {
        let mut names = self.names.clone();
        names.sort_unstable();
        names.dedup();
        names.len() as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp::from_seconds(1_900_000_000);
    const RULE: SprayRule = SprayRule { max_failures: 8, max_per_name: 2, window_seconds: 3600 };

    #[test]
    fn only_failures_across_enough_names_reach_the_limit() {
        for (name_count, expected) in [(1, false), (3, false), (4, true), (50, true)] {
            let mut tallies = SprayTallies::default();
            let mut names = (0..name_count).cycle().take(100);
            let reached = names.any(|name| tallies.record(1, name, RULE, NOW).is_some());
            assert_eq!(reached, expected, "{name_count} names");
        }
    }

    #[test]
    fn failures_are_counted_afresh_after_the_window() {
        let mut tallies = SprayTallies::default();
        for name in 0..7 {
            tallies.record(1, name, RULE, NOW);
        }
        assert!(tallies.record(1, 7, RULE, NOW.plus_seconds(3600)).is_none());
    }

    #[test]
    fn a_flood_of_new_keys_stays_bounded_and_spares_the_busy_one() {
        let mut tallies = SprayTallies::default();
        for name in 0..7 {
            tallies.record(0, name, RULE, NOW);
        }
        for key in 1..3 * MAX_TALLIES {
            tallies.record(key, 0, RULE, NOW);
        }
        assert!(tallies.0.len() <= MAX_TALLIES);
        assert!(tallies.record(0, 7, RULE, NOW).is_some());
    }
}
