//! Sums the event counters into the totals of logins and failures that SNMP reports.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::{EventKind, Metrics};
use crate::audit::{EventOutcome, Protocol};
use crate::model::Reason;

const RECENT_WINDOW: Duration = Duration::from_secs(300);
/// Samples are kept at least this far apart, which bounds their number at about 60.
const MIN_SAMPLE_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Default)]
pub struct RequestTotals {
    /// Successful RADIUS logins.
    pub radius_logins: u64,
    pub radius_failures: u64,
    pub radius_accounting: u64,
    /// Logins on any protocol, whether they succeeded or not.
    pub login_attempts: u64,
    /// Failed logins on any protocol.
    pub failures: u64,
}

pub struct RequestTotalsByPeriod {
    pub since_start: RequestTotals,
    pub last_five_minutes: RequestTotals,
}

impl Metrics {
    /// Returns the totals, and keeps a sample of them. The figures for the last five minutes come
    /// from those samples, so they are right only if this is called regularly.
    pub fn request_totals(&self, now: Instant) -> RequestTotalsByPeriod {
        let mut since_start = RequestTotals::default();
        for (kind, count) in self.event_counts() {
            since_start.add(kind, count);
        }
        let mut history = self.totals_history.lock();
        history.record(now, since_start);
        let last_five_minutes = since_start.minus(history.totals_at_window_start(now));
        RequestTotalsByPeriod { since_start, last_five_minutes }
    }
}

impl RequestTotals {
    fn add(&mut self, kind: EventKind, count: u64) {
        let is_radius = kind.protocol == Protocol::Radius;
        if is_successful_login(kind) {
            self.login_attempts += count;
            if is_radius {
                self.radius_logins += count;
            }
        }
        if is_failed_login(kind) {
            self.login_attempts += count;
            self.failures += count;
            if is_radius {
                self.radius_failures += count;
            }
        }
        if is_radius && kind.reason == Reason::Accounted {
            self.radius_accounting += count;
        }
    }

    fn minus(self, earlier: Self) -> Self {
        Self {
            radius_logins: self.radius_logins.saturating_sub(earlier.radius_logins),
            radius_failures: self.radius_failures.saturating_sub(earlier.radius_failures),
            radius_accounting: self.radius_accounting.saturating_sub(earlier.radius_accounting),
            login_attempts: self.login_attempts.saturating_sub(earlier.login_attempts),
            failures: self.failures.saturating_sub(earlier.failures),
        }
    }
}

fn is_successful_login(kind: EventKind) -> bool {
    kind.outcome == EventOutcome::Accept
        && matches!(
            kind.reason,
            Reason::Password
                | Reason::PasswordAndCode
                | Reason::Code
                | Reason::PasswordChanged
                | Reason::MacBypass
                | Reason::UnlistedMacBypass
                | Reason::Certificate
                | Reason::PasswordAndPush
                | Reason::PasswordAndKey
                | Reason::Push
        )
}

/// Counts every rejection, except of requests that were not logins, such as API calls and TACACS+
/// authorizations.
fn is_failed_login(kind: EventKind) -> bool {
    kind.outcome == EventOutcome::Reject
        && !matches!(
            kind.reason,
            Reason::Refused
                | Reason::Forbidden
                | Reason::StaleLink
                | Reason::SessionEnded
                | Reason::EapClosed
                | Reason::CommandDenied
                | Reason::ServiceDenied
                | Reason::ArgumentDenied
        )
}

/// Samples of the totals, oldest first, that reach back just past [`RECENT_WINDOW`].
#[derive(Default)]
pub(super) struct TotalsHistory {
    samples: VecDeque<TotalsSample>,
}

struct TotalsSample {
    taken_at: Instant,
    totals: RequestTotals,
}

impl TotalsHistory {
    fn record(&mut self, now: Instant, totals: RequestTotals) {
        if self.samples.back().is_none_or(|newest| now - newest.taken_at >= MIN_SAMPLE_INTERVAL) {
            self.samples.push_back(TotalsSample { taken_at: now, totals });
        }
        // Of the samples from before the window, only the newest is needed.
        while self.samples.get(1).is_some_and(|second| now - second.taken_at >= RECENT_WINDOW) {
            self.samples.pop_front();
        }
    }

    /// Returns the totals as they were when the window began, or zeros if no sample is that old.
    fn totals_at_window_start(&self, now: Instant) -> RequestTotals {
        match self.samples.front() {
            Some(oldest) if now - oldest.taken_at >= RECENT_WINDOW => oldest.totals,
            _ => RequestTotals::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audit::Event;

    #[test]
    fn recent_totals_cover_five_minutes() {
        let metrics = Metrics::default();
        let start = Instant::now();
        let failure =
            Event::new(Default::default(), Protocol::Radius, EventOutcome::Reject, Reason::Locked);

        let mut since_start = Vec::new();
        let mut recent = Vec::new();
        for minute in 0..8 {
            metrics.count(&failure);
            let totals = metrics.request_totals(start + Duration::from_secs(60 * minute));
            since_start.push(totals.since_start.radius_failures);
            recent.push(totals.last_five_minutes.radius_failures);
        }
        assert_eq!(since_start, [1, 2, 3, 4, 5, 6, 7, 8]);
        assert_eq!(recent, [1, 2, 3, 4, 5, 5, 5, 5]);
    }
}
