//! Lists of records, as a table or a JSON array.

use anyhow::Result;
use serde_json::Value;
use unicode_normalization::char::is_combining_mark;

use super::{Output, field, printable, say, write, write_json};

/// A heading, and the field shown under it.
pub type Column = (&'static str, &'static str);

/// Takes records one at a time, and keeps only their cells.
pub struct Listing {
    out: Output,
    columns: &'static [Column],
    rows: Vec<Vec<String>>,
    started: bool,
}

impl Listing {
    pub fn new(out: Output, columns: &'static [Column]) -> Self {
        let headings = columns.iter().map(|(heading, _)| heading.to_string()).collect();
        Self { out, columns, rows: vec![headings], started: false }
    }

    pub fn push(&mut self, record: &Value) -> Result<()> {
        if self.out.json {
            write(if std::mem::replace(&mut self.started, true) { b",\n" } else { b"[" })?;
            return write_json(record, "");
        }
        let cells = self.columns.iter().map(|(_, name)| printable(&field(record, name)));
        self.rows.push(cells.collect());
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        if self.out.json {
            return write(if self.started { b"]\n" } else { b"[]\n" });
        }
        let mut widths = vec![0; self.columns.len()];
        for row in &self.rows {
            widths.iter_mut().zip(row).for_each(|(most, cell)| *most = width(cell).max(*most));
        }
        self.rows.iter().try_for_each(|row| {
            let cells = row.iter().zip(&widths).map(|(cell, width)| padded(cell, *width));
            say(cells.collect::<String>().trim_end())
        })
    }
}

/// A cell and the gap after it. An empty one is a dash, so that the eye keeps its column.
pub fn padded(cell: &str, columns: usize) -> String {
    let cell = if cell.is_empty() { "-" } else { cell };
    format!("{cell}{}", " ".repeat(columns.saturating_sub(width(cell)) + 2))
}

/// Columns on a terminal, near enough for names: marks take none, and East Asian letters two.
fn width(text: &str) -> usize {
    let of = |c| match u32::from(c) {
        _ if is_combining_mark(c) => 0,
        0x1100..=0x115f | 0x2e80..=0xa4cf | 0xac00..=0xd7a3 | 0xf900..=0xfaff => 2,
        0xff01..=0xff60 | 0x1f300..=0x1faff | 0x20000..=0x3fffd => 2,
        _ => 1,
    };
    text.chars().map(of).sum()
}
