//! Prints the results of commands, as text for people or as JSON for scripts.
//!
//! Names and messages may come from whoever tried to log in, so both formats remove or escape the
//! characters that a terminal would act on.

pub mod qr;
mod table;

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;
pub use table::{ListColumn, ListPrinter, pad_cell};

use super::json::to_text;

const PROGRESS_REDRAW_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
pub enum OutputFormat {
    Text,
    Json,
}

/// The error for a write to standard output that nobody reads any more, as after `| head`.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub struct StdoutClosed;

impl OutputFormat {
    /// Prints a command's result: either `json` or `text_lines`, depending on the format.
    pub fn print_result(self, json: &Value, text_lines: &[String]) -> Result<()> {
        match self {
            Self::Json => print_json_line(json),
            Self::Text => text_lines.iter().try_for_each(|line| print_line(line)),
        }
    }

    /// Prints one record. As text, each field that has a value gets a line, with the name first.
    pub fn print_record(self, record: &Value) -> Result<()> {
        self.print_result(record, &record_lines(record))
    }
}

fn record_lines(record: &Value) -> Vec<String> {
    let Some(fields) = record.as_object() else { return Vec::new() };
    let mut rows = Vec::new();
    for (name, value) in fields {
        let text = to_text(value);
        if !text.is_empty() && name != "resource_uri" {
            rows.push((name.as_str(), text));
        }
    }
    // The sort is stable and `false` sorts first, so this only moves the record's name to the top.
    rows.sort_by_key(|(name, _)| !matches!(*name, "username" | "name"));
    let width = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    rows.iter().map(|(name, text)| format!("{name:width$}  {text}")).collect()
}

/// Prints one sanitized line on standard output.
pub fn print_line(line: &str) -> Result<()> {
    write_raw(format!("{}\n", sanitize(line)).as_bytes())
}

/// Prints one sanitized line on standard error. If that fails, there is nobody left to tell.
pub fn warn(line: &str) {
    writeln!(io::stderr(), "postern: {}", sanitize(line)).ok();
}

/// Prints a value as one line of JSON.
pub fn print_json_line(value: &Value) -> Result<()> {
    write_raw(format!("{}\n", to_terminal_safe_json(value)).as_bytes())
}

/// Serializes a value, and escapes the characters that JSON allows but a terminal would act on.
fn to_terminal_safe_json(value: &Value) -> String {
    let mut json = String::new();
    for c in value.to_string().chars() {
        if is_unsafe_for_terminal(c) {
            json.push_str(&format!("\\u{:04x}", u32::from(c)));
        } else {
            json.push(c);
        }
    }
    json
}

/// Writes bytes to standard output without sanitizing them, and flushes.
pub fn write_raw(bytes: &[u8]) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(StdoutClosed.into()),
        result => result.context("cannot write to standard output"),
    }
}

/// Replaces with a space each character that could move the cursor, start a new line or reverse
/// the direction of the text.
pub fn sanitize(text: &str) -> String {
    text.replace(is_unsafe_for_terminal, " ")
}

fn is_unsafe_for_terminal(c: char) -> bool {
    let is_line_or_paragraph_separator = matches!(c, '\u{2028}' | '\u{2029}');
    let is_bidirectional_control = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    c.is_control() || is_line_or_paragraph_separator || is_bidirectional_control
}

/// Formats a count with its noun, as in `1 user` or `2 users`.
pub fn pluralize(count: u64, noun: &str) -> String {
    let suffix = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{suffix}")
}

/// Shows a progress bar, or a spinner if the `total` is unknown, until the result is dropped.
/// Nothing is drawn unless standard error is a terminal.
pub fn progress(label: &'static str, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{msg} {wide_bar} {human_pos}/{human_len} {eta}"),
        None => (ProgressBar::new_spinner(), "{msg} {spinner} {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| bar.style());
    let bar = bar.with_style(style).with_message(label).with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(PROGRESS_REDRAW_INTERVAL);
    bar
}
