//! Exports and imports local users as a CSV file.

mod columns;
mod group_cell;
mod import;
mod outcome;
mod row;

use columns::UserColumn;
pub use import::{GroupChanges, UserCsvImport};
pub use outcome::{CsvImportError, CsvImportSummary};

use crate::model::{Timestamp, User, UserKind};
use crate::store::Snapshot;
use crate::wire::sheet;

/// Writes every local user in the 24 standard columns, under a header row. The password column is
/// left empty.
pub fn export(view: &Snapshot, now: Timestamp) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let mut writer =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    writer.write_record(UserColumn::ALL.map(UserColumn::heading))?;
    for user in view.table::<User>().iter_partition(UserKind::Local.partition()) {
        let cells = UserColumn::ALL
            .map(|column| sheet::escape_formulas(&column.export_cell(view, user, now)));
        writer.write_record(cells)?;
    }
    Ok(sheet::with_byte_order_mark(writer.into_inner()?))
}
