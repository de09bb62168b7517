//! Imports a CSV file of users. Either the whole file is applied, or none of it.

use std::collections::HashMap;
use std::sync::Arc;

use super::columns::{LAYOUT, UserColumn};
use super::group_cell;
use super::outcome::{CellError, CellProblem, CsvImportError, CsvImportSummary};
use super::row::RowImporter;
use crate::model::{DisabledReason, MissingUserAction, User, UserKind, normalize_username};
use crate::provision::users::ChangeWriter;
use crate::provision::users::passwords::NewPassword;
use crate::provision::{ProvisionContext, SideEffects, WriteContext};
use crate::store::{Snapshot, Transaction, ValidationError};
use crate::wire::sheet::{self, Sheet, SheetError, SheetRow};

/// An import stops after this many errors.
const MAX_ERRORS: usize = 100;
/// A summary names at most this many of the users who were disabled or deleted.
const MAX_REMOVED_USERNAMES: usize = 100;
const MAX_MESSAGES: usize = 1000;
/// The most group names in all rows together. One transaction has to hold every membership.
const MAX_MEMBERSHIPS: usize = 2_000_000;

/// The reason why a file cannot be read as a list of users.
#[derive(Debug, thiserror::Error)]
pub enum UserFileError {
    /// The encoding, the CSV syntax or the columns are wrong.
    #[error(transparent)]
    Unreadable(#[from] SheetError),
    #[error("The file has a header and no users, so nothing was changed.")]
    NoUsers,
    #[error("The file lists more than {MAX_MEMBERSHIPS} group memberships. Split it into several.")]
    TooManyMemberships,
}

/// Says whether the administrator who imports a file has the permission to change groups.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum GroupChanges {
    Allowed,
    Forbidden,
}

/// A parsed file of users. It can be applied several times: as a dry run, and then for real.
pub struct UserCsvImport {
    sheet: Sheet<UserColumn>,
    /// One entry for each row of `sheet`.
    row_states: Vec<RowState>,
    missing_user_action: MissingUserAction,
    group_changes: GroupChanges,
}

/// What a row keeps between the dry run and the write: its random values and its password hash.
struct RowState {
    write_context: WriteContext,
    password: NewPassword,
}

/// The number of the row that lists each normalised username.
type RowsByUsername = HashMap<String, usize>;

impl UserCsvImport {
    /// Parses a file. If `encoding` is empty, the encoding is detected. `origin` is the scheme and
    /// host for activation links, which is used if no external address is set.
    pub fn parse(
        bytes: &[u8],
        encoding: &str,
        origin: &str,
        missing_user_action: MissingUserAction,
        group_changes: GroupChanges,
    ) -> Result<Self, UserFileError> {
        let sheet = LAYOUT.parse(bytes, encoding)?;
        if sheet.rows.is_empty() {
            return Err(UserFileError::NoUsers);
        }
        check_membership_count(&sheet)?;
        let origin: Arc<str> = origin.into();
        let row_states = (sheet.rows.iter())
            .map(|row| RowState {
                write_context: WriteContext::new(origin.clone()),
                password: NewPassword::new(find_cell(&sheet, row, UserColumn::Password)),
            })
            .collect();
        Ok(Self { sheet, row_states, missing_user_action, group_changes })
    }

    pub fn row_count(&self) -> usize {
        self.sheet.rows.len()
    }

    /// Applies every row, and then disables or deletes the users whom the file leaves out.
    ///
    /// `report_progress` is called with the number of rows done. After an error, the caller must
    /// discard the transaction.
    pub fn apply(
        &self,
        transaction: &mut Transaction,
        context: ProvisionContext<'_>,
        report_progress: impl Fn(usize),
    ) -> Result<CsvImportSummary, Vec<CsvImportError>> {
        let mut summary = CsvImportSummary::default();
        let mut errors = Vec::new();
        let mut listed_users = RowsByUsername::new();
        let mut side_effects = SideEffects::default();

        for (index, (row, state)) in self.sheet.rows.iter().zip(&self.row_states).enumerate() {
            let username = find_cell(&self.sheet, row, UserColumn::Username).trim();
            let username = sheet::unescape_formulas(username);
            let mut importer = RowImporter {
                writer: ChangeWriter {
                    transaction,
                    context,
                    write_context: &state.write_context,
                    side_effects: &mut side_effects,
                },
                password: &state.password,
                group_changes: self.group_changes,
            };
            let result = note_username(&mut listed_users, &username, row.number)
                .and_then(|()| importer.import(&username, self.sheet.cells(row), &mut summary));
            if let Err(CellError { column, problem }) = result {
                errors.push(CsvImportError {
                    row: row.number,
                    column: column.heading(),
                    message: problem.to_string(),
                });
                if errors.len() >= MAX_ERRORS {
                    break;
                }
            }
            // Any messages that have no row number yet came from this row.
            summary.message_rows.resize(side_effects.messages.len(), row.number);
            if side_effects.messages.len() > MAX_MESSAGES {
                break;
            }
            report_progress(index + 1);
        }

        if !errors.is_empty() {
            return Err(errors);
        }
        if side_effects.messages.len() > MAX_MESSAGES {
            return Err(vec![CsvImportError::about_file(format!(
                "An import may send at most {MAX_MESSAGES} messages. Give the new users passwords."
            ))]);
        }
        self.handle_missing_users(transaction, &listed_users, &mut summary)
            .map_err(|error| vec![CsvImportError::about_file(error.message)])?;
        Ok(CsvImportSummary {
            total: self.row_count(),
            notes: self.notes(),
            messages: side_effects.messages,
            ..summary
        })
    }

    /// Keeps, disables or deletes the local users whom the file does not list.
    fn handle_missing_users(
        &self,
        transaction: &mut Transaction,
        listed_users: &RowsByUsername,
        summary: &mut CsvImportSummary,
    ) -> Result<(), ValidationError> {
        if self.missing_user_action == MissingUserAction::Keep {
            return Ok(());
        }
        let before = Snapshot::clone(transaction);
        for user in before.table::<User>().iter_partition(UserKind::Local.partition()) {
            if listed_users.contains_key(normalize_username(&user.name).as_ref()) {
                continue;
            }
            if self.missing_user_action == MissingUserAction::Delete {
                transaction.delete(user.id)?;
                summary.deleted += 1;
            } else if user.disabled.is_none() {
                let mut disabled_user = User::clone(user);
                disabled_user.disabled = Some(DisabledReason::Manually);
                transaction.put(disabled_user)?;
                summary.disabled += 1;
            } else {
                continue;
            }
            if summary.removed_usernames.len() < MAX_REMOVED_USERNAMES {
                summary.removed_usernames.push(user.name.clone());
            }
        }
        Ok(())
    }

    /// Returns remarks on how the file was read, as sentences to append to the summary.
    fn notes(&self) -> String {
        let mut notes = String::new();
        if let Some(encoding) = self.sheet.guessed_encoding {
            notes += &format!(
                ". The file was read as {encoding}; if names look wrong, import it again with its encoding"
            );
        }
        let ignored_headings = self.sheet.ignored_headings.join(", ");
        if !ignored_headings.is_empty() {
            notes += &format!(". Ignored columns: {ignored_headings}");
        }
        notes
    }
}

fn check_membership_count(sheet: &Sheet<UserColumn>) -> Result<(), UserFileError> {
    let mut count = 0;
    for row in &sheet.rows {
        count += group_cell::split_entries(find_cell(sheet, row, UserColumn::Groups)).len();
        if count > MAX_MEMBERSHIPS {
            return Err(UserFileError::TooManyMemberships);
        }
    }
    Ok(())
}

/// Records that a row lists `username`. Fails if the name is empty, or an earlier row has it too.
fn note_username(
    listed_users: &mut RowsByUsername,
    username: &str,
    row_number: usize,
) -> Result<(), CellError> {
    let column = UserColumn::Username;
    if username.is_empty() {
        return Err(CellError { column, problem: CellProblem::Required });
    }
    if let Some(earlier_row) = listed_users.insert(normalize_username(username).into(), row_number)
    {
        return Err(CellError { column, problem: CellProblem::DuplicateUser { earlier_row } });
    }
    Ok(())
}

/// Returns the row's cell in the `wanted` column, or an empty string if there is none.
fn find_cell<'a>(sheet: &'a Sheet<UserColumn>, row: &'a SheetRow, wanted: UserColumn) -> &'a str {
    sheet.cells(row).find(|(column, _)| *column == wanted).map_or("", |(_, cell)| cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(file: &str) -> Result<UserCsvImport, UserFileError> {
        let action = MissingUserAction::Keep;
        UserCsvImport::parse(file.as_bytes(), "", "", action, GroupChanges::Allowed)
    }

    #[test]
    fn the_memberships_of_all_rows_together_are_bounded() {
        let groups = "g;".repeat(1000);
        let mut file = format!("username,{}\n", UserColumn::Groups.heading());
        for number in 0..MAX_MEMBERSHIPS / 1000 {
            file += &format!("user{number},{groups}\n");
        }
        assert!(parse(&file).is_ok());
        file += "last,g\n";
        assert!(matches!(parse(&file), Err(UserFileError::TooManyMemberships)));
    }
}
