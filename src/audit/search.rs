//! Finds events in both logs, merged by time, with a bound on the work.

use std::borrow::Cow;
use std::ops::Range;
use std::{fmt, io};

use serde::Deserialize;
use serde_json::{Map, Value};

use super::Audit;
use super::log::{JournalPosition, JournalReader};
use crate::model::Timestamp;

/// What one search reads: about 80,000 events.
const MAX_BYTES: u64 = 16 << 20;
/// Once its page is full, a search counts matches up to this.
const MAX_COUNT: usize = 10_000;

pub struct EventQuery<'a> {
    pub filter: &'a dyn Fn(&EventSummary<'_>) -> bool,
    pub oldest_first: bool,
    pub after: Option<EventCursor>,
    pub through: Option<EventCursor>,
    pub offset: usize,
    pub limit: usize,
}

pub struct EventSearchResults {
    /// Each with the point that follows it in time.
    pub events: Vec<(Map<String, Value>, EventCursor)>,
    /// The matches among what was read, on this page or not.
    pub match_count: usize,
    /// Where the search began, and where it ended.
    pub span: Range<EventCursor>,
    /// It ended at one of its bounds, with lines left to read.
    pub is_truncated: bool,
    /// The file that `after` points into is gone.
    pub has_missed_events: bool,
}

/// The fields that a search can filter on.
#[derive(Deserialize)]
pub struct EventSummary<'a> {
    time: &'a str,
    pub protocol: &'a str,
    pub outcome: &'a str,
    pub reason: &'a str,
    #[serde(borrow)]
    pub username: Cow<'a, str>,
    #[serde(borrow)]
    pub client: Cow<'a, str>,
    #[serde(default)]
    pub address: &'a str,
}

/// A time in UTC as its digits, down to nanoseconds. They sort as times do, and a line yields
/// them with no calendar arithmetic.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SortableTime(u128);

/// A point in both logs.
#[derive(Clone, Copy)]
pub struct EventCursor([JournalPosition; 2]);

impl Audit {
    /// Sees every event recorded before the call. It blocks on the disk.
    pub fn search(&self, search: &EventQuery<'_>) -> io::Result<EventSearchResults> {
        let [events, changes] = [self.events.open_for_reading(), self.changes.open_for_reading()]
            .map(|opened| JournalReader::receive(&opened));
        let mut readers =
            [SearchReader::new(events?, 0, search), SearchReader::new(changes?, 1, search)];
        let point = |readers: &[SearchReader<'_>; 2]| {
            EventCursor(readers.each_ref().map(SearchReader::place))
        };

        let (start, page) =
            (point(&readers), search.offset..search.offset.saturating_add(search.limit));
        let (mut events, mut count, mut bytes) = (Vec::new(), 0, 0);
        while bytes < MAX_BYTES && count < page.end.max(MAX_COUNT) {
            let before = page.contains(&count).then(|| point(&readers));
            let Some(line) = next_line(&mut readers, search.oldest_first)? else { break };
            bytes += line.length;
            let Some(text) = line.admitted else { continue };
            if let Some(before) = before {
                let cursor = if search.oldest_first { point(&readers) } else { before };
                events.extend(serde_json::from_slice(&text).ok().map(|event| (event, cursor)));
            }
            count += 1;
        }
        Ok(EventSearchResults {
            events,
            match_count: count,
            span: start..point(&readers),
            is_truncated: readers.iter().any(|reader| !reader.left.is_empty()),
            has_missed_events: readers.iter().any(|reader| reader.missed),
        })
    }
}

fn next_line(
    [a, b]: &mut [SearchReader<'_>; 2],
    oldest_first: bool,
) -> io::Result<Option<ScannedLine>> {
    let from_a = match (a.peek()?, b.peek()?) {
        (Some(ScannedLine { time: Some(a), .. }), Some(ScannedLine { time: Some(b), .. })) => {
            // Within one millisecond, a change counts as coming before the login that it allows.
            (a < b) == oldest_first
        }
        (Some(a), Some(_)) => a.time.is_none(),
        (a, _) => a.is_some(),
    };
    Ok(if from_a { a.take() } else { b.take() })
}

struct SearchReader<'a> {
    log: JournalReader,
    search: &'a EventQuery<'a>,
    /// What has not been taken.
    left: Range<u64>,
    /// The next lines of that, the nearest last.
    ahead: Vec<ScannedLine>,
    missed: bool,
}

struct ScannedLine {
    length: u64,
    /// `None` for a damaged line.
    time: Option<SortableTime>,
    admitted: Option<Vec<u8>>,
}

impl<'a> SearchReader<'a> {
    fn new(log: JournalReader, which: usize, search: &'a EventQuery<'a>) -> Self {
        let offset = |cursor: EventCursor| log.offset(*cursor.0.get(which)?);
        let start = search.after.map_or(Some(0), offset);
        // All that outlived a deleted file is newer than it.
        let end = search.through.map_or(Some(log.end()), offset).unwrap_or(0);
        let left = start.unwrap_or(0)..end;
        Self { log, search, left, ahead: Vec::new(), missed: start.is_none() }
    }

    fn place(&self) -> JournalPosition {
        self.log.place(if self.search.oldest_first { self.left.start } else { self.left.end })
    }

    fn peek(&mut self) -> io::Result<Option<&ScannedLine>> {
        if self.ahead.is_empty() && !self.left.is_empty() {
            let block = match self.search.oldest_first {
                true => self.log.first_lines(&self.left)?,
                false => self.log.last_lines(&self.left)?,
            };
            self.ahead.extend(block.split_inclusive(|byte| *byte == b'\n').map(|text| {
                let summary = serde_json::from_slice::<EventSummary<'_>>(text).ok();
                let time = summary.as_ref().map(EventSummary::time);
                let admitted = summary.filter(self.search.filter).map(|_| text.into());
                ScannedLine { length: text.len() as u64, time, admitted }
            }));
            if self.search.oldest_first {
                self.ahead.reverse();
            }
        }
        Ok(self.ahead.last())
    }

    fn take(&mut self) -> Option<ScannedLine> {
        let line = self.ahead.pop()?;
        match self.search.oldest_first {
            true => self.left.start += line.length,
            false => self.left.end -= line.length,
        }
        Some(line)
    }
}

impl EventSummary<'_> {
    pub fn time(&self) -> SortableTime {
        SortableTime::of_digits(self.time.bytes())
    }
}

impl SortableTime {
    const DIGITS_TO_SECONDS: usize = 14;

    /// Reads what [`Timestamp::parse`] does, and keeps the fraction of a second.
    pub fn parse(text: &str) -> Option<Self> {
        let whole = Timestamp::parse(text)?.to_string();
        let whole = whole.bytes().filter(u8::is_ascii_digit).take(Self::DIGITS_TO_SECONDS);
        let fraction = text.split_once(['.', ',']).map_or("", |(_, fraction)| fraction);
        Some(Self::of_digits(whole.chain(fraction.bytes().take_while(u8::is_ascii_digit))))
    }

    fn of_digits(text: impl Iterator<Item = u8>) -> Self {
        let digits = text.filter(u8::is_ascii_digit).chain(std::iter::repeat(b'0'));
        let digits = digits.take(Self::DIGITS_TO_SECONDS + 9);
        Self(digits.fold(0, |sum, digit| sum * 10 + u128::from(digit - b'0')))
    }
}

impl EventCursor {
    pub fn parse(text: &str) -> Option<Self> {
        let numbers = text.split('-').map(|number| u64::from_str_radix(number, 16).ok());
        let [a, b, c, d] = numbers.collect::<Option<Vec<_>>>()?.try_into().ok()?;
        Some(Self([JournalPosition { file: a, offset: b }, JournalPosition { file: c, offset: d }]))
    }
}

impl fmt::Display for EventCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b] = self.0;
        write!(f, "{:x}-{:x}-{:x}-{:x}", a.file, a.offset, b.file, b.offset)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::audit::{Event, EventOutcome, LogRetention, Protocol};
    use crate::model::Reason;

    #[test]
    fn a_follower_gets_each_event_once_while_the_files_rotate() {
        const EVENTS: u64 = 3000;
        let dir = tempfile::tempdir().unwrap();
        let audit = Audit::open(dir.path(), LogRetention { max_file_bytes: 2000, max_files: 1000 })
            .unwrap();
        let mut seen = Vec::new();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for count in 2..EVENTS + 2 {
                    let outcome =
                        if count % 7 == 0 { EventOutcome::Change } else { EventOutcome::Read };
                    // All at one time, so that only their places tell them apart.
                    let time = Timestamp::from_seconds(1);
                    let event = Event::new(time, Protocol::Api, outcome, Reason::Served);
                    audit.record(&Event { count, ..event });
                    std::thread::sleep(Duration::from_micros(100));
                }
            });
            let (admits, mut after) = (&|_: &EventSummary<'_>| true, None);
            while seen.len() < EVENTS as usize {
                let (oldest_first, through) = (true, None);
                let search = EventQuery {
                    filter: admits,
                    oldest_first,
                    after,
                    through,
                    offset: 0,
                    limit: 50,
                };
                let found = audit.search(&search).unwrap();
                assert!(!found.has_missed_events);
                after = found.events.last().map(|(_, cursor)| *cursor).or(after);
                seen.extend(found.events.iter().map(|(event, _)| event["count"].as_u64().unwrap()));
            }
        });
        seen.sort_unstable();
        assert!(seen.into_iter().eq(2..EVENTS + 2));
        assert!(dir.path().join("events.3.jsonl").exists());
    }
}
