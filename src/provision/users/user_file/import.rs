//! Applies a file of users: all of it, or none.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use super::columns::{self, DELIVERIES, LAYOUT, UserColumn};
use crate::crypto::{ImportedHash, PasswordHash};
use crate::model::contact::TextRules;
use crate::model::{
    DisabledReason, Group, Id, MissingUserAction, ProfileField, SecondFactorKind, StoredPassword,
    Timestamp, User, UserKind, normalize_username,
};
use crate::provision::system::licence::put_within_licence;
use crate::provision::users::groups;
use crate::provision::users::passwords::NewPassword;
use crate::provision::users::{ChangeWriter, UserChange};
use crate::provision::{ProvisionContext, SideEffects, WriteContext};
use crate::remote::OutboundMessage;
use crate::store::{Snapshot, Transaction, ValidationError};
use crate::wire::sheet::{self, Sheet, SheetRow};

const MAX_FAULTS: usize = 100;
const MAX_NAMED: usize = 100;
const MAX_MESSAGES: usize = 1000;

pub struct UserCsvImport {
    sheet: Sheet<UserColumn>,
    /// For each row, what lasts from a rehearsal to the write.
    kept: Vec<(WriteContext, NewPassword)>,
    missing: MissingUserAction,
    may_change_groups: bool,
}

pub struct CsvImportError {
    /// 0 if it is about the whole file.
    pub row: usize,
    pub column: &'static str,
    pub message: String,
}

#[derive(Default)]
pub struct CsvImportSummary {
    inserted: usize,
    updated: usize,
    disabled: usize,
    deleted: usize,
    total: usize,
    /// Those that the file names, and who stay disabled.
    still_disabled: usize,
    /// For whoever sent the file, and not for a log: a misread row could put a password there.
    pub notes: String,
    /// The first few who were disabled or deleted.
    pub removed_usernames: Vec<String>,
    pub messages: Vec<OutboundMessage>,
    pub message_rows: Vec<usize>,
}

type CellError = (UserColumn, String);

impl UserCsvImport {
    pub fn parse(
        bytes: &[u8],
        encoding: &str,
        origin: &str,
        missing: MissingUserAction,
        may_change_groups: bool,
    ) -> Result<Self, String> {
        let sheet = LAYOUT.read(bytes, encoding)?;
        if sheet.rows.is_empty() {
            return Err("The file has a header and no users, so nothing was changed.".into());
        }
        let keep = |row| {
            (
                WriteContext::new(origin, false),
                NewPassword::new(cell(&sheet, row, UserColumn::Password)),
            )
        };
        let kept = sheet.rows.iter().map(keep).collect();
        Ok(Self { sheet, kept, missing, may_change_groups })
    }

    pub fn row_count(&self) -> usize {
        self.sheet.rows.len()
    }

    /// `progress` is told how many rows are done. On a fault, discard the transaction.
    pub fn apply(
        &self,
        transaction: &mut Transaction,
        context: ProvisionContext<'_>,
        progress: impl Fn(usize),
    ) -> Result<CsvImportSummary, Vec<CsvImportError>> {
        let (mut summary, mut faults, mut seen) =
            (CsvImportSummary::default(), Vec::new(), HashMap::new());
        let mut handover = SideEffects::default();
        for ((row, (errand, password)), done) in self.sheet.rows.iter().zip(&self.kept).zip(1..) {
            let name =
                &*sheet::unescape_formulas(cell(&self.sheet, row, UserColumn::Username).trim());
            let mut saving = ChangeWriter {
                transaction,
                context,
                write_context: errand,
                side_effects: &mut handover,
            };
            let applied = match seen.insert(normalize_username(name).into_owned(), row.number) {
                _ if name.is_empty() => Err((UserColumn::Username, "This is required.".into())),
                Some(earlier) => {
                    Err((UserColumn::Username, format!("This user is also in row {earlier}.")))
                }
                None => self.apply_row(&mut saving, row, name, password, &mut summary),
            };
            if let Err((column, message)) = applied {
                faults.push(CsvImportError { row: row.number, column: column.heading(), message });
                if faults.len() >= MAX_FAULTS {
                    break;
                }
            }
            summary.message_rows.resize(handover.messages.len(), row.number);
            progress(done);
        }
        let whole = |message| vec![CsvImportError { row: 0, column: "", message }];
        if !faults.is_empty() {
            return Err(faults);
        }
        if handover.messages.len() > MAX_MESSAGES {
            return Err(whole(format!(
                "An import may send at most {MAX_MESSAGES} messages. Give the new users passwords."
            )));
        }
        self.settle_missing(transaction, |name| seen.contains_key(name), &mut summary)
            .map_err(|invalid| whole(invalid.message))?;
        Ok(CsvImportSummary {
            total: self.row_count(),
            notes: self.notes(),
            messages: handover.messages,
            ..summary
        })
    }

    fn apply_row(
        &self,
        saving: &mut ChangeWriter<'_>,
        row: &SheetRow,
        name: &str,
        password: &NewPassword,
        summary: &mut CsvImportSummary,
    ) -> Result<(), CellError> {
        TextRules::USERNAME.validate(name).map_err(|message| (UserColumn::Username, message))?;
        let old =
            saving.transaction.table::<User>().find_by_key(&normalize_username(name)).cloned();
        let mut user = old.as_deref().cloned().unwrap_or_default();
        summary.still_disabled += usize::from(user.disabled.is_some());
        if old.is_none() {
            user.name = name.into();
        }
        let (mut change, mut changed) = (UserChange::default(), old.is_none());
        for (column, cell) in self.sheet.cells(row) {
            // What an export wrote changes nothing, even where reading it afresh would tidy it.
            let cell = &*if column == UserColumn::Password {
                cell.into()
            } else {
                sheet::unescape_formulas(cell)
            };
            if old.as_ref().is_none_or(|old| column.show(saving.transaction, old) != cell) {
                let read = self.read_cell(saving, &mut user, &mut change, (column, cell), password);
                changed |= read.map_err(|message| (column, message))?;
            }
        }
        if !changed {
            return Ok(());
        }
        *(if old.is_some() { &mut summary.updated } else { &mut summary.inserted }) += 1;
        let id = saving.save_user(user, &change).map_err(by_column)?;
        change
            .groups
            .iter()
            .try_for_each(|list| groups::set_user_groups(saving.transaction, id, list))
            .map_err(by_column)
    }

    /// Returns whether it changes anything. An empty cell never takes a credential away.
    fn read_cell(
        &self,
        saving: &mut ChangeWriter<'_>,
        user: &mut User,
        change: &mut UserChange,
        (column, whole): (UserColumn, &str),
        password: &NewPassword,
    ) -> Result<bool, String> {
        let cell = whole.trim();
        match column {
            UserColumn::Of(detail) => {
                let value =
                    if detail == ProfileField::Country { &cell.to_uppercase() } else { cell };
                detail.api_name_and_limits().1.validate(value)?;
                let differs = user.profile_field(detail) != value;
                user.set_profile_field(detail, value);
                return Ok(differs);
            }
            UserColumn::Groups => {
                let list = self.find_groups(saving.transaction, cell, saving.context.now)?;
                if list == saving.transaction.groups_for_user(user.id) {
                    return Ok(false);
                }
                self.check_may_change_groups()?;
                change.groups = Some(list);
            }
            _ if cell.is_empty() => return Ok(false),
            UserColumn::Username => return Ok(false),
            UserColumn::Password if !ImportedHash::looks_like_hash(cell) => {
                if cell != whole {
                    return Err(
                        "This starts or ends with a space, which may or may not be meant.".into()
                    );
                }
                if saving.context.password_cache.is_some()
                    && user.password.as_ref().is_some_and(|old| password.matches(old))
                {
                    return Ok(false);
                }
                change.password = Some(password.clone());
            }
            UserColumn::Password | UserColumn::PasswordHash => {
                if matches!(&user.password, Some(StoredPassword::Hashed(old)) if old.imported_text() == Some(cell))
                {
                    return Ok(false);
                }
                change.password_hash = Some(Arc::new(PasswordHash::import(cell)?));
            }
            UserColumn::Otp => {
                match DELIVERIES.iter().find(|(name, _)| name.eq_ignore_ascii_case(cell)) {
                    Some((_, by)) => {
                        change.token_type = Some(Some(SecondFactorKind::SentCode(*by)))
                    }
                    None => change.token_serial = Some(cell.into()),
                }
            }
            UserColumn::OtpOnly => {
                let only = columns::flag(cell).ok_or("This must be true or false.")?;
                change.otp_only = Some(only);
                return Ok(only != user.password.is_none());
            }
        }
        Ok(true)
    }

    /// In order of id. Those that do not exist are created.
    fn find_groups(
        &self,
        transaction: &mut Transaction,
        cell: &str,
        now: Timestamp,
    ) -> Result<Vec<Id<Group>>, String> {
        let mut list = Vec::new();
        for name in columns::group_names(cell) {
            list.push(match transaction.table::<Group>().find_by_key(&name) {
                Some(group) => group.id,
                None => {
                    self.check_may_change_groups()?;
                    TextRules::GROUP_NAME.validate(&name)?;
                    put_within_licence(transaction, Group { name, ..Group::default() }, now)
                        .map_err(|invalid| invalid.message)?
                }
            });
        }
        list.sort_unstable();
        list.dedup();
        Ok(list)
    }

    fn check_may_change_groups(&self) -> Result<(), &'static str> {
        self.may_change_groups
            .then_some(())
            .ok_or("Changing this needs the permission change_usergroups.")
    }

    fn settle_missing(
        &self,
        transaction: &mut Transaction,
        is_listed: impl Fn(&str) -> bool,
        summary: &mut CsvImportSummary,
    ) -> Result<(), ValidationError> {
        if self.missing == MissingUserAction::Keep {
            return Ok(());
        }
        let before = Snapshot::clone(transaction);
        for user in before
            .table::<User>()
            .iter_partition(UserKind::Local.partition())
            .filter(|user| !is_listed(&normalize_username(&user.name)))
        {
            if summary.removed_usernames.len() < MAX_NAMED
                && (self.missing == MissingUserAction::Delete || user.disabled.is_none())
            {
                summary.removed_usernames.push(user.name.clone());
            }
            if self.missing == MissingUserAction::Delete {
                transaction.delete(user.id)?;
                summary.deleted += 1;
            } else if user.disabled.is_none() {
                let mut user = User::clone(user);
                user.disabled = Some(DisabledReason::Manually);
                transaction.put(user)?;
                summary.disabled += 1;
            }
        }
        Ok(())
    }

    fn notes(&self) -> String {
        let guessed = self.sheet.guessed_encoding.map(|name| {
            format!(". The file was read as {name}; if names look wrong, import it again with its encoding")
        });
        let ignored =
            Some(self.sheet.ignored_headings.join(", ")).filter(|names| !names.is_empty());
        guessed
            .into_iter()
            .chain(ignored.map(|names| format!(". Ignored columns: {names}")))
            .collect()
    }
}

fn cell<'a>(sheet: &'a Sheet<UserColumn>, row: &'a SheetRow, wanted: UserColumn) -> &'a str {
    sheet.cells(row).find(|(column, _)| *column == wanted).map_or("", |(_, cell)| cell)
}

fn by_column(invalid: ValidationError) -> CellError {
    let column = match invalid.field {
        Some("password_hash") => Some(UserColumn::PasswordHash),
        Some(field) => UserColumn::by_field(|name| name == field),
        None => invalid.message.contains("serial").then_some(UserColumn::Otp),
    };
    (column.unwrap_or(UserColumn::Username), invalid.message)
}

impl fmt::Display for CsvImportError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.row {
            0 => f.write_str(&self.message),
            row => write!(f, "Row {row}, column {}: {}", self.column, self.message),
        }
    }
}

impl fmt::Display for CsvImportSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { inserted, updated, disabled, deleted, total, still_disabled, .. } = self;
        write!(
            f,
            "Successfully inserted {inserted} users, updated {updated} users, deleted {deleted} users - (total: {total} users)"
        )?;
        if *disabled > 0 {
            write!(f, ". Disabled {disabled} users")?;
        }
        if *still_disabled > 0 {
            write!(f, ". {still_disabled} users in the file stay disabled")?;
        }
        Ok(())
    }
}
