//! Writes the metrics in Prometheus's text format.

use std::fmt::{Display, Write};
use std::sync::atomic::Ordering::Relaxed;

use super::{BUCKET_BOUNDS_MICROS, EventKind, LatencyHistogram, Metrics};
use crate::audit::{EventOutcome, Protocol};
use crate::model::Reason;

/// The protocols whose latency is exported.
const TIMED_PROTOCOLS: [Protocol; 4] =
    [Protocol::Radius, Protocol::Tacacs, Protocol::Api, Protocol::Oauth];

/// Builds the body of a scrape. Names and labels come from this program, never from users, so
/// nothing is escaped.
#[derive(Default)]
pub struct PrometheusWriter {
    pub text: String,
    current_family: &'static str,
}

impl PrometheusWriter {
    /// Starts the metric `postern_<name>`. The samples that follow belong to it.
    pub fn start_family(&mut self, name: &'static str, metric_type: &str, help: &str) {
        self.current_family = name;
        writeln!(self.text, "# HELP postern_{name} {help}").ok();
        writeln!(self.text, "# TYPE postern_{name} {metric_type}").ok();
    }

    /// Writes one sample. `suffix` is empty except in a histogram, and each label is a name and a
    /// value.
    pub fn write_sample(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        write!(self.text, "postern_{}{suffix}", self.current_family).ok();
        if !labels.is_empty() {
            let labels: Vec<_> =
                labels.iter().map(|(name, value)| format!("{name}=\"{value}\"")).collect();
            write!(self.text, "{{{}}}", labels.join(",")).ok();
        }
        writeln!(self.text, " {value}").ok();
    }
}

impl Metrics {
    pub fn write_prometheus(&self, writer: &mut PrometheusWriter) {
        self.write_request_counts(writer);
        self.write_latencies(writer);
        self.write_lockouts(writer);
        self.write_queues(writer);
    }

    fn write_request_counts(&self, writer: &mut PrometheusWriter) {
        writer.start_family(
            "requests_total",
            "counter",
            "Requests by how they ended; the outcome drop counts drops.",
        );
        for (kind, count) in self.event_counts() {
            if count > 0 || is_exported_at_zero(kind) {
                let labels = [
                    ("protocol", kind.protocol.name()),
                    ("outcome", kind.outcome.name()),
                    ("reason", kind.reason.code()),
                ];
                writer.write_sample("", &labels, count);
            }
        }
    }

    fn write_latencies(&self, writer: &mut PrometheusWriter) {
        writer.start_family(
            "request_duration_seconds",
            "histogram",
            "Until the answer was ready, without the reject delay.",
        );
        for protocol in TIMED_PROTOCOLS {
            if let Some(histogram) = self.latencies.get(protocol as usize) {
                write_histogram(writer, protocol, histogram);
            }
        }
    }

    fn write_lockouts(&self, writer: &mut PrometheusWriter) {
        let help = "Accounts locked by failures or inactivity.";
        writer.start_family("lockouts_total", "counter", help);
        writer.write_sample("", &[], self.lockouts.load(Relaxed));
    }

    fn write_queues(&self, writer: &mut PrometheusWriter) {
        let gauges = self.queue_gauges.lock();
        writer.start_family("queue_length", "gauge", "What each bounded queue or table holds.");
        for gauge in gauges.iter() {
            writer.write_sample("", &[("queue", gauge.name)], (gauge.read_length)());
        }
        writer.start_family("queue_capacity", "gauge", "Its bound.");
        for gauge in gauges.iter() {
            writer.write_sample("", &[("queue", gauge.name)], gauge.capacity);
        }
    }
}

/// Picks the common kinds of event, which are exported before they first occur. Prometheus needs an
/// earlier sample to work out a rate, so an alert would otherwise miss the first of each.
fn is_exported_at_zero(kind: EventKind) -> bool {
    matches!(kind.protocol, Protocol::Radius | Protocol::Tacacs)
        && matches!(
            (kind.outcome, kind.reason),
            (EventOutcome::Accept, Reason::Password)
                | (EventOutcome::Reject, Reason::WrongPassword)
        )
}

fn write_histogram(
    writer: &mut PrometheusWriter,
    protocol: Protocol,
    histogram: &LatencyHistogram,
) {
    let protocol_label = ("protocol", protocol.name());
    // In Prometheus, each bucket also counts the requests in all the buckets below it.
    let mut requests = 0;
    for (index, bucket) in histogram.buckets.iter().enumerate() {
        let upper_bound = match BUCKET_BOUNDS_MICROS.get(index) {
            Some(&microseconds) => to_seconds(microseconds).to_string(),
            None => "+Inf".into(),
        };
        requests += bucket.load(Relaxed);
        writer.write_sample("_bucket", &[protocol_label, ("le", &upper_bound)], requests);
    }
    let total_seconds = to_seconds(histogram.total_microseconds.load(Relaxed));
    writer.write_sample("_sum", &[protocol_label], total_seconds);
    writer.write_sample("_count", &[protocol_label], requests);
}

fn to_seconds(microseconds: u64) -> f64 {
    microseconds as f64 / 1e6
}
