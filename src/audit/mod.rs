//! One event for each request, in rotated JSON Lines files.

mod event;
mod journal;
mod json;
mod log;
mod repeats;
pub mod search;

use std::io;
use std::path::Path;

pub use event::{Event, Outcome, Protocol};
pub use journal::{Journal, Receipt, Retention};
pub use json::Line;
use repeats::Repeats;

use crate::model::{Reason, Timestamp};

pub struct Audit {
    events: Journal,
    /// Apart from the rest, so that a flood of failed logins cannot rotate them away.
    changes: Journal,
    repeats: Repeats,
}

impl Audit {
    pub fn open(dir: &Path, retention: Retention) -> io::Result<Self> {
        std::fs::create_dir_all(dir)?;
        Ok(Self {
            events: Journal::open(dir, "events", retention)?,
            changes: Journal::open(dir, "changes", retention)?,
            repeats: Repeats::default(),
        })
    }

    /// Never waits for the disk, and does not allocate.
    pub fn record(&self, event: &Event<'_>) {
        let journal = if event.outcome == Outcome::Change { &self.changes } else { &self.events };
        journal.append(|line| event.encode(line));
    }

    /// For what anyone who can reach a port may cause. The first from an address is recorded at
    /// once, and the rest as one event with a count by [`Self::summarise`].
    pub fn record_summed(&self, event: &Event<'_>) {
        if self.repeats.is_first(event) {
            self.record(event);
        }
    }

    /// Records the repeats and losses since the last call.
    pub fn summarise(&self, now: Timestamp) {
        self.repeats.drain(now).iter().for_each(|event| self.record(event));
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
