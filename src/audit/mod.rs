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

use std::io;
use std::path::Path;

pub use event::{Event, Outcome, Protocol};
pub use host::{Fill, Host, host_name};
pub use journal::{Journal, Receipt, Tap};
pub use json::Line;
pub use log::Place;
pub use metrics::{Exposition, Metrics};
use repeats::Repeats;
pub use rotation::Retention;
use tokio::sync::broadcast;

use crate::model::{Reason, Timestamp};

pub struct Audit {
    events: Journal,
    /// Apart from the rest, so that a flood of failed logins cannot rotate them away.
    changes: Journal,
    repeats: Repeats,
    pub metrics: Metrics,
    pub history: history::History,
    pub host: Host,
    /// The name of each account that gets locked.
    pub locks: broadcast::Sender<String>,
}

impl Audit {
    pub fn open(dir: &Path, retention: Retention) -> io::Result<Self> {
        std::fs::create_dir_all(dir)?;
        let new = Self {
            events: Journal::open(dir, "events", retention)?,
            changes: Journal::open(dir, "changes", retention)?,
            repeats: Repeats::default(),
            metrics: Metrics::default(),
            history: Default::default(),
            host: Host::new(dir.into()),
            locks: broadcast::Sender::new(256),
        };
        new.events.watch("event_bytes", &new.metrics);
        Ok(new)
    }

    /// Never waits for the disk, and does not allocate.
    pub fn record(&self, event: &Event<'_>) {
        self.metrics.count(event);
        if event.locked {
            self.locks.send(event.username.into()).ok();
        }
        self.write(event);
    }

    pub fn journals(&self) -> [&Journal; 2] {
        [&self.events, &self.changes]
    }

    fn write(&self, event: &Event<'_>) {
        let journal = if event.outcome == Outcome::Change { &self.changes } else { &self.events };
        journal.append(|line| event.encode(line));
    }

    /// For what anyone who can reach a port may cause. The first from an address is recorded at
    /// once, and the rest as one event with a count by [`Self::summarise`].
    pub fn record_summed(&self, event: &Event<'_>) {
        self.metrics.count(event);
        if self.repeats.is_first(event) {
            self.write(event);
        }
    }

    /// Records the repeats and losses since the last call.
    pub fn summarise(&self, now: Timestamp) {
        self.repeats.drain(now).iter().for_each(|event| self.write(event));
        let count = self.events.take_lost() + self.changes.take_lost();
        if count > 0 {
            let lost = Event::new(now, Protocol::System, Outcome::Error, Reason::EventsLost);
            self.record(&Event { count, ..lost });
        }
    }

    /// Writes and syncs what is waiting.
    pub fn close(&self, now: Timestamp) {
        self.summarise(now);
        self.events.close();
        self.changes.close();
    }
}
