//! Prints a list of records, as an aligned table or as a JSON array.

use anyhow::Result;
use serde_json::Value;
use unicode_normalization::char::is_combining_mark;

use super::{OutputFormat, print_line, sanitize, to_terminal_safe_json, write_raw};
use crate::cli::json::field_text;

/// The number of spaces between two columns.
const COLUMN_GAP: usize = 2;

/// A column of a table: its heading, and the field of each record that is shown under it.
pub struct ListColumn {
    pub heading: &'static str,
    pub field: &'static str,
}

/// Prints records that arrive one at a time.
///
/// JSON is printed at once. A table can be aligned only at the end, so its cells are kept until
/// then, but the rest of each record is not.
pub struct ListPrinter {
    format: OutputFormat,
    columns: &'static [ListColumn],
    /// The cells of the table, starting with the headings.
    rows: Vec<Vec<String>>,
    has_opened_json_array: bool,
}

impl ListPrinter {
    pub fn new(format: OutputFormat, columns: &'static [ListColumn]) -> Self {
        let headings = columns.iter().map(|column| column.heading.to_owned()).collect();
        Self { format, columns, rows: vec![headings], has_opened_json_array: false }
    }

    pub fn push(&mut self, record: &Value) -> Result<()> {
        if self.format == OutputFormat::Json {
            let prefix = if self.has_opened_json_array { ",\n" } else { "[" };
            self.has_opened_json_array = true;
            return write_raw(format!("{prefix}{}", to_terminal_safe_json(record)).as_bytes());
        }
        let cells = self.columns.iter().map(|column| sanitize(&field_text(record, column.field)));
        self.rows.push(cells.collect());
        Ok(())
    }

    /// Prints the table, or closes the JSON array.
    pub fn finish(self) -> Result<()> {
        match self.format {
            OutputFormat::Text => self.print_table(),
            OutputFormat::Json if self.has_opened_json_array => write_raw(b"]\n"),
            OutputFormat::Json => write_raw(b"[]\n"),
        }
    }

    fn print_table(&self) -> Result<()> {
        let mut column_widths = vec![0; self.columns.len()];
        for row in &self.rows {
            for (column_width, cell) in column_widths.iter_mut().zip(row) {
                *column_width = display_width(cell).max(*column_width);
            }
        }
        for row in &self.rows {
            let cells = row.iter().zip(&column_widths).map(|(cell, width)| pad_cell(cell, *width));
            print_line(cells.collect::<String>().trim_end())?;
        }
        Ok(())
    }
}

/// Pads a cell to its column's width, and adds the gap that follows. An empty cell becomes a dash,
/// which helps the eye to keep its place.
pub fn pad_cell(cell: &str, column_width: usize) -> String {
    let cell = if cell.is_empty() { "-" } else { cell };
    let padding = column_width.saturating_sub(display_width(cell)) + COLUMN_GAP;
    format!("{cell}{}", " ".repeat(padding))
}

/// Estimates how many terminal columns a text takes, closely enough for people's names.
fn display_width(text: &str) -> usize {
    text.chars().map(char_width).sum()
}

fn char_width(c: char) -> usize {
    if is_combining_mark(c) {
        return 0;
    }
    match u32::from(c) {
        0x1100..=0x115f // Hangul Jamo
        | 0x2e80..=0xa4cf // CJK radicals, kana, CJK ideographs and Yi
        | 0xac00..=0xd7a3 // Hangul syllables
        | 0xf900..=0xfaff // CJK compatibility ideographs
        | 0xff01..=0xff60 // Full-width forms
        | 0x1f300..=0x1faff // Emoji
        | 0x20000..=0x3fffd => 2, // Rare CJK ideographs
        _ => 1,
    }
}
