//! CSV as spreadsheets save it: in any code page, with any separator, and with a title or not.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use csv::StringRecord;
use encoding_rs::Encoding;

use super::text;

const MAX_ROWS: usize = 500_000;
/// How far down a header is looked for.
const MAX_TITLE_ROWS: usize = 10;
const SEPARATORS: [u8; 4] = *b",;\t|";
/// Added after the last row. If it does not come out as a row, a quote was left open.
const END: &str = "\0end";

pub struct Sheet<C> {
    /// What each position holds; `None` for one that is not read.
    pub columns: Vec<Option<C>>,
    /// The headings that were not recognised.
    pub ignored_headings: Vec<String>,
    /// None is empty, or holds anything beyond the columns.
    pub rows: Vec<SheetRow>,
    /// The code page, if it had to be guessed.
    pub guessed_encoding: Option<&'static str>,
}

pub struct SheetRow {
    /// As a spreadsheet counts.
    pub number: usize,
    pub cells: StringRecord,
}

/// How to tell a file's columns.
pub struct SheetLayout<'a, C> {
    /// Takes a heading in lower case, with only its letters and digits.
    pub column_for_heading: fn(&str) -> Option<C>,
    /// The column that makes a row the header.
    pub key_column: C,
    /// For a file with no header, by their count.
    pub headerless_orders: &'a [&'a [C]],
    /// What to say if neither fits.
    pub mismatch_message: &'a str,
}

impl<C: Copy + PartialEq> SheetLayout<'_, C> {
    pub fn read(&self, bytes: &[u8], encoding: &str) -> Result<Sheet<C>, String> {
        let (text, guessed) = decode(bytes, encoding)?;
        // Excel hides this line, and does not count it.
        let named = text.split_once('\n').and_then(|(first, rest)| {
            let separator = first.trim_matches(['"', '\r']).strip_prefix("sep=")?.bytes().next()?;
            Some((vec![separator], rest))
        });
        let (separators, body) = named.unwrap_or((SEPARATORS.into(), &text));
        let body = format!("{body}\n{END}");
        let starts: Vec<_> = (separators.into_iter())
            .map(|separator| {
                (separator, rows(&body, separator).take(MAX_TITLE_ROWS).collect::<Vec<_>>())
            })
            .collect();
        let with_header = starts.iter().filter_map(|(separator, start)| {
            let header = start.iter().find(|row| self.is_header(row))?;
            Some((*separator, header.number, self.columns(header)))
        });
        let without = starts.iter().find_map(|(separator, start)| {
            let order = self
                .headerless_orders
                .iter()
                .find(|order| start.iter().any(|row| row.cells.len() == order.len()))?;
            Some((*separator, 0, order.iter().copied().map(Some).collect()))
        });
        let best = with_header.rev().max_by_key(|(.., columns)| columns.iter().flatten().count());
        let Some((separator, header, columns)) = best.or(without) else {
            let is_empty = starts.iter().any(|(_, start)| start.len() == 1);
            return Err(if is_empty {
                "The file is empty.".into()
            } else {
                self.mismatch_message.into()
            });
        };

        let mut sheet = Sheet {
            columns,
            ignored_headings: Vec::new(),
            rows: Vec::new(),
            guessed_encoding: guessed,
        };
        let mut rows: Vec<_> = rows(&body, separator).take(MAX_ROWS + MAX_TITLE_ROWS + 2).collect();
        if rows.iter().filter(|row| row.number > header).count() > MAX_ROWS + 1 {
            return Err(format!("A file may have at most {MAX_ROWS} rows."));
        }
        match rows.pop() {
            Some(last) if last.cells.as_slice() == END => {}
            last => {
                return Err(format!(
                    "Row {}: a quote is never closed.",
                    last.map_or(1, |row| row.number)
                ));
            }
        }
        let is_headings =
            |row: &&SheetRow| 2 * self.columns(row).iter().flatten().count() > row.filled().max(2);
        if let Some(row) = rows.first().filter(|_| header == 0).filter(is_headings) {
            return Err(format!(
                "Row {} looks like a header, but lacks a column. {}",
                row.number, self.mismatch_message
            ));
        }
        rows.into_iter().try_for_each(|row| sheet.add(row, header))?;
        Ok(sheet)
    }

    fn columns(&self, row: &SheetRow) -> Vec<Option<C>> {
        let plain = |cell: &str| cell.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
        row.cells.iter().map(|cell| (self.column_for_heading)(&plain(cell))).collect()
    }

    /// Most of its cells need not be known, but a row of data may hold one such word by chance.
    fn is_header(&self, row: &SheetRow) -> bool {
        let columns = self.columns(row);
        let known = columns.iter().flatten().count();
        columns.contains(&Some(self.key_column))
            && !row.cells.iter().any(|cell| cell.contains('@'))
            && (known > 1 || row.filled() == 1 && row.cells.len() == 1)
    }
}

impl<C: Copy + PartialEq> Sheet<C> {
    fn add(&mut self, row: SheetRow, header: usize) -> Result<(), String> {
        let (number, found, wanted) = (row.number, row.cells.len(), self.columns.len());
        if number == header {
            for (at, (column, heading)) in self.columns.iter().zip(&row.cells).enumerate() {
                if column.is_some() && self.columns.iter().take(at).any(|earlier| earlier == column)
                {
                    return Err(format!(
                        "Row {number}: the column \"{}\" comes twice.",
                        heading.trim()
                    ));
                }
                let is_ignored = column.is_none() && !heading.trim().is_empty();
                self.ignored_headings
                    .extend(is_ignored.then(|| heading.trim().chars().take(64).collect()));
            }
        } else if number < header {
            if row.filled() > 2 {
                return Err(format!(
                    "Row {number} is above the header, and looks like data. Move it."
                ));
            }
        } else if row.cells.iter().skip(wanted).any(|cell| !cell.trim().is_empty())
            || header == 0 && found < wanted
        {
            return Err(format!(
                "Row {number} has {found} cells, and the file has {wanted} columns."
            ));
        } else {
            self.rows.push(row);
        }
        Ok(())
    }

    /// The cells of `row` that are read, as they stand in the file.
    pub fn cells<'a>(&'a self, row: &'a SheetRow) -> impl Iterator<Item = (C, &'a str)> {
        self.columns.iter().zip(&row.cells).filter_map(|(column, cell)| Some(((*column)?, cell)))
    }
}

impl SheetRow {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim().is_empty()).count()
    }
}

fn decode<'a>(
    bytes: &'a [u8],
    label: &str,
) -> Result<(Cow<'a, str>, Option<&'static str>), String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("This is a workbook. Save it as CSV.".into());
    }
    let unknown = || format!("\"{label}\" is not an encoding. Try one like windows-1252.");
    let declared = Some(label).filter(|label| !label.is_empty());
    let declared = declared
        .map(|label| Encoding::for_label(label.as_bytes()).ok_or_else(unknown))
        .transpose()?;
    let fault = |error| format!("In the file, {error}.");
    match text::decode_file(bytes, declared) {
        Ok(text) => Ok((text, None)),
        Err(error) if declared.is_some() || is_mostly_utf8(bytes) => Err(fault(error)),
        Err(_) => {
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(bytes, true);
            let guess = detector.guess(None, Utf8Detection::Deny);
            text::decode_file(bytes, Some(guess))
                .map(|text| (text, Some(guess.name())))
                .map_err(fault)
        }
    }
}

/// Then it is UTF-8 with a damaged line, and any code page would garble the rest.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let lines = bytes.split(|byte| *byte == b'\n').filter(|line| !line.is_ascii());
    lines.map(|line| if str::from_utf8(line).is_ok() { 1i64 } else { -1 }).sum::<i64>() >= 0
}

/// Those that are not empty.
fn rows(text: &str, separator: u8) -> impl Iterator<Item = SheetRow> {
    let mut reader = csv::ReaderBuilder::new();
    reader.has_headers(false).flexible(true).delimiter(separator);
    let mut number = 0;
    let all = reader.from_reader(text.as_bytes()).into_records().map_while(Result::ok).map(
        move |cells| {
            // The reader skips empty lines, and may stop between the two halves of a line end.
            let start = cells.position().map_or(0, |position| position.byte() as usize);
            let (before, rest) = text.split_at_checked(start).unwrap_or_default();
            let rest = rest.strip_prefix('\n').filter(|_| before.ends_with('\r')).unwrap_or(rest);
            number +=
                1 + rest.chars().take_while(|c| "\r\n".contains(*c)).filter(|c| *c == '\n').count();
            SheetRow { number, cells }
        },
    );
    all.filter(|row| row.filled() > 0)
}

fn could_be_formula(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    text.starts_with(['\t', '\r'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

/// Keeps a spreadsheet from running `text`, or a part of it where another separator is the custom.
pub fn escape_formulas(text: &str) -> String {
    let guard = |part| [if could_be_formula(part) { "'" } else { "" }, part];
    text.split_inclusive([';', '\t', '\n']).flat_map(guard).collect()
}

/// Undoes [`guard`].
pub fn unescape_formulas(cell: &str) -> Cow<'_, str> {
    if !cell.contains('\'') {
        return cell.into();
    }
    let parts = cell.split_inclusive([';', '\t', '\n']);
    parts
        .map(|part| part.strip_prefix('\'').filter(|rest| could_be_formula(rest)).unwrap_or(part))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const LAYOUT: SheetLayout<char> = SheetLayout {
        column_for_heading: |heading| heading.parse().ok().filter(|name| "abc".contains(*name)),
        key_column: 'a',
        headerless_orders: &[&['a', 'b', 'c']],
        mismatch_message: "expected",
    };

    fn read(text: &str) -> Result<Vec<(usize, String)>, String> {
        let sheet = LAYOUT.read(text.as_bytes(), "")?;
        let show =
            |row| sheet.cells(row).map(|(column, cell)| format!("{column}={cell} ")).collect();
        Ok(sheet.rows.iter().map(|row| (row.number, show(row))).collect())
    }

    #[test]
    fn rows_are_numbered_as_a_spreadsheet_does() {
        for (text, number) in [
            ("1;2,x,y", 1),
            ("sep=,\n1;2,x,y\n", 1),
            ("Title\r\n\r\n A ;b;C;note\r\n;;\r\n\r\n\"1;2\";x;y;\"two\nlines\"\r\n\r\n", 6),
            ("a\tb\tc\n\n1;2\tx\ty\t\n", 3),
        ] {
            assert_eq!(read(text).unwrap(), [(number, "a=1;2 b=x c=y ".into())], "{text}");
        }
        for (text, fault) in [
            ("\n\n", "empty"),
            ("1,2\n", "expected"),
            ("a,b,a\n", "comes twice"),
            ("a,b\n1,\"2\n3,4\n", "Row 2: a quote"),
            ("1,2,3\n4,5\n", "Row 2 has 2 cells"),
            ("1,2,3\na,b,c\n", "above the header"),
        ] {
            assert!(read(text).unwrap_err().contains(fault), "{text}");
        }
    }

    #[test]
    fn a_guard_stops_any_formula_and_comes_off_again() {
        let mut rng = fastrand::Rng::with_seed(4180);
        for _ in 0..1000 {
            let text: String = (0..rng.usize(..5))
                .map(|_| rng.choice(['\'', '=', ' ', 'a', '\t', '-']).unwrap())
                .collect();
            assert!(!escape_formulas(&text).trim_start().starts_with(['=', '-']));
            assert_eq!(unescape_formulas(&escape_formulas(&text)), text);
        }
    }
}
