//! What commands print: text for people or JSON for scripts, both safe for a terminal.

pub mod qr;
mod table;

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;
pub use table::{Column, Listing, padded};

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

/// Nobody reads standard output any more, as after `| head`.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub struct Closed;

impl Output {
    /// The end of a command: `record` for scripts, or `lines` for people.
    pub fn done(self, record: &Value, lines: &[impl AsRef<str>]) -> Result<()> {
        match self.json {
            true => write_json(record, "\n"),
            false => lines.iter().try_for_each(|line| say(line.as_ref())),
        }
    }

    /// One record. People get a line for each field that has a value.
    pub fn record(self, record: &Value) -> Result<()> {
        let fields = record.as_object().into_iter().flatten();
        let mut fields: Vec<_> = fields.map(|(name, value)| (name, text(value))).collect();
        fields.retain(|(name, value)| !value.is_empty() && *name != "resource_uri");
        fields.sort_by_key(|(name, _)| !["username", "name"].contains(&name.as_str()));
        let width = fields.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
        let lines = fields.iter().map(|(name, value)| format!("{name:width$}  {value}"));
        self.done(record, &lines.collect::<Vec<_>>())
    }
}

/// One line on standard output.
pub fn say(line: &str) -> Result<()> {
    write(format!("{}\n", printable(line)).as_bytes())
}

/// One line on standard error. If that is closed, there is nobody to tell.
pub fn warn(line: &str) {
    writeln!(io::stderr(), "postern: {}", printable(line)).ok();
}

/// On one line. JSON itself escapes only some of what a terminal acts on.
pub fn write_json(value: &Value, end: &str) -> Result<()> {
    let mut line = String::new();
    for c in value.to_string().chars() {
        match is_unprintable(c) {
            true => line.push_str(&format!("\\u{:04x}", u32::from(c))),
            false => line.push(c),
        }
    }
    write((line + end).as_bytes())
}

/// Bytes as they are.
pub fn write(bytes: &[u8]) -> Result<()> {
    let mut out = io::stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Closed.into()),
        written => written.context("cannot write to standard output"),
    }
}

/// Without what could move the cursor, start a line or reverse the text.
pub fn printable(text: &str) -> String {
    text.replace(is_unprintable, " ")
}

fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A value as people read it.
pub fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::Bool(flag) => if *flag { "yes" } else { "no" }.into(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}

/// The text of a record's field; empty if it has none.
pub fn field(record: &Value, name: &str) -> String {
    record.get(name).map(text).unwrap_or_default()
}

/// `1 user`, `2 users`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A bar on standard error if that is a terminal, or a spinner while there is no `total`.
pub fn progress(doing: &'static str, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{msg} {wide_bar} {human_pos}/{human_len} {eta}"),
        None => (ProgressBar::new_spinner(), "{msg} {spinner} {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| bar.style());
    let bar = bar.with_style(style).with_message(doing).with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(100));
    bar
}
