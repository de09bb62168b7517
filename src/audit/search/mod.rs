//! Searches the journals of events and of changes together, merged by time.
//!
//! There is no index. A search scans lines from one end, and stops after a bounded amount of work.
//! Its results include a cursor from which another search can go on.

mod cursor;
mod logged_event;
mod recent;
mod scanner;
mod time;

use std::io;
use std::ops::Range;

pub use cursor::EventCursor;
pub use logged_event::LoggedEvent;
pub use recent::EventCoverage;
use scanner::MergedScanner;
use serde_json::{Map, Value};

pub use self::time::SortableTime;
use super::Audit;

/// The most that one search reads, which is about 80,000 events.
const MAX_SCANNED_BYTES: u64 = 16 << 20;
/// After its page is full, a search goes on counting matches up to this number.
const MAX_COUNTED_MATCHES: usize = 10_000;

pub struct EventQuery<'a> {
    pub filter: &'a dyn Fn(&LoggedEvent<'_>) -> bool,
    pub oldest_first: bool,
    /// Limits the search to the events after this point.
    pub after: Option<EventCursor>,
    /// Limits the search to the events up to this point.
    pub through: Option<EventCursor>,
    /// The number of matches to skip before the page begins.
    pub offset: usize,
    pub limit: usize,
}

/// An event that a search has found.
pub struct FoundEvent {
    pub fields: Map<String, Value>,
    /// The cursor that points just after this event in time.
    pub cursor: EventCursor,
}

pub struct EventSearchResults {
    /// The events on the page that the query asked for.
    pub events: Vec<FoundEvent>,
    /// The number of matches in all that was read, whether they are on this page or not.
    pub match_count: usize,
    /// Where the search began and where it ended. A search for the newest first runs backwards.
    pub span: Range<EventCursor>,
    /// Set if the search reached a bound on its work while there were still lines to read.
    pub is_truncated: bool,
    /// Set if the query's `after` points at lines that have since been deleted.
    pub has_missed_events: bool,
}

impl Audit {
    /// Searches every event that was recorded before the call. This blocks on the disk.
    pub fn search(&self, query: &EventQuery<'_>) -> io::Result<EventSearchResults> {
        // Both writers are asked before either is waited for, so that they work side by side.
        let event_reader = self.events.request_reader();
        let change_reader = self.changes.request_reader();
        let mut scanner = MergedScanner::new(event_reader.wait()?, change_reader.wait()?, query);

        let start = scanner.cursor();
        let page = query.offset..query.offset.saturating_add(query.limit);
        let max_matches = page.end.max(MAX_COUNTED_MATCHES);
        let mut events = Vec::new();
        let mut match_count = 0;
        let mut scanned_bytes = 0;
        while scanned_bytes < MAX_SCANNED_BYTES && match_count < max_matches {
            // Working out a cursor takes time, so it is done only for lines that may be on the page.
            let cursor_before_line = page.contains(&match_count).then(|| scanner.cursor());
            let Some(line) = scanner.next_line()? else { break };
            scanned_bytes += line.length;
            let Some(json) = line.json_if_matched else { continue };
            match_count += 1;

            if let Some(cursor_before_line) = cursor_before_line
                && let Ok(fields) = serde_json::from_slice(&json)
            {
                let cursor = if query.oldest_first { scanner.cursor() } else { cursor_before_line };
                events.push(FoundEvent { fields, cursor });
            }
        }
        Ok(EventSearchResults {
            events,
            match_count,
            span: start..scanner.cursor(),
            is_truncated: scanner.has_unread_lines(),
            has_missed_events: scanner.has_missed_events(),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::audit::{Event, EventOutcome, LogRetention, Protocol};
    use crate::model::{Reason, Timestamp};

    /// Each event carries its number in `count`. A count of 1 is not written, so they start at 2.
    const EVENT_NUMBERS: Range<u64> = 2..3002;

    fn record_numbered_events(audit: &Audit) {
        // All events have the same time, so that only their positions tell them apart.
        let time = Timestamp::from_seconds(1);
        for number in EVENT_NUMBERS {
            let outcome = if number % 7 == 0 { EventOutcome::Change } else { EventOutcome::Read };
            let event = Event::new(time, Protocol::Api, outcome, Reason::Served);
            audit.record(&Event { count: number, ..event });
            std::thread::sleep(Duration::from_micros(100));
        }
    }

    fn follow_numbered_events(audit: &Audit) -> Vec<u64> {
        let mut numbers = Vec::new();
        let mut after = None;
        while numbers.len() < EVENT_NUMBERS.count() {
            let query = EventQuery {
                filter: &|_| true,
                oldest_first: true,
                after,
                through: None,
                offset: 0,
                limit: 50,
            };
            let results = audit.search(&query).unwrap();
            assert!(!results.has_missed_events);
            for event in results.events {
                numbers.push(event.fields["count"].as_u64().unwrap());
                after = Some(event.cursor);
            }
        }
        numbers
    }

    #[test]
    fn a_follower_gets_each_event_once_while_the_files_rotate() {
        let dir = tempfile::tempdir().unwrap();
        let retention = LogRetention { max_file_bytes: 2000, max_files: 1000 };
        let audit = Audit::open(dir.path(), retention).unwrap();

        let mut numbers = std::thread::scope(|scope| {
            scope.spawn(|| record_numbered_events(&audit));
            follow_numbered_events(&audit)
        });

        numbers.sort_unstable();
        assert!(numbers.into_iter().eq(EVENT_NUMBERS));
        assert!(dir.path().join("events.3.jsonl").exists());
    }
}
