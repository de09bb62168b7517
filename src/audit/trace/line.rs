//! Turns a `tracing` event into a line of bounded size that is safe to print on a terminal.

use std::fmt::{self, Write};

use tracing::field::{Field, Visit};

use crate::audit::json::is_unsafe_to_print;
use crate::model::Timestamp;

/// The most text in one line: its username, client, message, and its fields' names and values.
pub const MAX_LINE_BYTES: usize = 2048;
/// The most text in one name, message or value, so that a long one cannot crowd out the rest.
pub const MAX_TEXT_BYTES: usize = 512;
/// Ends a text that was cut short.
const ELLIPSIS: &str = "...";

/// One step of a traced request. Every text in it has its control characters escaped.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TraceLine {
    /// Counts the lines since the process started, from 1. A new trace does not reset it.
    pub sequence: u64,
    pub time: Timestamp,
    /// Counts the requests that the trace has matched, from 1. The lines of one request share it.
    pub request: u64,
    pub username: String,
    pub client: String,
    pub message: String,
    pub fields: Vec<TraceField>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceField {
    pub name: &'static str,
    pub value: String,
}

/// What all the lines of one request have in common. It is stored with the request's span.
pub(super) struct TracedRequest {
    pub trace_number: u64,
    pub request_number: u64,
    pub username: String,
    pub client: String,
}

impl TraceLine {
    /// Makes the line for an event. The ring gives it its sequence number.
    pub(super) fn from_event(request: &TracedRequest, event: &tracing::Event<'_>) -> Self {
        let mut builder = LineBuilder {
            line: Self {
                time: Timestamp::now(),
                request: request.request_number,
                username: request.username.clone(),
                client: request.client.clone(),
                ..Self::default()
            },
            bytes_left: MAX_LINE_BYTES - request.username.len() - request.client.len(),
        };
        event.record(&mut builder);
        builder.line
    }
}

/// Collects an event's message and fields. Fields that no longer fit are left out.
struct LineBuilder {
    line: TraceLine,
    bytes_left: usize,
}

impl LineBuilder {
    fn add(&mut self, name: &'static str, value: fmt::Arguments<'_>) {
        if self.bytes_left < name.len() + ELLIPSIS.len() {
            return;
        }
        self.bytes_left -= name.len();
        let value = printable_within(value, self.bytes_left.min(MAX_TEXT_BYTES));
        self.bytes_left -= value.len();
        // `tracing` passes an event's formatted text as a field with this name.
        if name == "message" {
            self.line.message = value;
        } else {
            self.line.fields.push(TraceField { name, value });
        }
    }
}

impl Visit for LineBuilder {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field.name(), format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.add(field.name(), format_args!("{value:?}"));
    }
}

/// Escapes the control characters in `text`, and cuts it to [`MAX_TEXT_BYTES`].
pub(super) fn printable(text: &str) -> String {
    printable_within(format_args!("{text}"), MAX_TEXT_BYTES)
}

fn printable_within(value: fmt::Arguments<'_>, max_bytes: usize) -> String {
    let mut writer = EscapingWriter { text: String::new(), max_bytes };
    let is_complete = writer.write_fmt(value).is_ok();
    let mut text = writer.text;
    if !is_complete {
        text.truncate(text.floor_char_boundary(max_bytes.saturating_sub(ELLIPSIS.len())));
        text.push_str(ELLIPSIS);
    }
    text.shrink_to_fit();
    text
}

/// Escapes what is written to it, and fails once it holds more than `max_bytes`, so that a huge
/// value is never formatted in full.
struct EscapingWriter {
    text: String,
    max_bytes: usize,
}

impl Write for EscapingWriter {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars() {
            if is_unsafe_to_print(character) {
                self.text.extend(character.escape_default());
            } else {
                self.text.push(character);
            }
            if self.text.len() > self.max_bytes {
                return Err(fmt::Error);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_escaped() {
        assert_eq!(printable("a\r\nb\x1b[2J\u{9b}\u{202e}"), r"a\r\nb\u{1b}[2J\u{9b}\u{202e}");
    }

    #[test]
    fn ordinary_text_is_kept() {
        assert_eq!(printable(r#"CORP\zoë "x""#), r#"CORP\zoë "x""#);
    }

    #[test]
    fn text_is_cut_only_beyond_the_limit_and_between_characters() {
        let longest = "é".repeat(MAX_TEXT_BYTES / 2);
        assert_eq!(printable(&longest), longest);

        let cut = printable(&format!("{longest}x"));
        assert!(cut.len() <= MAX_TEXT_BYTES);
        assert!(cut.ends_with("é..."));
    }
}
