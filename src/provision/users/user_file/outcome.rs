//! What an import of users reports: a summary, or errors that point at a row and a column.

use std::fmt;

use super::columns::UserColumn;
use crate::remote::OutboundMessage;
use crate::store::ValidationError;

/// The result of an import that succeeded.
#[derive(Default)]
pub struct CsvImportSummary {
    pub(super) inserted: usize,
    pub(super) updated: usize,
    pub(super) disabled: usize,
    pub(super) deleted: usize,
    pub(super) total: usize,
    /// The number of users who are in the file, and who stay disabled.
    pub(super) still_disabled: usize,
    /// Remarks for whoever sent the file. Never log them: they quote headings, and a misread row
    /// could put a password there.
    pub notes: String,
    /// The first few users who were disabled or deleted because the file does not list them.
    pub removed_usernames: Vec<String>,
    pub messages: Vec<OutboundMessage>,
    /// The number of the row that caused each of `messages`.
    pub message_rows: Vec<usize>,
}

impl fmt::Display for CsvImportSummary {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { inserted, updated, disabled, deleted, total, still_disabled, .. } = self;
        write!(
            formatter,
            "Successfully inserted {inserted} users, updated {updated} users, deleted {deleted} users - (total: {total} users)"
        )?;
        if *disabled > 0 {
            write!(formatter, ". Disabled {disabled} users")?;
        }
        if *still_disabled > 0 {
            write!(formatter, ". {still_disabled} users in the file stay disabled")?;
        }
        Ok(())
    }
}

/// One reason why an import was refused.
pub struct CsvImportError {
    /// The row's number, or 0 for an error about the whole file.
    pub row: usize,
    pub column: &'static str,
    pub message: String,
}

impl CsvImportError {
    pub(super) fn about_file(message: String) -> Self {
        Self { row: 0, column: "", message }
    }
}

impl fmt::Display for CsvImportError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.row {
            0 => formatter.write_str(&self.message),
            row => write!(formatter, "Row {row}, column {}: {}", self.column, self.message),
        }
    }
}

/// An error in one cell of the row that is being imported.
pub(super) struct CellError {
    pub column: UserColumn,
    pub problem: CellProblem,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum CellProblem {
    #[error("This is required.")]
    Required,
    #[error("This user is also in row {earlier_row}.")]
    DuplicateUser { earlier_row: usize },
    #[error("This starts or ends with a space, which may or may not be meant.")]
    SpaceAroundPassword,
    #[error("This must be true or false.")]
    NotBoolean,
    #[error("Write a temporary group like this: staff (until 2031-01-31T12:00:00Z).")]
    NotExpiry,
    #[error("Changing this needs the permission change_usergroups.")]
    MayNotChangeGroups,
    /// The value breaks a rule that the API enforces too.
    #[error(transparent)]
    Invalid(#[from] ValidationError),
}

impl CellProblem {
    pub fn invalid(error: impl fmt::Display) -> Self {
        Self::Invalid(ValidationError::new(error.to_string()))
    }
}

impl From<ValidationError> for CellError {
    /// Blames the column that stands for the error's API field, or else the username.
    fn from(error: ValidationError) -> Self {
        let column = match error.field {
            Some("password_hash") => Some(UserColumn::PasswordHash),
            Some(field) => UserColumn::find_by_api_field(|name| name == field),
            // The error about a serial number that is not available names no field.
            None => error.message.contains("serial").then_some(UserColumn::Otp),
        };
        Self { column: column.unwrap_or(UserColumn::Username), problem: error.into() }
    }
}
