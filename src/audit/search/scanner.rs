//! Walks through the lines of both journals in order of time, forwards or backwards.

use std::io;
use std::ops::Range;

use super::{EventCursor, EventQuery, LoggedEvent, SortableTime};
use crate::audit::JournalPosition;
use crate::audit::journal::JournalReader;

pub(super) struct ScannedLine {
    pub length: u64,
    /// This is `None` if the line is damaged.
    time: Option<SortableTime>,
    /// The line itself, which is kept only if the query's filter matches it.
    pub json_if_matched: Option<Vec<u8>>,
}

/// Merges the lines of the two journals.
pub(super) struct MergedScanner<'a> {
    events: JournalScanner<'a>,
    changes: JournalScanner<'a>,
    oldest_first: bool,
}

impl<'a> MergedScanner<'a> {
    pub fn new(events: JournalReader, changes: JournalReader, query: &'a EventQuery<'a>) -> Self {
        Self {
            events: JournalScanner::new(events, query, |cursor| cursor.events),
            changes: JournalScanner::new(changes, query, |cursor| cursor.changes),
            oldest_first: query.oldest_first,
        }
    }

    /// Returns the point between the lines that have been taken and those that have not.
    pub fn cursor(&self) -> EventCursor {
        EventCursor { events: self.events.position(), changes: self.changes.position() }
    }

    pub fn has_unread_lines(&self) -> bool {
        !self.events.remaining.is_empty() || !self.changes.remaining.is_empty()
    }

    pub fn has_missed_events(&self) -> bool {
        self.events.is_start_deleted || self.changes.is_start_deleted
    }

    pub fn next_line(&mut self) -> io::Result<Option<ScannedLine>> {
        let is_event_next = match (self.events.peek()?, self.changes.peek()?) {
            (Some(event), Some(change)) => event_goes_first(event, change, self.oldest_first),
            (Some(_), None) => true,
            (None, _) => false,
        };
        Ok(if is_event_next { self.events.take() } else { self.changes.take() })
    }
}

/// Decides which of two lines a scan takes next. A damaged line has no time, and is taken at once.
fn event_goes_first(event: &ScannedLine, change: &ScannedLine, oldest_first: bool) -> bool {
    let Some(event_time) = event.time else { return true };
    let Some(change_time) = change.time else { return false };
    // Within one millisecond, a change counts as older than the login that it may have allowed.
    if oldest_first { event_time < change_time } else { event_time >= change_time }
}

/// Walks through one journal, reading a block at a time.
struct JournalScanner<'a> {
    reader: JournalReader,
    query: &'a EventQuery<'a>,
    /// The offsets of the lines that have not been taken yet.
    remaining: Range<u64>,
    /// Those of the remaining lines that have been read already. The next to be taken is last.
    buffered: Vec<ScannedLine>,
    /// Set if the query's `after` points at lines that have been deleted.
    is_start_deleted: bool,
}

impl<'a> JournalScanner<'a> {
    /// Starts a scan. `position_in_cursor` picks this journal's half of a cursor.
    fn new(
        reader: JournalReader,
        query: &'a EventQuery<'a>,
        position_in_cursor: fn(EventCursor) -> JournalPosition,
    ) -> Self {
        let start = match query.after {
            Some(cursor) => reader.offset_of(position_in_cursor(cursor)),
            None => Some(0),
        };
        let end = match query.through {
            Some(cursor) => reader.offset_of(position_in_cursor(cursor)),
            None => Some(reader.end()),
        };
        // Every line that is left is newer than a deleted position, so that counts as offset 0.
        let remaining = start.unwrap_or(0)..end.unwrap_or(0);
        Self { reader, query, remaining, buffered: Vec::new(), is_start_deleted: start.is_none() }
    }

    fn position(&self) -> JournalPosition {
        let offset =
            if self.query.oldest_first { self.remaining.start } else { self.remaining.end };
        self.reader.position_at(offset)
    }

    fn peek(&mut self) -> io::Result<Option<&ScannedLine>> {
        if self.buffered.is_empty() && !self.remaining.is_empty() {
            self.read_block()?;
        }
        Ok(self.buffered.last())
    }

    /// Takes the line that [`Self::peek`] returned.
    fn take(&mut self) -> Option<ScannedLine> {
        let line = self.buffered.pop()?;
        if self.query.oldest_first {
            self.remaining.start += line.length;
        } else {
            self.remaining.end -= line.length;
        }
        Some(line)
    }

    fn read_block(&mut self) -> io::Result<()> {
        let block = if self.query.oldest_first {
            self.reader.first_lines(&self.remaining)?
        } else {
            self.reader.last_lines(&self.remaining)?
        };
        for json in block.split_inclusive(|byte| *byte == b'\n') {
            let summary = serde_json::from_slice::<LoggedEvent<'_>>(json).ok();
            let is_match = summary.as_ref().is_some_and(self.query.filter);
            self.buffered.push(ScannedLine {
                length: json.len() as u64,
                time: summary.as_ref().map(LoggedEvent::sortable_time),
                json_if_matched: is_match.then(|| json.to_vec()),
            });
        }
        if self.query.oldest_first {
            self.buffered.reverse();
        }
        Ok(())
    }
}
