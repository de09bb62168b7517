//! Local users as a CSV file.

mod columns;
mod import;

use columns::UserColumn;
pub use import::{CsvImportError, CsvImportSummary, UserCsvImport};

use crate::model::{User, UserKind};
use crate::store::Snapshot;
use crate::wire::sheet;

/// The 24 columns, with a header and no passwords.
pub fn export(view: &Snapshot) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let mut out =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    out.write_record(UserColumn::ALL.map(UserColumn::heading))?;
    for user in view.table::<User>().iter_partition(UserKind::Local.partition()) {
        out.write_record(
            UserColumn::ALL.map(|column| sheet::escape_formulas(&column.show(view, user))),
        )?;
    }
    let text = out.into_inner()?;
    // Without the mark, Excel reads UTF-8 in the local code page.
    Ok(if text.is_ascii() { text } else { ["\u{feff}".as_bytes(), &text].concat() })
}
