//! Samples of the login counters over the last quarter of an hour, for the console's charts.

use std::collections::{BTreeMap, VecDeque};

use parking_lot::Mutex;
use serde::Serialize;

use super::metrics::EventKind;
use super::{EventOutcome, Metrics, Protocol};
use crate::model::{Reason, Timestamp};

/// A sample is taken every 10 seconds, so this many cover 15 minutes.
const MAX_SAMPLES: usize = 90;

#[derive(Default)]
pub struct LoginHistory {
    samples: Mutex<VecDeque<LoginHistorySample>>,
}

/// The totals from the start of the server until one moment.
#[derive(Clone, Default, Serialize)]
pub struct LoginHistorySample {
    /// That moment, in Unix seconds.
    time: u64,
    accepts: u64,
    /// The count for each reason code.
    rejects: BTreeMap<&'static str, u64>,
    /// The number of RADIUS and TACACS+ answers.
    answers: u64,
    /// The time that those answers took, added up.
    answer_microseconds: u64,
}

impl LoginHistory {
    pub fn record_sample(&self, metrics: &Metrics, now: Timestamp) {
        let sample = LoginHistorySample::take(metrics, now);
        let mut samples = self.samples.lock();
        if samples.len() == MAX_SAMPLES {
            samples.pop_front();
        }
        samples.push_back(sample);
    }

    /// Returns the recorded samples, oldest first, followed by one that is taken now.
    pub fn samples(&self, metrics: &Metrics, now: Timestamp) -> Vec<LoginHistorySample> {
        let mut samples = Vec::from(self.samples.lock().clone());
        samples.push(LoginHistorySample::take(metrics, now));
        samples
    }
}

impl LoginHistorySample {
    fn take(metrics: &Metrics, now: Timestamp) -> Self {
        let mut sample = Self { time: now.seconds(), ..Self::default() };
        for (EventKind { outcome, reason, .. }, count) in metrics.event_counts() {
            if count == 0 || !is_about_a_login(reason) {
                continue;
            }
            // An unknown client gets no answer, but its users' logins fail all the same.
            let is_unknown_client =
                outcome == EventOutcome::Drop && reason == Reason::UnknownClient;
            if outcome == EventOutcome::Accept {
                sample.accepts += count;
            } else if outcome == EventOutcome::Reject || is_unknown_client {
                *sample.rejects.entry(reason.code()).or_default() += count;
            }
        }
        for protocol in [Protocol::Radius, Protocol::Tacacs] {
            let latency = metrics.latency_totals(protocol);
            sample.answers += latency.requests;
            sample.answer_microseconds += latency.microseconds;
        }
        sample
    }
}

/// Leaves out accounting, status probes, and API and console requests that were turned down.
fn is_about_a_login(reason: Reason) -> bool {
    !matches!(
        reason,
        Reason::Accounted
            | Reason::StatusServer
            | Reason::Refused
            | Reason::Forbidden
            | Reason::SessionEnded
            | Reason::BadCredentials
    )
}
