//! The last quarter of an hour of logins, for charts.

use std::collections::{BTreeMap, VecDeque};

use parking_lot::Mutex;
use serde::Serialize;

use super::{EventOutcome, Metrics, Protocol};
use crate::model::{Reason, Timestamp};

/// With one every 10 seconds.
const KEPT: usize = 90;

#[derive(Default)]
pub struct LoginHistory(Mutex<VecDeque<LoginHistorySample>>);

/// Totals since the start.
#[derive(Clone, Default, Serialize)]
pub struct LoginHistorySample {
    /// In Unix seconds.
    time: u64,
    accepts: u64,
    rejects: BTreeMap<&'static str, u64>,
    /// RADIUS and TACACS+ answers, and the time that they took in all.
    answers: u64,
    answer_microseconds: u64,
}

impl LoginHistory {
    pub fn record_sample(&self, metrics: &Metrics, now: Timestamp) {
        let (reading, mut all) = (LoginHistorySample::of(metrics, now), self.0.lock());
        if all.len() == KEPT {
            all.pop_front();
        }
        all.push_back(reading);
    }

    /// The oldest first, and the last taken now.
    pub fn samples(&self, metrics: &Metrics, now: Timestamp) -> Vec<LoginHistorySample> {
        let mut all = Vec::from(self.0.lock().clone());
        all.push(LoginHistorySample::of(metrics, now));
        all
    }
}

impl LoginHistorySample {
    fn of(metrics: &Metrics, now: Timestamp) -> Self {
        let mut reading = Self { time: now.seconds(), ..Self::default() };
        for ((_, outcome, reason), count) in metrics.each().filter(|(_, count)| *count > 0) {
            use Reason::*;
            match (outcome, reason) {
                (_, Accounted | StatusServer | Refused | Forbidden) => {}
                (_, SessionEnded | BadCredentials) => {}
                (EventOutcome::Accept, _) => reading.accepts += count,
                (EventOutcome::Reject, _) | (EventOutcome::Drop, UnknownClient) => {
                    *reading.rejects.entry(reason.code()).or_default() += count;
                }
                _ => {}
            }
        }
        for (answers, micros) in [Protocol::Radius, Protocol::Tacacs].map(|p| metrics.timed(p)) {
            reading.answers += answers;
            reading.answer_microseconds += micros;
        }
        reading
    }
}
