//! Checks that the order of the records in a file is the one in which the server will use them.
//!
//! Where nothing else decides, the older of two records has precedence. A file cannot change a
//! record's age, but whoever reads it will take the first to win.

use std::collections::HashMap;

use serde_json::Value;

use super::apply::{AppliedEntry, AppliedSection};
use super::error::FileErrors;
use super::section::Rank;
use super::state::{RecordState, SectionState};

/// Returns a warning if the two orders differ. For a new policy that is an error, since the file
/// would let other people in than it does on a server that has had both policies all along.
pub(super) fn check(
    applied: &AppliedSection<'_>,
    state: &SectionState<'_>,
) -> Result<Option<String>, FileErrors> {
    let mut warning = None;
    let mut errors = FileErrors::default();
    let mut previous_rivals: HashMap<_, (&AppliedEntry<'_>, &RecordState)> = HashMap::new();
    for entry in &applied.entries {
        let Some(record) = entry.id.and_then(|id| state.records.get(&id)) else { continue };
        let Rank::ByAge { tier } = record.rank else { continue };
        for client in clients_of(record) {
            let Some((earlier_entry, earlier)) =
                previous_rivals.insert((tier, client), (entry, record))
            else {
                continue;
            };
            if earlier.id < record.id {
                continue;
            }
            let problem = format!(
                "In {}, the file has {:?} before {:?}. That order has no effect: where both \
                apply, the second has precedence, because it is older.",
                state.section.name(),
                earlier.name(),
                record.name(),
            );
            if client.is_some() && earlier_entry.is_new {
                errors.add(
                    earlier_entry.entry.line,
                    format!("{problem} Give them different priorities."),
                );
                break;
            }
            warning.get_or_insert(problem);
        }
    }
    errors.check()?;
    Ok(warning)
}

/// Two policies compete only at a client that they share. Other records compete everywhere, for
/// which `None` stands.
fn clients_of(record: &RecordState) -> Vec<Option<&str>> {
    match record.fields.get("clients").and_then(Value::as_array) {
        Some(clients) => clients.iter().map(Value::as_str).collect(),
        None => vec![None],
    }
}
