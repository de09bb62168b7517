//! One event for each request, in rotated JSON Lines files.

mod archive;
mod event;
mod history;
mod host;
mod journal;
mod json;
mod log;
mod metrics;
mod repeats;
mod rotation;
pub mod search;
mod tail;
pub mod trace;

use std::io;
use std::path::Path;

pub use event::{Event, EventOutcome, Protocol};
pub use host::{HostMonitor, Utilization, host_name};
pub use journal::{Journal, JournalListener, JournalReceipt};
pub use json::JsonLineWriter;
pub use log::JournalPosition;
pub use metrics::{Metrics, PrometheusWriter};
use repeats::RepeatCounter;
pub use rotation::LogRetention;
use tokio::sync::broadcast;

use crate::model::{Reason, Timestamp};

pub struct Audit {
    events: Journal,
    /// Apart from the rest, so that a flood of failed logins cannot rotate them away.
    changes: Journal,
    repeats: RepeatCounter,
    pub metrics: Metrics,
    pub history: history::LoginHistory,
    pub host: HostMonitor,
    /// The name of each account that gets locked.
    pub lockout_notifications: broadcast::Sender<String>,
}

impl Audit {
    pub fn open(dir: &Path, retention: LogRetention) -> io::Result<Self> {
        std::fs::create_dir_all(dir)?;
        let new = Self {
            events: Journal::open(dir, "events", retention)?,
            changes: Journal::open(dir, "changes", retention)?,
            repeats: RepeatCounter::default(),
            metrics: Metrics::default(),
            history: Default::default(),
            host: HostMonitor::new(dir.into()),
            lockout_notifications: broadcast::Sender::new(256),
        };
        new.events.register_queue_gauge("event_bytes", &new.metrics);
        Ok(new)
    }

    /// Never waits for the disk, and does not allocate.
    pub fn record(&self, event: &Event<'_>) {
        self.metrics.count(event);
        if event.caused_lockout {
            self.lockout_notifications.send(event.username.into()).ok();
        }
        self.write(event);
    }

    pub fn journals(&self) -> [&Journal; 2] {
        [&self.events, &self.changes]
    }

    fn write(&self, event: &Event<'_>) {
        let journal =
            if event.outcome == EventOutcome::Change { &self.changes } else { &self.events };
        journal.append(|line| event.encode(line));
    }

    /// For what anyone who can reach a port may cause. The first from an address is recorded at
    /// once, and the rest as one event with a count by [`Self::summarise`].
    pub fn record_aggregated(&self, event: &Event<'_>) {
        self.metrics.count(event);
        if self.repeats.is_first(event) {
            self.write(event);
        }
    }

    /// Records the repeats and losses since the last call.
    pub fn flush_aggregated(&self, now: Timestamp) {
        self.repeats.drain(now).iter().for_each(|event| self.write(event));
        let count = self.events.take_lost_count() + self.changes.take_lost_count();
        if count > 0 {
            let lost = Event::new(now, Protocol::System, EventOutcome::Error, Reason::EventsLost);
            self.record(&Event { count, ..lost });
        }
    }

    /// Writes and syncs what is waiting.
    pub fn close(&self, now: Timestamp) {
        self.flush_aggregated(now);
        self.events.close();
        self.changes.close();
    }
}
