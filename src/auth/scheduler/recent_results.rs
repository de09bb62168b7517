//! Tracks which clients and sources have been failing in the last few seconds.

use std::collections::HashMap;
use std::hash::Hash;

use parking_lot::Mutex;

use super::Priority;
use crate::auth::origin::{ClientKey, Origin};
use crate::model::{SourceDigest, Timestamp};

/// Counts halve this often, so they stay near what the last 20 seconds have brought.
const HALF_LIFE_SECONDS: u64 = 10;
/// With this many failures, a client counts as sprayed, and a source as spraying.
const SPRAY_FAILURES: u32 = 10;
/// With this many failures, a source goes after its client's other unfamiliar sources.
const FAILING_SOURCE_FAILURES: u32 = 3;
/// The most clients, and the most sources, that are tracked.
const MAX_TALLIES: usize = 32_768;

/// The failed logins of each client and source, and the right passwords that needed a back end.
///
/// Cached logins are left out, since they take no part in the queues, and must take no shared lock.
#[derive(Default)]
pub(in crate::auth) struct RecentResults {
    clients: Tallies<ClientKey>,
    sources: Tallies<SourceDigest>,
}

#[derive(Default)]
struct Tallies<K>(Mutex<HashMap<K, Tally>>);

#[derive(Clone, Copy, Default)]
struct Tally {
    failures: u32,
    successes: u32,
    /// The number of the half-life in which the counts were last changed.
    period: u64,
}

impl RecentResults {
    pub fn record_failure(&self, origin: Origin, now: Timestamp) {
        self.record(origin, now, |tally| tally.failures = tally.failures.saturating_add(1));
    }

    pub fn record_success(&self, origin: Origin, now: Timestamp) {
        self.record(origin, now, |tally| tally.successes = tally.successes.saturating_add(1));
    }

    /// Returns true if most of the work that this client causes is for wrong guesses.
    pub fn is_sprayed(&self, client: ClientKey, now: Timestamp) -> bool {
        self.clients.get(client, now).mostly_fails(SPRAY_FAILURES)
    }

    pub fn is_spraying(&self, origin: Origin, now: Timestamp) -> bool {
        self.source_tally(origin, now).mostly_fails(SPRAY_FAILURES)
    }

    /// Ranks a login that gets no credit for a familiar source.
    pub fn unfamiliar_priority(&self, origin: Origin, now: Timestamp) -> Priority {
        if self.source_tally(origin, now).mostly_fails(FAILING_SOURCE_FAILURES) {
            Priority::Failing
        } else {
            Priority::Unfamiliar
        }
    }

    fn source_tally(&self, origin: Origin, now: Timestamp) -> Tally {
        origin.source.map(|source| self.sources.get(source, now)).unwrap_or_default()
    }

    fn record(&self, origin: Origin, now: Timestamp, change: fn(&mut Tally)) {
        self.clients.update(origin.client, now, change);
        if let Some(source) = origin.source {
            self.sources.update(source, now, change);
        }
    }
}

impl<K: Eq + Hash> Tallies<K> {
    fn get(&self, key: K, now: Timestamp) -> Tally {
        self.0.lock().get(&key).map(|tally| tally.decayed(now)).unwrap_or_default()
    }

    fn update(&self, key: K, now: Timestamp, change: fn(&mut Tally)) {
        let mut tallies = self.0.lock();
        if tallies.len() >= MAX_TALLIES {
            // A tally only affects the order of a queue, and a busy one is soon built up again.
            tallies.clear();
        }
        let tally = tallies.entry(key).or_default();
        *tally = tally.decayed(now);
        change(tally);
    }
}

impl Tally {
    fn decayed(self, now: Timestamp) -> Self {
        let period = now.seconds() / HALF_LIFE_SECONDS;
        // A login that has waited reports a time that may lie a period or two back.
        if (period..=period + 2).contains(&self.period) {
            return self;
        }
        let halvings = u32::try_from(period.abs_diff(self.period)).unwrap_or(u32::MAX);
        Self {
            failures: self.failures.unbounded_shr(halvings),
            successes: self.successes.unbounded_shr(halvings),
            period,
        }
    }

    fn mostly_fails(self, min_failures: u32) -> bool {
        self.failures >= min_failures && self.failures > self.successes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp::from_seconds(1_900_000_000);

    fn results_after(failures: u32, successes: u32) -> RecentResults {
        let results = RecentResults::default();
        for _ in 0..failures {
            results.record_failure(Origin::for_test("vpn", 1), NOW);
        }
        for _ in 0..successes {
            results.record_success(Origin::for_test("vpn", 1), NOW);
        }
        results
    }

    #[test]
    fn a_client_is_sprayed_while_many_of_its_logins_fail_and_most_do() {
        let client = Origin::for_test("vpn", 1).client;
        // The columns are the failures, the successes, the seconds since, and the answer.
        for (failures, successes, seconds, expected) in
            [(9, 0, 0, false), (10, 0, 0, true), (50, 50, 0, false), (50, 0, 30, false)]
        {
            let results = results_after(failures, successes);
            let is_sprayed = results.is_sprayed(client, NOW.plus_seconds(seconds));
            assert_eq!(is_sprayed, expected, "{failures} and {successes} after {seconds} s");
        }
    }

    #[test]
    fn failures_lower_the_priority_of_their_source() {
        for (failures, expected) in [(2, Priority::Unfamiliar), (3, Priority::Failing)] {
            let origin = Origin::for_test("vpn", 1);
            assert_eq!(results_after(failures, 0).unfamiliar_priority(origin, NOW), expected);
        }
    }
}
