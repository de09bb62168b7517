//! Counts failures by source address.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// Further sources are not counted until some of these have gone quiet.
const MAX_SOURCES: usize = 65_536;
/// How long a source that has shown good credentials is remembered.
const VOUCHED_FOR: Duration = Duration::from_secs(86_400);

pub struct FailureThrottle {
    limit: u32,
    window: Duration,
    table: Mutex<ThrottleTable>,
}

#[derive(Default)]
struct ThrottleTable {
    sources: HashMap<IpAddr, SourceFailures>,
    swept: Option<Instant>,
}

struct SourceFailures {
    failures: u32,
    since: Instant,
    vouched: Option<Instant>,
}

impl FailureThrottle {
    pub fn new(limit: u32, window: Duration) -> Self {
        Self { limit, window, table: Mutex::default() }
    }

    /// It notes nothing, and vouches for nobody.
    pub fn is_blocked(&self, address: IpAddr, now: Instant) -> bool {
        let table = self.table.lock();
        table
            .sources
            .get(&network(address))
            .is_some_and(|source| source.failures >= self.limit && now - source.since < self.window)
    }

    /// Notes an attempt, and returns how long to wait if it is to be refused unread.
    ///
    /// A source that has succeeded before still gets its successes through, so one faulty script
    /// does not shut out the others on its host.
    pub fn record_attempt(
        &self,
        address: IpAddr,
        succeeded: bool,
        now: Instant,
    ) -> Option<Duration> {
        self.note(address, succeeded, now).err()
    }

    /// Returns the start of the window that it was counted in, if any.
    fn note(
        &self,
        address: IpAddr,
        succeeded: bool,
        now: Instant,
    ) -> Result<Option<Instant>, Duration> {
        let (mut table, address) = (self.table.lock(), network(address));
        let is_vouched =
            |source: &SourceFailures| source.vouched.is_some_and(|at| now - at < VOUCHED_FOR);
        if table.swept.is_none_or(|swept| now - swept >= self.window) {
            table.swept = Some(now);
            table
                .sources
                .retain(|_, source| now - source.since < self.window || is_vouched(source));
        }
        if table.sources.len() >= MAX_SOURCES && !table.sources.contains_key(&address) {
            return Ok(None);
        }
        let source = table.sources.entry(address).or_insert(SourceFailures {
            failures: 0,
            since: now,
            vouched: None,
        });
        if now - source.since >= self.window {
            (source.failures, source.since) = (0, now);
        }
        if source.failures >= self.limit && !(succeeded && is_vouched(source)) {
            return Err(self.window - (now - source.since));
        }
        match succeeded {
            true => source.vouched = Some(now),
            false => source.failures += 1,
        }
        Ok(Some(source.since))
    }

    /// Counts a failure before the outcome is known, so that guesses sent together cannot pass the
    /// limit. The error is how long to wait.
    pub fn begin_attempt(
        &self,
        address: IpAddr,
        now: Instant,
    ) -> Result<ProvisionalFailure<'_>, Duration> {
        self.note(address, false, now).map(|window| ProvisionalFailure {
            throttle: self,
            address,
            window,
        })
    }
}

/// It stays a failure unless it is forgiven.
pub struct ProvisionalFailure<'a> {
    throttle: &'a FailureThrottle,
    address: IpAddr,
    window: Option<Instant>,
}

impl ProvisionalFailure<'_> {
    pub fn cancel(self) {
        let mut table = self.throttle.table.lock();
        // A later window never counted it.
        let source = table.sources.get_mut(&network(self.address));
        if let Some(source) = source.filter(|source| Some(source.since) == self.window) {
            source.failures = source.failures.saturating_sub(1);
        }
    }
}

/// One IPv6 host has a whole /64.
pub(super) fn network(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(six) => Ipv6Addr::from_bits(six.to_bits() >> 64 << 64).into(),
        four => four,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_shut_out_for_its_window_unless_it_has_succeeded_before() {
        let (throttle, start) = (FailureThrottle::new(2, Duration::from_secs(60)), Instant::now());
        let wait = |address: &str, succeeded, second| {
            let now = start + Duration::from_secs(second);
            throttle
                .record_attempt(address.parse().unwrap(), succeeded, now)
                .map(|wait| wait.as_secs())
        };
        assert_eq!([wait("2001:db8::1", false, 0), wait("2001:db8::2", false, 1)], [None; 2]);
        assert_eq!([wait("2001:db8::3", true, 10), wait("192.0.2.1", false, 10)], [Some(50), None]);
        let later = [true, false, false, false, true].map(|right| wait("2001:db8::1", right, 60));
        assert_eq!(later, [None, None, None, Some(60), None]);
    }

    #[test]
    fn a_guess_counts_while_it_is_open_and_is_forgiven_in_its_own_window_only() {
        let (throttle, start) = (FailureThrottle::new(1, Duration::from_secs(60)), Instant::now());
        let guess = |second| {
            throttle.begin_attempt([192, 0, 2, 1].into(), start + Duration::from_secs(second))
        };
        let open = guess(0).unwrap();
        assert!(guess(1).is_err());
        open.cancel();
        let (slow, _failed) = (guess(2).unwrap(), guess(61).unwrap());
        slow.cancel();
        assert!(guess(62).is_err());
    }
}
