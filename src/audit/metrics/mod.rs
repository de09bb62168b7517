//! Counts events, measures how long requests take, and watches the lengths of queues.
//!
//! Counting and timing run for every packet, so they only add to atomic counters.

mod prometheus;
mod totals;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
pub use prometheus::PrometheusWriter;
use tokio::sync::Semaphore;
use totals::TotalsHistory;

use super::{Event, EventOutcome, Protocol};
use crate::model::Reason;

/// The upper bound of each bucket of a latency histogram.
const BUCKET_BOUNDS_MICROS: [u64; 12] =
    [50, 100, 250, 1000, 2500, 10_000, 25_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000];

pub struct Metrics {
    pub started_at: Instant,
    /// One counter for each [`EventKind`], at its [`EventKind::index`].
    event_counters: Box<[AtomicU64]>,
    /// One histogram for each protocol.
    latencies: [LatencyHistogram; Protocol::ALL.len()],
    lockouts: AtomicU64,
    queue_gauges: Mutex<Vec<QueueGauge>>,
    totals_history: Mutex<TotalsHistory>,
}

/// The fields by which events are counted.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct EventKind {
    pub protocol: Protocol,
    pub outcome: EventOutcome,
    pub reason: Reason,
}

impl EventKind {
    /// Lists every kind, in order of [`Self::index`].
    fn all() -> impl Iterator<Item = Self> {
        Protocol::ALL.into_iter().flat_map(|protocol| {
            EventOutcome::ALL.into_iter().flat_map(move |outcome| {
                Reason::ALL.iter().map(move |&reason| Self { protocol, outcome, reason })
            })
        })
    }

    fn index(self) -> usize {
        let row = self.protocol as usize * EventOutcome::ALL.len() + self.outcome as usize;
        row * Reason::ALL.len() + self.reason as usize
    }
}

impl From<&Event<'_>> for EventKind {
    fn from(event: &Event<'_>) -> Self {
        Self { protocol: event.protocol, outcome: event.outcome, reason: event.reason }
    }
}

#[derive(Default)]
struct LatencyHistogram {
    /// The number of requests in each bucket. The extra bucket is for those beyond the last bound.
    buckets: [AtomicU64; BUCKET_BOUNDS_MICROS.len() + 1],
    total_microseconds: AtomicU64,
}

/// How many requests have been timed, and how long they took together.
#[derive(Default)]
pub(super) struct LatencyTotals {
    pub requests: u64,
    pub microseconds: u64,
}

struct QueueGauge {
    name: &'static str,
    capacity: usize,
    read_length: Box<dyn Fn() -> usize + Send + Sync>,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            started_at: Instant::now(),
            event_counters: EventKind::all().map(|_| AtomicU64::new(0)).collect(),
            latencies: Default::default(),
            lockouts: AtomicU64::new(0),
            queue_gauges: Mutex::default(),
            totals_history: Mutex::default(),
        }
    }
}

impl Metrics {
    pub(super) fn count(&self, event: &Event<'_>) {
        if let Some(counter) = self.event_counters.get(EventKind::from(event).index()) {
            counter.fetch_add(event.count, Relaxed);
        }
        if event.caused_lockout {
            self.lockouts.fetch_add(1, Relaxed);
        }
    }

    /// Records the time from arrival until the answer was ready, for a number of `requests` that
    /// were answered together.
    pub fn observe_latency(&self, protocol: Protocol, elapsed: Duration, requests: usize) {
        let Some(histogram) = self.latencies.get(protocol as usize) else { return };
        let microseconds = elapsed.as_micros() as u64;
        let requests = requests as u64;
        let bucket_index = BUCKET_BOUNDS_MICROS.partition_point(|bound| *bound < microseconds);
        if let Some(bucket) = histogram.buckets.get(bucket_index) {
            bucket.fetch_add(requests, Relaxed);
        }
        histogram.total_microseconds.fetch_add(microseconds * requests, Relaxed);
    }

    /// Adds a bounded queue or table to the metrics. `read_length` is called at each scrape.
    pub fn register_queue_gauge(
        &self,
        name: &'static str,
        capacity: usize,
        read_length: impl Fn() -> usize + Send + Sync + 'static,
    ) {
        let gauge = QueueGauge { name, capacity, read_length: Box::new(read_length) };
        self.queue_gauges.lock().push(gauge);
    }

    /// Adds a semaphore to the metrics, as a queue whose length is the number of permits in use.
    /// Call this before any permit is taken.
    pub fn register_semaphore_gauge(&self, name: &'static str, semaphore: &Arc<Semaphore>) {
        let semaphore = semaphore.clone();
        let capacity = semaphore.available_permits();
        self.register_queue_gauge(name, capacity, move || capacity - semaphore.available_permits());
    }

    pub(super) fn latency_totals(&self, protocol: Protocol) -> LatencyTotals {
        let Some(histogram) = self.latencies.get(protocol as usize) else {
            return LatencyTotals::default();
        };
        LatencyTotals {
            requests: histogram.buckets.iter().map(|bucket| bucket.load(Relaxed)).sum(),
            microseconds: histogram.total_microseconds.load(Relaxed),
        }
    }

    /// Returns every kind of event with its count, including those that have not occurred.
    pub(super) fn event_counts(&self) -> impl Iterator<Item = (EventKind, u64)> {
        EventKind::all().zip(self.event_counters.iter().map(|counter| counter.load(Relaxed)))
    }
}
