//! Splits CSV text into rows, and numbers them as a spreadsheet would.

use csv::StringRecord;

pub struct SheetRow {
    /// The number that a spreadsheet shows beside the row: it starts at 1, counts empty lines, and
    /// does not count line breaks inside a cell.
    pub number: usize,
    pub cells: StringRecord,
}

impl SheetRow {
    /// Counts the cells that hold more than white space.
    pub(super) fn filled_cells(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim().is_empty()).count()
    }
}

pub(super) fn non_empty_rows(text: &str, separator: u8) -> impl Iterator<Item = SheetRow> {
    let reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes());
    let mut number = 0;
    let rows = reader.into_records().map_while(Result::ok).map(move |cells| {
        let offset = cells.position().map_or(0, |position| position.byte() as usize);
        number += 1 + empty_lines_at(text, offset);
        SheetRow { number, cells }
    });
    rows.filter(|row| row.filled_cells() > 0)
}

/// Counts the empty lines that start at `offset`, which the CSV reader skips without reporting.
fn empty_lines_at(text: &str, offset: usize) -> usize {
    let (before, mut rest) = text.split_at_checked(offset).unwrap_or_default();
    // The reader may have stopped between the CR and the LF that end the previous row.
    if before.ends_with('\r') {
        rest = rest.strip_prefix('\n').unwrap_or(rest);
    }
    let line_ends = rest.chars().take_while(|character| matches!(character, '\r' | '\n'));
    line_ends.filter(|character| *character == '\n').count()
}
