//! The cursor with which an API client pages through events, or follows new ones.

use std::fmt;

use crate::audit::JournalPosition;

/// A position in each of the two journals. Its text is four hexadecimal numbers, joined by hyphens.
#[derive(Clone, Copy)]
pub struct EventCursor {
    pub(super) events: JournalPosition,
    pub(super) changes: JournalPosition,
}

impl EventCursor {
    pub fn parse(text: &str) -> Option<Self> {
        let mut numbers = Vec::new();
        for part in text.split('-') {
            numbers.push(u64::from_str_radix(part, 16).ok()?);
        }
        let [events_file, events_offset, changes_file, changes_offset] = numbers.try_into().ok()?;
        Some(Self {
            events: JournalPosition { file: events_file, offset: events_offset },
            changes: JournalPosition { file: changes_file, offset: changes_offset },
        })
    }
}

impl fmt::Display for EventCursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { events, changes } = self;
        write!(
            formatter,
            "{:x}-{:x}-{:x}-{:x}",
            events.file, events.offset, changes.file, changes.offset
        )
    }
}
