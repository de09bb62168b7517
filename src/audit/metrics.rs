//! Counts, latencies and queue lengths, and Prometheus's text form of them.

use std::collections::VecDeque;
use std::fmt::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{Event, EventOutcome, Protocol};
use crate::model::Reason;

/// Upper bounds, in microseconds.
const BUCKETS: [u64; 12] =
    [50, 100, 250, 1000, 2500, 10_000, 25_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000];
const RECENT: Duration = Duration::from_secs(300);

type Gauge = Box<dyn Fn() -> usize + Send + Sync>;

pub struct Metrics {
    pub started_at: Instant,
    /// By protocol, outcome and reason.
    counts: Box<[AtomicU64]>,
    latencies: [Histogram; Protocol::ALL.len()],
    locks: AtomicU64,
    queues: Mutex<Vec<(&'static str, usize, Gauge)>>,
    history: Mutex<VecDeque<(Instant, RequestTotals)>>,
}

#[derive(Default)]
struct Histogram {
    /// One more, for what is beyond the last bound.
    counts: [AtomicU64; BUCKETS.len() + 1],
    micros: AtomicU64,
}

#[derive(Clone, Copy, Default)]
pub struct RequestTotals {
    pub radius_logins: u64,
    pub radius_failures: u64,
    pub radius_accounting: u64,
    /// On any protocol, whether they succeeded or not.
    pub login_attempts: u64,
    pub failures: u64,
}

impl Default for Metrics {
    fn default() -> Self {
        let counts = kinds().map(|_| AtomicU64::new(0)).collect();
        let (latencies, locks, queues, history) = Default::default();
        Self { started_at: Instant::now(), counts, latencies, locks, queues, history }
    }
}

/// In the order of [`Metrics::counts`].
fn kinds() -> impl Iterator<Item = (Protocol, EventOutcome, Reason)> {
    let pairs = Protocol::ALL
        .into_iter()
        .flat_map(|protocol| EventOutcome::ALL.map(|outcome| (protocol, outcome)));
    pairs.flat_map(|(protocol, outcome)| {
        Reason::ALL.iter().map(move |reason| (protocol, outcome, *reason))
    })
}

impl Metrics {
    pub(super) fn count(&self, event: &Event<'_>) {
        let pair = event.protocol as usize * EventOutcome::ALL.len() + event.outcome as usize;
        self.counts
            .get(pair * Reason::ALL.len() + event.reason as usize)
            .map(|count| count.fetch_add(event.count, Relaxed));
        if event.caused_lockout {
            self.locks.fetch_add(1, Relaxed);
        }
    }

    /// From arrival until the answer was ready, for `requests` that were answered together.
    pub fn observe_latency(&self, protocol: Protocol, elapsed: Duration, requests: usize) {
        let (micros, requests) = (elapsed.as_micros() as u64, requests as u64);
        if let Some(histogram) = self.latencies.get(protocol as usize) {
            histogram
                .counts
                .get(BUCKETS.partition_point(|bound| *bound < micros))
                .map(|count| count.fetch_add(requests, Relaxed));
            histogram.micros.fetch_add(micros * requests, Relaxed);
        }
    }

    pub fn register_queue_gauge(
        &self,
        name: &'static str,
        capacity: usize,
        length: impl Fn() -> usize + Send + Sync + 'static,
    ) {
        self.queues.lock().push((name, capacity, Box::new(length)));
    }

    pub fn register_semaphore_gauge(
        &self,
        name: &'static str,
        places: &std::sync::Arc<tokio::sync::Semaphore>,
    ) {
        let (places, capacity) = (places.clone(), places.available_permits());
        self.register_queue_gauge(name, capacity, move || capacity - places.available_permits());
    }

    /// How many requests were timed, and their microseconds in all.
    pub(super) fn timed(&self, protocol: Protocol) -> (u64, u64) {
        self.latencies.get(protocol as usize).map_or((0, 0), |Histogram { counts, micros }| {
            (counts.iter().map(|count| count.load(Relaxed)).sum(), micros.load(Relaxed))
        })
    }

    pub(super) fn each(&self) -> impl Iterator<Item = ((Protocol, EventOutcome, Reason), u64)> {
        kinds().zip(self.counts.iter().map(|count| count.load(Relaxed)))
    }

    /// Since the start, and in the last five minutes. Call it now and then to keep the second true.
    pub fn totals(&self, now: Instant) -> [RequestTotals; 2] {
        use Reason::*;
        let mut all = RequestTotals::default();
        for ((protocol, outcome, reason), count) in self.each() {
            let is_login = outcome == EventOutcome::Accept
                && matches!(
                    reason,
                    Password
                        | PasswordAndCode
                        | Code
                        | PasswordChanged
                        | MacBypass
                        | Certificate
                        | PasswordAndPush
                        | PasswordAndKey
                        | Push
                );
            let is_failure = outcome == EventOutcome::Reject
                && !matches!(reason, Refused | Forbidden | StaleLink | SessionEnded | EapClosed)
                && !matches!(reason, CommandDenied | ServiceDenied | ArgumentDenied);
            let is_radius = protocol == Protocol::Radius;
            all.radius_logins += count * u64::from(is_radius && is_login);
            all.radius_failures += count * u64::from(is_radius && is_failure);
            all.radius_accounting += count * u64::from(is_radius && reason == Accounted);
            all.login_attempts += count * u64::from(is_login || is_failure);
            all.failures += count * u64::from(is_failure);
        }
        let mut history = self.history.lock();
        if history.back().is_none_or(|(at, _)| now - *at >= RECENT / 60) {
            history.push_back((now, all));
        }
        while history.get(1).is_some_and(|(at, _)| now - *at >= RECENT) {
            history.pop_front();
        }
        let then = history
            .front()
            .filter(|(at, _)| now - *at >= RECENT)
            .map(|(_, then)| *then)
            .unwrap_or_default();
        let since = |field: fn(&RequestTotals) -> u64| field(&all).saturating_sub(field(&then));
        let recent = RequestTotals {
            radius_logins: since(|totals| totals.radius_logins),
            radius_failures: since(|totals| totals.radius_failures),
            radius_accounting: since(|totals| totals.radius_accounting),
            login_attempts: since(|totals| totals.login_attempts),
            failures: since(|totals| totals.failures),
        };
        [all, recent]
    }

    pub fn write_prometheus(&self, out: &mut PrometheusWriter) {
        out.start_family(
            "requests_total",
            "counter",
            "Requests by how they ended; the outcome drop counts drops.",
        );
        // So that an alert on a rate sees the first of each.
        let is_usual = |kind| {
            matches!(
                kind,
                (Protocol::Radius | Protocol::Tacacs, EventOutcome::Accept, Reason::Password)
                    | (
                        Protocol::Radius | Protocol::Tacacs,
                        EventOutcome::Reject,
                        Reason::WrongPassword
                    )
            )
        };
        for ((protocol, outcome, reason), count) in
            self.each().filter(|(kind, count)| *count > 0 || is_usual(*kind))
        {
            out.write_sample(
                "",
                &[
                    ("protocol", protocol.name()),
                    ("outcome", outcome.name()),
                    ("reason", reason.code()),
                ],
                count,
            );
        }
        out.start_family(
            "request_duration_seconds",
            "histogram",
            "Until the answer was ready, without the reject delay.",
        );
        let timed =
            [Protocol::Radius, Protocol::Tacacs, Protocol::Api, Protocol::Oauth].into_iter();
        for (name, histogram) in timed
            .filter_map(|protocol| Some((protocol.name(), self.latencies.get(protocol as usize)?)))
        {
            let bounds = BUCKETS
                .iter()
                .map(|micros| (*micros as f64 / 1e6).to_string())
                .chain(["+Inf".into()]);
            let mut total = 0;
            for (bound, count) in bounds.zip(&histogram.counts) {
                total += count.load(Relaxed);
                out.write_sample("_bucket", &[("protocol", name), ("le", &bound)], total);
            }
            out.write_sample(
                "_sum",
                &[("protocol", name)],
                histogram.micros.load(Relaxed) as f64 / 1e6,
            );
            out.write_sample("_count", &[("protocol", name)], total);
        }
        out.start_family("lockouts_total", "counter", "Accounts locked by failures or inactivity.");
        out.write_sample("", &[], self.locks.load(Relaxed));
        let queues = self.queues.lock();
        out.start_family("queue_length", "gauge", "What each bounded queue or table holds.");
        queues
            .iter()
            .for_each(|(name, _, length)| out.write_sample("", &[("queue", name)], length()));
        out.start_family("queue_capacity", "gauge", "Its bound.");
        queues
            .iter()
            .for_each(|(name, capacity, _)| out.write_sample("", &[("queue", name)], capacity));
    }
}

/// Prometheus's text format. Names and labels are our own, so nothing needs escaping.
#[derive(Default)]
pub struct PrometheusWriter {
    pub text: String,
    family: &'static str,
}

impl PrometheusWriter {
    pub fn start_family(&mut self, name: &'static str, kind: &str, help: &str) {
        self.family = name;
        writeln!(self.text, "# HELP postern_{name} {help}\n# TYPE postern_{name} {kind}").ok();
    }

    pub fn write_sample(
        &mut self,
        suffix: &str,
        labels: &[(&str, &str)],
        value: impl fmt::Display,
    ) {
        let labels: Vec<_> =
            labels.iter().map(|(name, value)| format!("{name}=\"{value}\"")).collect();
        let labels =
            if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        writeln!(self.text, "postern_{}{suffix}{labels} {value}", self.family).ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recent_totals_cover_five_minutes() {
        let (metrics, start) = (Metrics::default(), Instant::now());
        let failure =
            Event::new(Default::default(), Protocol::Radius, EventOutcome::Reject, Reason::Locked);
        let each_minute = (0..8).map(|minute| {
            metrics.count(&failure);
            metrics
                .totals(start + Duration::from_secs(60 * minute))
                .map(|totals| totals.radius_failures)
        });
        assert_eq!(each_minute.skip(4).collect::<Vec<_>>(), [[5, 5], [6, 5], [7, 5], [8, 5]]);
    }
}
