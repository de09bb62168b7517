//! Local users as a CSV file.

mod columns;
mod import;

use columns::Column;
pub use import::{Fault, Import, Summary};

use crate::model::User;
use crate::store::Snapshot;
use crate::wire::sheet;

/// The 24 columns, with a header and no passwords.
pub fn export(view: &Snapshot) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let mut out =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    out.write_record(Column::ALL.map(Column::heading))?;
    for user in view.table::<User>().part(User::LOCAL) {
        out.write_record(Column::ALL.map(|column| sheet::guard(&column.show(view, user))))?;
    }
    let text = out.into_inner()?;
    // Without the mark, Excel reads UTF-8 in the local code page.
    Ok(if text.is_ascii() { text } else { ["\u{feff}".as_bytes(), &text].concat() })
}
