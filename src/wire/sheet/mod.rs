//! Reads CSV files as spreadsheets save them: in any code page, with any common separator, and
//! with or without a title above the header.
//!
//! A caller describes the columns that it expects in a [`SheetLayout`], and gets a [`Sheet`] back.
//! The type parameter `C` is the caller's own enum of columns.

mod encoding;
mod formulas;
mod rows;
#[cfg(test)]
mod tests;

pub use formulas::{escape_formulas, unescape_formulas};
pub use rows::SheetRow;
use rows::{MAX_COLUMNS, MAX_ROW_BYTES, MAX_ROW_NUMBER, RowReader};

use super::text::EncodingError;

/// The number of rows at the top of a file that are searched for the header.
const MAX_TITLE_ROWS: usize = 10;
/// The number of cells that a row above the header may fill. A fuller row is taken for data.
const MAX_TITLE_CELLS: usize = 2;
/// The number of characters of an unrecognised heading that are reported.
const MAX_HEADING_CHARS: usize = 64;
/// The separators that are tried. Of two that fit equally well, the earlier wins.
const SEPARATORS: [u8; 4] = *b",;\t|";
/// A row that is appended to the file before parsing. If it does not come out as a row of its own,
/// a quote was left open.
const END_MARKER: &str = "\0end";
const BYTE_ORDER_MARK: &str = "\u{feff}";

/// Marks a file as UTF-8 unless it is all ASCII. Without the mark, Excel reads UTF-8 in the local
/// code page.
pub fn with_byte_order_mark(file: Vec<u8>) -> Vec<u8> {
    if file.is_ascii() { file } else { [BYTE_ORDER_MARK.as_bytes(), &file].concat() }
}

#[derive(Debug, thiserror::Error)]
pub enum SheetError {
    #[error("This is a workbook. Save it as CSV.")]
    Workbook,
    #[error("\"{0}\" is not an encoding. Try one like windows-1252.")]
    UnknownEncoding(String),
    #[error("In the file, {0}.")]
    InvalidText(EncodingError),
    #[error("The file is empty.")]
    Empty,
    #[error("{advice}")]
    UnrecognisedColumns { advice: String },
    #[error("A file may have at most {max_rows} rows.")]
    TooManyRows { max_rows: usize },
    #[error("A file may have at most {MAX_ROW_NUMBER} rows, counting the empty ones.")]
    TooManyLines,
    #[error("Row {row} is too wide. A row may have at most {MAX_COLUMNS} columns.")]
    TooManyColumns { row: usize },
    #[error(
        "Row {row} is too long, or a quote is never closed. A row may have at most {MAX_ROW_BYTES} bytes."
    )]
    RowTooLong { row: usize },
    #[error("Row {row}: a quote is never closed.")]
    UnclosedQuote { row: usize },
    #[error("Row {row} looks like a header, but lacks a column. {advice}")]
    IncompleteHeader { row: usize, advice: String },
    #[error("Row {row}: the column \"{heading}\" comes twice.")]
    DuplicateColumn { row: usize, heading: String },
    #[error("Row {row} is above the header, and looks like data. Move it.")]
    DataAboveHeader { row: usize },
    #[error("Row {row} has {cells} cells, and the file has {columns} columns.")]
    WrongCellCount { row: usize, cells: usize, columns: usize },
}

/// The contents of a CSV file.
pub struct Sheet<C> {
    /// The column at each position in a row, or `None` where the position is not read.
    pub columns: Vec<Option<C>>,
    /// The headings that were not recognised.
    pub ignored_headings: Vec<String>,
    /// The data rows. Each has some content, and none of it lies beyond the last column.
    pub rows: Vec<SheetRow>,
    /// The name of the code page, if it had to be guessed.
    pub guessed_encoding: Option<&'static str>,
}

/// Describes how to recognise the columns of one kind of file.
pub struct SheetLayout<'a, C> {
    /// Finds the column for a heading, which is given in lower case with only letters and digits.
    pub column_for_heading: fn(&str) -> Option<C>,
    /// The column that a row must name to count as the header.
    pub key_column: C,
    /// The possible column orders of a file with no header. The number of cells selects one.
    pub headerless_orders: &'a [&'a [C]],
    /// The advice to give when the file has no header and fits none of those orders.
    pub mismatch_message: &'a str,
    /// The most rows of data that a file may have.
    pub max_rows: usize,
}

/// The first rows of a file, as they read with one of the candidate separators.
struct Preview {
    separator: u8,
    rows: Vec<SheetRow>,
    /// The limit that ended the preview early. It may only mean that the separator is wrong.
    error: Option<SheetError>,
}

impl Preview {
    fn read(body: &str, separator: u8) -> Self {
        let mut preview = Self { separator, rows: Vec::new(), error: None };
        let mut reader = RowReader::new(body, separator);
        while preview.rows.len() < MAX_TITLE_ROWS && preview.error.is_none() {
            match reader.next_filled_row() {
                Ok(Some(row)) => preview.rows.push(row),
                Ok(None) => break,
                Err(error) => preview.error = Some(error),
            }
        }
        preview
    }
}

/// The way that a particular file turned out to be arranged.
struct DetectedFormat<C> {
    separator: u8,
    /// The number of the header row, if the file has one.
    header_row: Option<usize>,
    columns: Vec<Option<C>>,
}

impl<C: Copy + PartialEq> SheetLayout<'_, C> {
    /// Parses a file. `encoding_label` names its code page, or is empty to have it detected.
    pub fn parse(&self, bytes: &[u8], encoding_label: &str) -> Result<Sheet<C>, SheetError> {
        let decoded = encoding::decode(bytes, encoding_label)?;
        let (separators, body) = match split_separator_line(&decoded.text) {
            Some((separator, body)) => (vec![separator], body),
            None => (SEPARATORS.to_vec(), &*decoded.text),
        };
        let body = format!("{body}\n{END_MARKER}");

        let format = self.detect_format(&body, &separators)?;
        let rows = read_all_rows(&body, &format, self.max_rows)?;
        if format.header_row.is_none()
            && let Some(first_row) = rows.first()
            && self.is_mostly_headings(first_row)
        {
            let advice = self.mismatch_message.into();
            return Err(SheetError::IncompleteHeader { row: first_row.number, advice });
        }

        let mut sheet = Sheet {
            columns: format.columns,
            ignored_headings: Vec::new(),
            rows: Vec::new(),
            guessed_encoding: decoded.guessed_encoding,
        };
        for row in rows {
            sheet.add_row(row, format.header_row)?;
        }
        Ok(sheet)
    }

    fn detect_format(
        &self,
        body: &str,
        separators: &[u8],
    ) -> Result<DetectedFormat<C>, SheetError> {
        let mut previews: Vec<_> =
            separators.iter().map(|&separator| Preview::read(body, separator)).collect();
        if let Some(format) = self.detect_by_header(&previews) {
            return Ok(format);
        }
        if let Some(format) = self.detect_by_cell_count(&previews) {
            return Ok(format);
        }
        if let Some(error) = previews.iter_mut().find_map(|preview| preview.error.take()) {
            return Err(error);
        }
        let has_only_end_marker = previews.iter().any(|preview| preview.rows.len() == 1);
        if has_only_end_marker {
            return Err(SheetError::Empty);
        }
        Err(SheetError::UnrecognisedColumns { advice: self.mismatch_message.into() })
    }

    /// Picks the separator that gives a header with the most recognised columns.
    fn detect_by_header(&self, previews: &[Preview]) -> Option<DetectedFormat<C>> {
        let candidates = previews.iter().filter_map(|preview| {
            let header = preview.rows.iter().find(|row| self.is_header(row))?;
            Some(DetectedFormat {
                separator: preview.separator,
                header_row: Some(header.number),
                columns: self.columns_named_in(header),
            })
        });
        // `max_by_key` keeps the last of equals, so reversing makes the earlier separator win.
        candidates.rev().max_by_key(|format| count_recognised(&format.columns))
    }

    /// Picks the first separator that gives some row as many cells as a headerless order has.
    fn detect_by_cell_count(&self, previews: &[Preview]) -> Option<DetectedFormat<C>> {
        for preview in previews {
            for order in self.headerless_orders {
                if preview.rows.iter().any(|row| row.cell_count() == order.len()) {
                    return Some(DetectedFormat {
                        separator: preview.separator,
                        header_row: None,
                        columns: order.iter().copied().map(Some).collect(),
                    });
                }
            }
        }
        None
    }

    /// Reads each cell of `row` as a heading.
    fn columns_named_in(&self, row: &SheetRow) -> Vec<Option<C>> {
        row.cells().map(|cell| (self.column_for_heading)(&normalise_heading(cell))).collect()
    }

    /// Decides whether `row` is the header. Most of a header's cells may be unknown to us, but one
    /// known word is too little, because a row of data may hold one by chance.
    fn is_header(&self, row: &SheetRow) -> bool {
        let columns = self.columns_named_in(row);
        let has_email_address = row.cells().any(|cell| cell.contains('@'));
        let is_single_cell = row.filled_cells() == 1 && row.cell_count() == 1;
        columns.contains(&Some(self.key_column))
            && !has_email_address
            && (count_recognised(&columns) > 1 || is_single_cell)
    }

    /// Returns true if at least two cells, and more than half of the filled ones, are headings.
    fn is_mostly_headings(&self, row: &SheetRow) -> bool {
        2 * count_recognised(&self.columns_named_in(row)) > row.filled_cells().max(2)
    }
}

impl<C: Copy + PartialEq> Sheet<C> {
    /// Returns the cells of `row` that belong to a recognised column, untrimmed.
    pub fn cells<'a>(&'a self, row: &'a SheetRow) -> impl Iterator<Item = (C, &'a str)> {
        self.columns.iter().zip(row.cells()).filter_map(|(column, cell)| Some(((*column)?, cell)))
    }

    fn add_row(&mut self, row: SheetRow, header_row: Option<usize>) -> Result<(), SheetError> {
        if let Some(header_row) = header_row {
            if row.number == header_row {
                return self.add_header(&row);
            }
            if row.number < header_row {
                return check_title_row(&row);
            }
        }
        let columns = self.columns.len();
        let cells = row.cell_count();
        let has_extra_content = row.cells().skip(columns).any(|cell| !cell.trim().is_empty());
        // Under a header, a row may leave out its last cells. Without one, the number of cells is
        // all that identifies the columns.
        let is_too_short = header_row.is_none() && cells < columns;
        if has_extra_content || is_too_short {
            return Err(SheetError::WrongCellCount { row: row.number, cells, columns });
        }
        self.rows.push(row);
        Ok(())
    }

    /// Refuses a column that is named twice, and notes the headings that are not recognised.
    fn add_header(&mut self, header: &SheetRow) -> Result<(), SheetError> {
        for (position, (column, heading)) in self.columns.iter().zip(header.cells()).enumerate() {
            let heading = heading.trim();
            if column.is_none() {
                if !heading.is_empty() {
                    self.ignored_headings.push(heading.chars().take(MAX_HEADING_CHARS).collect());
                }
            } else if self.columns.iter().take(position).any(|earlier| earlier == column) {
                let heading = heading.into();
                return Err(SheetError::DuplicateColumn { row: header.number, heading });
            }
        }
        Ok(())
    }
}

/// Splits off a first line such as `sep=;`, which names the separator. Excel hides that line, and
/// does not count it as a row.
fn split_separator_line(text: &str) -> Option<(u8, &str)> {
    let (first_line, body) = text.split_once('\n')?;
    let separator = first_line.trim_matches(['"', '\r']).strip_prefix("sep=")?.bytes().next()?;
    Some((separator, body))
}

/// Reads every row of `body`, and checks and removes the end marker.
fn read_all_rows<C>(
    body: &str,
    format: &DetectedFormat<C>,
    max_rows: usize,
) -> Result<Vec<SheetRow>, SheetError> {
    let header_row = format.header_row.unwrap_or(0);
    let mut reader = RowReader::new(body, format.separator);
    let mut rows = Vec::new();
    let mut rows_below_header = 0;
    while let Some(row) = reader.next_filled_row()? {
        if row.number > header_row {
            rows_below_header += 1;
        }
        // The one extra row is the end marker.
        if rows_below_header > max_rows + 1 {
            return Err(SheetError::TooManyRows { max_rows });
        }
        rows.push(row);
    }
    let Some(last_row) = rows.pop() else {
        return Err(SheetError::UnclosedQuote { row: 1 });
    };
    if !last_row.cells().eq([END_MARKER]) {
        return Err(SheetError::UnclosedQuote { row: last_row.number });
    }
    Ok(rows)
}

fn check_title_row(row: &SheetRow) -> Result<(), SheetError> {
    if row.filled_cells() > MAX_TITLE_CELLS {
        return Err(SheetError::DataAboveHeader { row: row.number });
    }
    Ok(())
}

fn normalise_heading(cell: &str) -> String {
    cell.to_lowercase().replace(|character: char| !character.is_alphanumeric(), "")
}

fn count_recognised<C>(columns: &[Option<C>]) -> usize {
    columns.iter().flatten().count()
}
