//! Turns one row of a CSV file into a new or changed user.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::GroupChanges;
use super::columns::{self, UserColumn};
use super::group_cell;
use super::outcome::{CellError, CellProblem, CsvImportSummary};
use crate::crypto::{ImportedHash, PasswordHash};
use crate::model::contact::TextRules;
use crate::model::{
    Group, Id, MembershipExpiry, ProfileField, SecondFactorKind, StoredPassword, User,
    normalize_username,
};
use crate::provision::system::licence::put_within_licence;
use crate::provision::users::passwords::NewPassword;
use crate::provision::users::{ChangeWriter, UserChange, groups};
use crate::wire::sheet;

/// Imports one row.
pub(super) struct RowImporter<'a> {
    pub writer: ChangeWriter<'a>,
    /// The row's password cell, which remembers its hash from the dry run.
    pub password: &'a NewPassword,
    pub group_changes: GroupChanges,
}

/// A user as the cells that have been read so far describe them.
struct UserDraft {
    user: User,
    change: UserChange,
    /// False while the cells only repeat what is stored. Such a row is not written.
    is_changed: bool,
}

impl RowImporter<'_> {
    /// Creates or updates the user called `username`, and counts them in `summary`.
    pub fn import<'c>(
        &mut self,
        username: &str,
        cells: impl Iterator<Item = (UserColumn, &'c str)>,
        summary: &mut CsvImportSummary,
    ) -> Result<(), CellError> {
        TextRules::USERNAME.check(username).map_err(|error| CellError {
            column: UserColumn::Username,
            problem: CellProblem::invalid(error),
        })?;
        let now = self.writer.context.now;
        let users = self.writer.transaction.table::<User>();
        let existing = users.find_by_key(&normalize_username(username)).cloned();
        let mut draft = UserDraft::new(existing.as_deref(), username);
        if draft.user.disabled.is_some() {
            summary.still_disabled += 1;
        }

        for (column, raw_cell) in cells {
            let cell = match column {
                UserColumn::Password => raw_cell.into(),
                _ => sheet::unescape_formulas(raw_cell),
            };
            // Skip a cell that is just as an export would write it. Reading it could trim it or
            // change its case, and importing an unedited export must change nobody.
            if let Some(existing) = &existing
                && column.export_cell(self.writer.transaction, existing, now) == *cell
            {
                continue;
            }
            self.read_cell(&mut draft, column, &cell)
                .map_err(|problem| CellError { column, problem })?;
        }
        if !draft.is_changed {
            return Ok(());
        }

        if existing.is_some() {
            summary.updated += 1;
        } else {
            summary.inserted += 1;
        }
        let user_id = self.writer.save_user(draft.user, &draft.change)?;
        if let Some(group_ids) = &draft.change.groups {
            let expiries = &draft.change.group_expiries;
            groups::set_user_groups(self.writer.transaction, user_id, group_ids, expiries, now)
                .map_err(|error| CellError { column: UserColumn::Groups, problem: error.into() })?;
        }
        Ok(())
    }

    fn read_cell(
        &mut self,
        draft: &mut UserDraft,
        column: UserColumn,
        untrimmed_cell: &str,
    ) -> Result<(), CellProblem> {
        let cell = untrimmed_cell.trim();
        // An empty cell clears a profile field or the groups, but never takes a credential away.
        if cell.is_empty() && !matches!(column, UserColumn::Profile(_) | UserColumn::Groups) {
            return Ok(());
        }
        match column {
            UserColumn::Username => {}
            UserColumn::Profile(field) => draft.set_profile_field(field, cell)?,
            UserColumn::Groups => self.read_groups(draft, cell)?,
            UserColumn::Password if !ImportedHash::looks_like_hash(cell) => {
                if cell != untrimmed_cell {
                    return Err(CellProblem::SpaceAroundPassword);
                }
                self.read_clear_password(draft);
            }
            UserColumn::Password | UserColumn::PasswordHash => draft.set_password_hash(cell)?,
            UserColumn::Otp => draft.set_second_factor(cell),
            UserColumn::OtpOnly => {
                let otp_only = columns::parse_boolean(cell)?;
                draft.change.otp_only = Some(otp_only);
                let was_otp_only = draft.user.password.is_none();
                draft.is_changed |= otp_only != was_otp_only;
            }
        }
        Ok(())
    }

    fn read_clear_password(&self, draft: &mut UserDraft) {
        // A validation pass has no cache, and skips the slow comparison.
        if self.writer.context.password_cache.is_some()
            && let Some(current) = &draft.user.password
            && self.password.matches(current)
        {
            return;
        }
        draft.change.password = Some(self.password.clone());
        draft.is_changed = true;
    }

    fn read_groups(&mut self, draft: &mut UserDraft, cell: &str) -> Result<(), CellProblem> {
        let now = self.writer.context.now;
        let mut group_ids = Vec::new();
        let mut expiries = BTreeMap::new();
        for entry in group_cell::split_entries(cell) {
            let Some((name, time)) = group_cell::parse_expiry(self.writer.transaction, &entry)?
            else {
                group_ids.push(self.find_or_create_group(entry)?);
                continue;
            };
            // A file that is older than the expiry still lists the membership.
            if time > now {
                let expiry = MembershipExpiry::new(time, now).map_err(CellProblem::invalid)?;
                let group_id = self.find_or_create_group(name.into())?;
                group_ids.push(group_id);
                expiries.insert(group_id, expiry);
            }
        }
        group_ids.sort_unstable();
        group_ids.dedup();

        let view = &*self.writer.transaction;
        let mut memberships = groups::current_memberships(view, draft.user.id.link(), now);
        let changes_expiry = memberships.any(|membership| {
            expiries.get(&membership.group).is_some_and(|expiry| Some(*expiry) != membership.expiry)
        });
        if !changes_expiry && group_ids == view.groups_for_user(draft.user.id, now) {
            return Ok(());
        }
        self.check_may_change_groups()?;
        draft.change.groups = Some(group_ids);
        draft.change.group_expiries = expiries;
        draft.is_changed = true;
        Ok(())
    }

    fn find_or_create_group(&mut self, name: String) -> Result<Id<Group>, CellProblem> {
        if let Some(group) = self.writer.transaction.table::<Group>().find_by_key(&name) {
            return Ok(group.id);
        }
        self.check_may_change_groups()?;
        TextRules::GROUP_NAME.check(&name).map_err(CellProblem::invalid)?;
        let group = Group { name, ..Group::default() };
        Ok(put_within_licence(self.writer.transaction, group, self.writer.context.now)?)
    }

    fn check_may_change_groups(&self) -> Result<(), CellProblem> {
        if self.group_changes == GroupChanges::Forbidden {
            return Err(CellProblem::MayNotChangeGroups);
        }
        Ok(())
    }
}

impl UserDraft {
    fn new(existing: Option<&User>, username: &str) -> Self {
        let mut user = existing.cloned().unwrap_or_default();
        if existing.is_none() {
            user.name = username.into();
        }
        Self { user, change: UserChange::default(), is_changed: existing.is_none() }
    }

    fn set_profile_field(&mut self, field: ProfileField, cell: &str) -> Result<(), CellProblem> {
        let value = if field == ProfileField::Country { &cell.to_uppercase() } else { cell };
        field.text_rules().check(value).map_err(CellProblem::invalid)?;
        self.is_changed |= self.user.profile_field(field) != value;
        self.user.set_profile_field(field, value);
        Ok(())
    }

    fn set_password_hash(&mut self, cell: &str) -> Result<(), CellProblem> {
        if let Some(StoredPassword::Hashed(current)) = &self.user.password
            && current.imported_text() == Some(cell)
        {
            return Ok(());
        }
        let hash = PasswordHash::from_imported(cell).map_err(CellProblem::invalid)?;
        self.change.password_hash = Some(Arc::new(hash));
        self.is_changed = true;
        Ok(())
    }

    fn set_second_factor(&mut self, cell: &str) {
        if let Some(delivery) = columns::parse_code_delivery(cell) {
            self.change.token_type = Some(Some(SecondFactorKind::SentCode(delivery)));
        } else {
            self.change.token_serial = Some(cell.into());
        }
        self.is_changed = true;
    }
}
