//! Reads the latest events in one pass, for reports that sum them up.

use std::io;
use std::ops::ControlFlow;

use super::scanner::MergedScanner;
use super::{EventQuery, LoggedEvent};
use crate::audit::Audit;
use crate::model::Timestamp;

/// The most that one pass reads, which is about 300,000 events.
const MAX_SCANNED_BYTES: u64 = 64 << 20;

/// How much of the logs a pass covered.
#[derive(Clone, Copy, Default)]
pub struct EventCoverage {
    pub count: u64,
    /// The time of the oldest event that was read.
    pub since: Option<Timestamp>,
}

impl Audit {
    /// Visits the events from now back to `cutoff`, until the bound is reached or `visit` breaks.
    /// `visit` is also given the event's time. This blocks on the disk.
    pub fn visit_recent_events(
        &self,
        cutoff: Timestamp,
        mut visit: impl FnMut(&LoggedEvent<'_>, Timestamp) -> ControlFlow<()>,
    ) -> io::Result<EventCoverage> {
        let query = EventQuery {
            filter: &|_| true,
            oldest_first: false,
            after: None,
            through: None,
            offset: 0,
            limit: 0,
        };
        let event_reader = self.events.request_reader();
        let change_reader = self.changes.request_reader();
        let mut scanner = MergedScanner::new(event_reader.wait()?, change_reader.wait()?, &query);

        let mut coverage = EventCoverage::default();
        let mut scanned_bytes = 0;
        while scanned_bytes < MAX_SCANNED_BYTES
            && let Some(line) = scanner.next_line()?
        {
            scanned_bytes += line.length;
            let Some(json) = line.json_if_matched else { continue };
            let Ok(event) = serde_json::from_slice::<LoggedEvent<'_>>(&json) else { continue };
            let Some(time) = Timestamp::parse(event.time) else { continue };
            if time < cutoff {
                break;
            }
            coverage.count += 1;
            coverage.since = Some(time);
            if visit(&event, time).is_break() {
                break;
            }
        }
        Ok(coverage)
    }
}
