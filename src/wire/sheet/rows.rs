//! Splits CSV text into rows, and numbers them as a spreadsheet would.
//!
//! A row is read into buffers of a fixed size, so one that is too wide or too long is refused
//! before the rest of it is looked at.

use csv_core::ReadRecordResult;

use super::SheetError;

/// The width of an Excel worksheet. Excel can pad every row with empty cells up to this width.
pub(super) const MAX_COLUMNS: usize = 16_384;
pub(super) const MAX_ROW_BYTES: usize = 1 << 20;
/// The most rows that are read, counting the empty ones. A worksheet has about half as many.
pub(super) const MAX_ROW_NUMBER: usize = 2_100_000;
/// Ends each cell of a stored row. No UTF-8 text has this byte.
const CELL_END: u8 = 0xff;

pub struct SheetRow {
    /// The number that a spreadsheet shows beside the row: it starts at 1, counts empty lines, and
    /// does not count line breaks inside a cell.
    pub number: usize,
    /// The text of each cell, followed by [`CELL_END`]. This takes no more memory than the row did
    /// in the file, however many of its cells are empty.
    packed_cells: Box<[u8]>,
}

impl SheetRow {
    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        let packed = self.packed_cells.strip_suffix(&[CELL_END]).unwrap_or_default();
        packed.split(|byte| *byte == CELL_END).map(|cell| str::from_utf8(cell).unwrap_or(""))
    }

    pub(super) fn cell_count(&self) -> usize {
        self.packed_cells.iter().filter(|byte| **byte == CELL_END).count()
    }

    /// Counts the cells that hold more than white space.
    pub(super) fn filled_cells(&self) -> usize {
        self.cells().filter(|cell| !cell.trim().is_empty()).count()
    }
}

/// Reads the rows of a text one at a time.
pub(super) struct RowReader<'a> {
    text: &'a str,
    /// How many bytes of `text` have been read.
    offset: usize,
    row_number: usize,
    parser: csv_core::Reader,
    /// The cells of the current row, with nothing between them.
    content: Vec<u8>,
    /// The offset in `content` at which each cell ends.
    cell_ends: Vec<usize>,
}

impl<'a> RowReader<'a> {
    pub fn new(text: &'a str, separator: u8) -> Self {
        Self {
            text,
            offset: 0,
            row_number: 0,
            parser: csv_core::ReaderBuilder::new().delimiter(separator).build(),
            // The parser reports a buffer as full before it knows whether more is to come.
            content: vec![0; MAX_ROW_BYTES + 1],
            cell_ends: vec![0; MAX_COLUMNS + 1],
        }
    }

    /// Returns the next row that has any content, or `None` at the end of the text.
    pub fn next_filled_row(&mut self) -> Result<Option<SheetRow>, SheetError> {
        while let Some(row) = self.next_row()? {
            if row.cells().any(|cell| !cell.trim().is_empty()) {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }

    fn next_row(&mut self) -> Result<Option<SheetRow>, SheetError> {
        self.row_number += 1 + empty_lines_at(self.text, self.offset);
        let row = self.row_number;
        if row > MAX_ROW_NUMBER {
            return Err(SheetError::TooManyLines);
        }
        let mut content_len = 0;
        let mut cell_count = 0;
        loop {
            let (result, bytes_read, bytes_written, cells_ended) = self.parser.read_record(
                self.text.as_bytes().get(self.offset..).unwrap_or_default(),
                self.content.get_mut(content_len..).unwrap_or_default(),
                self.cell_ends.get_mut(cell_count..).unwrap_or_default(),
            );
            self.offset += bytes_read;
            content_len += bytes_written;
            cell_count += cells_ended;
            if cell_count > MAX_COLUMNS {
                return Err(SheetError::TooManyColumns { row });
            }
            if content_len > MAX_ROW_BYTES {
                return Err(SheetError::RowTooLong { row });
            }
            match result {
                // The next round has no input, which tells the parser that the text has ended.
                ReadRecordResult::InputEmpty => {}
                ReadRecordResult::OutputFull => return Err(SheetError::RowTooLong { row }),
                ReadRecordResult::OutputEndsFull => return Err(SheetError::TooManyColumns { row }),
                ReadRecordResult::Record => {
                    return Ok(Some(self.pack_row(content_len, cell_count)));
                }
                ReadRecordResult::End => return Ok(None),
            }
        }
    }

    fn pack_row(&self, content_len: usize, cell_count: usize) -> SheetRow {
        let mut packed = Vec::with_capacity(content_len + cell_count);
        let mut start = 0;
        for &end in self.cell_ends.iter().take(cell_count) {
            packed.extend_from_slice(self.content.get(start..end).unwrap_or_default());
            packed.push(CELL_END);
            start = end;
        }
        SheetRow { number: self.row_number, packed_cells: packed.into() }
    }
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
