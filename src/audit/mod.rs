//! Records what the server does: one event for each request, and metrics that count those events.
//!
//! Events are kept as JSON Lines in two rotated [`Journal`]s. `changes.jsonl` holds changes to
//! records, and `events.jsonl` holds everything else. For the steps within one login, see [`trace`].

mod attributes;
mod event;
mod history;
mod host;
mod journal;
mod json;
mod metrics;
mod repeats;
pub mod search;
mod signing;
pub mod trace;

use std::io;
use std::path::Path;

pub use attributes::LoggedAttributes;
pub use event::{Event, EventOutcome, Protocol};
use history::LoginHistory;
pub use host::{HostMonitor, Utilization, host_name};
pub use journal::{Journal, JournalListener, JournalPosition, JournalReceipt, LogRetention};
pub use json::{JsonLineWriter, MAX_TEXT_BYTES};
pub use metrics::{Metrics, PrometheusWriter};
use repeats::RepeatCounter;
pub use signing::{ClientSigning, RequestSigning, Sighting, SigningHistory};
use tokio::sync::broadcast;

use crate::model::{Reason, Timestamp};

/// A subscriber that falls further behind than this many lockouts misses the oldest ones.
const MAX_PENDING_LOCKOUT_NOTIFICATIONS: usize = 256;

/// The event logs and the metrics, which every part of the server shares.
pub struct Audit {
    events: Journal,
    /// Changes have their own journal, so that a flood of failed logins cannot rotate them away.
    changes: Journal,
    repeats: RepeatCounter,
    pub metrics: Metrics,
    pub history: LoginHistory,
    pub host: HostMonitor,
    pub signing: SigningHistory,
    /// Announces the name of each account that gets locked.
    pub lockout_notifications: broadcast::Sender<String>,
}

impl Audit {
    pub fn open(dir: &Path, retention: LogRetention) -> io::Result<Self> {
        std::fs::create_dir_all(dir)?;
        let audit = Self {
            events: Journal::open(dir, "events", retention)?,
            changes: Journal::open(dir, "changes", retention)?,
            repeats: RepeatCounter::default(),
            metrics: Metrics::default(),
            history: LoginHistory::default(),
            host: HostMonitor::new(dir.into()),
            signing: SigningHistory::open(dir),
            lockout_notifications: broadcast::Sender::new(MAX_PENDING_LOCKOUT_NOTIFICATIONS),
        };
        audit.events.register_queue_gauge("event_bytes", &audit.metrics);
        Ok(audit)
    }

    /// Counts an event and queues it for its journal. This never waits for the disk, and allocates
    /// only to announce a lockout.
    pub fn record(&self, event: &Event<'_>) {
        self.metrics.count(event);
        if event.caused_lockout {
            self.lockout_notifications.send(event.username.into()).ok();
        }
        self.write(event);
    }

    /// Records an event that anyone who can reach a port could cause over and over. The first from
    /// each address is written at once. [`Self::flush_aggregated`] writes the rest as one event
    /// with a count.
    pub fn record_aggregated(&self, event: &Event<'_>) {
        self.metrics.count(event);
        if self.repeats.count_and_check_first(event) {
            self.write(event);
        }
    }

    /// Writes the counts of repeated events, and of lost events, since the last call.
    pub fn flush_aggregated(&self, now: Timestamp) {
        for summary in self.repeats.take_summaries(now) {
            self.write(&summary);
        }
        let lost_count = self.events.take_lost_count() + self.changes.take_lost_count();
        if lost_count > 0 {
            let event = Event::new(now, Protocol::System, EventOutcome::Error, Reason::EventsLost);
            self.record(&Event { count: lost_count, ..event });
        }
    }

    /// Returns the journal of events, followed by the journal of changes.
    pub fn journals(&self) -> [&Journal; 2] {
        [&self.events, &self.changes]
    }

    /// Writes and syncs every event that is still queued.
    pub fn close(&self, now: Timestamp) {
        self.flush_aggregated(now);
        self.signing.save(now);
        self.events.close();
        self.changes.close();
    }

    fn write(&self, event: &Event<'_>) {
        let journal =
            if event.outcome == EventOutcome::Change { &self.changes } else { &self.events };
        journal.append(|buffer| event.encode(buffer));
    }
}
