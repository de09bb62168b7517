//! Counts failures by source address, and blocks a source that has too many.
//!
//! A source's window starts with its first attempt. Once it has reached the limit, the source is
//! blocked until that window ends.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The most sources that are tracked. Further ones are not counted until some have gone quiet.
const MAX_SOURCES: usize = 65_536;
/// How long a success is remembered. See [`FailureThrottle::record_attempt`].
const SUCCESS_MEMORY: Duration = Duration::from_secs(86_400);

pub struct FailureThrottle {
    max_failures: u32,
    window: Duration,
    table: Mutex<ThrottleTable>,
}

#[derive(Default)]
struct ThrottleTable {
    sources: HashMap<IpAddr, SourceFailures>,
    last_sweep: Option<Instant>,
}

struct SourceFailures {
    failures: u32,
    window_start: Instant,
    last_success: Option<Instant>,
}

/// What became of an attempt.
enum ThrottleVerdict {
    Counted {
        window_start: Instant,
    },
    /// The attempt may go ahead, but the table has no room for its source.
    NotCounted,
    Blocked {
        wait: Duration,
    },
}

impl FailureThrottle {
    pub fn new(max_failures: u32, window: Duration) -> Self {
        Self { max_failures, window, table: Mutex::default() }
    }

    /// Returns true if the source is at its limit. This counts nothing, and makes no exception for
    /// a source that has succeeded before.
    pub fn is_blocked(&self, address: IpAddr, now: Instant) -> bool {
        let table = self.table.lock();
        let Some(source) = table.sources.get(&source_network(address)) else { return false };
        source.failures >= self.max_failures && now - source.window_start < self.window
    }

    /// Counts an attempt whose outcome is known. If the source is blocked, returns how long it must
    /// wait, and the caller must refuse the attempt without revealing its outcome.
    ///
    /// A blocked source that has succeeded before still gets its successes through, so that one
    /// faulty script does not lock out the others on its host.
    pub fn record_attempt(
        &self,
        address: IpAddr,
        succeeded: bool,
        now: Instant,
    ) -> Option<Duration> {
        match self.count(address, succeeded, now) {
            ThrottleVerdict::Blocked { wait } => Some(wait),
            ThrottleVerdict::Counted { .. } | ThrottleVerdict::NotCounted => None,
        }
    }

    /// Counts an attempt as a failure before its outcome is known, so that guesses which are sent
    /// together cannot exceed the limit. If the source is blocked, the error is how long it must wait.
    pub fn begin_attempt(
        &self,
        address: IpAddr,
        now: Instant,
    ) -> Result<ProvisionalFailure<'_>, Duration> {
        let window_start = match self.count(address, false, now) {
            ThrottleVerdict::Blocked { wait } => return Err(wait),
            ThrottleVerdict::Counted { window_start } => Some(window_start),
            ThrottleVerdict::NotCounted => None,
        };
        Ok(ProvisionalFailure { throttle: self, address, window_start })
    }

    fn count(&self, address: IpAddr, succeeded: bool, now: Instant) -> ThrottleVerdict {
        let network = source_network(address);
        let mut table = self.table.lock();
        table.sweep_if_due(self.window, now);
        if table.sources.len() >= MAX_SOURCES && !table.sources.contains_key(&network) {
            return ThrottleVerdict::NotCounted;
        }
        let new_source = SourceFailures { failures: 0, window_start: now, last_success: None };
        let source = table.sources.entry(network).or_insert(new_source);
        if now - source.window_start >= self.window {
            source.failures = 0;
            source.window_start = now;
        }
        let is_exempt = succeeded && source.has_succeeded_recently(now);
        if source.failures >= self.max_failures && !is_exempt {
            return ThrottleVerdict::Blocked { wait: self.window - (now - source.window_start) };
        }
        if succeeded {
            source.last_success = Some(now);
        } else {
            source.failures += 1;
        }
        ThrottleVerdict::Counted { window_start: source.window_start }
    }
}

impl ThrottleTable {
    /// Forgets the sources that have gone quiet, at most once in each `window`.
    fn sweep_if_due(&mut self, window: Duration, now: Instant) {
        if self.last_sweep.is_some_and(|last_sweep| now - last_sweep < window) {
            return;
        }
        self.last_sweep = Some(now);
        self.sources.retain(|_, source| {
            now - source.window_start < window || source.has_succeeded_recently(now)
        });
    }
}

impl SourceFailures {
    fn has_succeeded_recently(&self, now: Instant) -> bool {
        self.last_success.is_some_and(|last_success| now - last_success < SUCCESS_MEMORY)
    }
}

/// An attempt that is under way. It stays counted as a failure unless it is cancelled.
pub struct ProvisionalFailure<'a> {
    throttle: &'a FailureThrottle,
    address: IpAddr,
    /// The start of the window that the attempt was counted in, if it was counted.
    window_start: Option<Instant>,
}

impl ProvisionalFailure<'_> {
    /// Takes the failure back. If a new window has started meanwhile, its count is left alone.
    pub fn cancel(self) {
        let mut table = self.throttle.table.lock();
        if let Some(source) = table.sources.get_mut(&source_network(self.address))
            && Some(source.window_start) == self.window_start
        {
            source.failures = source.failures.saturating_sub(1);
        }
    }
}

/// Returns the address that limits are counted under. For IPv6 that is the /64 network, because a
/// single host can usually pick any address in it.
pub(super) fn source_network(address: IpAddr) -> IpAddr {
    const NETWORK_MASK: u128 = u128::MAX << 64;
    match address {
        IpAddr::V6(ipv6) => Ipv6Addr::from_bits(ipv6.to_bits() & NETWORK_MASK).into(),
        IpAddr::V4(_) => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WINDOW: Duration = Duration::from_secs(60);
    const SUCCESS: bool = true;
    const FAILURE: bool = false;

    #[test]
    fn a_source_is_blocked_for_its_window_unless_it_has_succeeded_before() {
        let throttle = FailureThrottle::new(2, WINDOW);
        let start = Instant::now();
        let seconds_to_wait = |address: &str, succeeded, second| {
            let now = start + Duration::from_secs(second);
            let wait = throttle.record_attempt(address.parse().unwrap(), succeeded, now);
            wait.map(|wait| wait.as_secs())
        };

        // Two failures block the whole /64, and no other source.
        assert_eq!(seconds_to_wait("2001:db8::1", FAILURE, 0), None);
        assert_eq!(seconds_to_wait("2001:db8::2", FAILURE, 1), None);
        assert_eq!(seconds_to_wait("2001:db8::3", SUCCESS, 10), Some(50));
        assert_eq!(seconds_to_wait("192.0.2.1", FAILURE, 10), None);

        // In the next window the source succeeds first, so only its failures are blocked.
        assert_eq!(seconds_to_wait("2001:db8::1", SUCCESS, 60), None);
        assert_eq!(seconds_to_wait("2001:db8::1", FAILURE, 60), None);
        assert_eq!(seconds_to_wait("2001:db8::1", FAILURE, 60), None);
        assert_eq!(seconds_to_wait("2001:db8::1", FAILURE, 60), Some(60));
        assert_eq!(seconds_to_wait("2001:db8::1", SUCCESS, 60), None);
    }

    #[test]
    fn an_attempt_counts_while_it_is_open_and_is_cancelled_only_in_its_own_window() {
        let throttle = FailureThrottle::new(1, WINDOW);
        let start = Instant::now();
        let begin_at = |second| {
            throttle.begin_attempt([192, 0, 2, 1].into(), start + Duration::from_secs(second))
        };

        let open_attempt = begin_at(0).unwrap();
        assert!(begin_at(1).is_err());
        open_attempt.cancel();

        let slow_attempt = begin_at(2).unwrap();
        let _failure_in_next_window = begin_at(61).unwrap();
        slow_attempt.cancel();
        assert!(begin_at(62).is_err());
    }
}
