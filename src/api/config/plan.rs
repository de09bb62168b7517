//! Works out what a configuration file would change, and makes exactly those changes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hyper::StatusCode;
use sha2::{Digest, Sha256};

use super::apply::{AppliedSection, ApplyOptions, RecordKey};
use super::diff::{self, Change, ChangeAction};
use super::error::FileErrors;
use super::file::{ConfigFile, SecretValues};
use super::order;
use super::record_writer::RecordWriter;
use super::section::Sections;
use super::state::{SectionState, ServerState};
use crate::api::context::ApiContext;
use crate::api::permissions::require_permissions;
use crate::api::recent_plans::PlanSummary;
use crate::api::resource::ResourceWriter;
use crate::http::HttpError;
use crate::model::{Permissions, Timestamp};
use crate::provision::WriteContext;
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::system::warnings;
use crate::store::{Snapshot, StoreUnavailable, Transaction};

/// A file, and who wants it planned or applied.
pub struct PlanRequest {
    pub sections: &'static Sections,
    pub text: String,
    pub secrets: SecretValues,
    /// Delete the records of the file's sections that the file does not have.
    pub delete: bool,
    pub caller: AuthenticatedAdmin,
    pub now: Timestamp,
}

pub enum PlanError {
    File(FileErrors),
    Request(HttpError),
}

impl From<FileErrors> for PlanError {
    fn from(errors: FileErrors) -> Self {
        Self::File(errors)
    }
}

impl From<HttpError> for PlanError {
    fn from(error: HttpError) -> Self {
        Self::Request(error)
    }
}

impl From<StoreUnavailable> for PlanError {
    fn from(error: StoreUnavailable) -> Self {
        Self::Request(error.into())
    }
}

pub struct Plan {
    /// The changes to the sections that the caller may view.
    pub changes: Vec<Change<'static>>,
    /// The sections and names of the records that stay only because deletion was not asked for.
    pub unlisted: Vec<(&'static str, String)>,
    pub warnings: Vec<String>,
    pub before: Arc<Snapshot>,
    pub after: Arc<Snapshot>,
    /// A digest of the configuration that the plan was made for. It must never be shown.
    server_digest: [u8; 32],
    result_digest: [u8; 32],
    file_digest: [u8; 32],
}

impl Plan {
    /// Applies the file to a copy of the records, and describes the result.
    pub fn new(api: &ApiContext, request: &PlanRequest) -> Result<Self, PlanError> {
        let file = ConfigFile::parse(request.sections, &request.text, &request.secrets)?;
        require_permissions(&request.caller, permissions_to_plan(&file))?;
        let mut plan = api.store.preview(|copy| Self::run(api, request, &file, copy, None))?;
        let collect = |view| warnings::collect(view, None, request.caller.permissions, request.now);
        if !plan.changes.is_empty() {
            let known = BTreeSet::from_iter(collect(&plan.before));
            let new_warnings = collect(&plan.after).into_iter().filter(|it| !known.contains(it));
            plan.warnings.extend(new_warnings);
        }
        Ok(plan)
    }

    /// Makes the plan's changes in `transaction`, unless its configuration is no longer the one that
    /// the plan was made for. Returns the changes as they were made.
    pub fn apply(
        &self,
        api: &ApiContext,
        request: &PlanRequest,
        transaction: &mut Transaction,
    ) -> Result<Vec<Change<'static>>, PlanError> {
        request.caller.check_rights_remain(transaction, request.now).map_err(HttpError::from)?;
        require_permissions(&request.caller, self.permissions_to_apply())?;
        let file = ConfigFile::parse(request.sections, &request.text, &request.secrets)?;
        let changed =
            self.changes.iter().map(|change| (change.section.name(), change.id)).collect();
        let applied = Self::run(api, request, &file, transaction, Some(&changed));
        match applied {
            Ok(applied) if applied.server_digest != self.server_digest => Err(outdated().into()),
            result => Ok(result?.changes),
        }
    }

    fn run(
        api: &ApiContext,
        request: &PlanRequest,
        file: &ConfigFile<'static>,
        transaction: &mut Transaction,
        only: Option<&BTreeSet<RecordKey>>,
    ) -> Result<Self, FileErrors> {
        let sections = request.sections;
        let before = Arc::new(Snapshot::clone(transaction));
        let write_context = WriteContext::default();
        let mut writer =
            ResourceWriter::new(api, transaction, &request.caller, &write_context, request.now);
        let options = ApplyOptions { delete: request.delete, only };
        let errors = FileErrors::default();
        let applied =
            RecordWriter { sections, writer: &mut writer, errors }.apply(file, &options)?;
        transaction.refresh_views();
        let after = Arc::new(Snapshot::clone(transaction));

        let state_before = ServerState::read(sections, &before);
        let state_after = ServerState::read(sections, &after);
        let mut plan = Self {
            changes: Vec::new(),
            unlisted: Vec::new(),
            warnings: Vec::new(),
            before,
            after,
            server_digest: state_before.digest(),
            result_digest: state_after.digest(),
            file_digest: Sha256::digest(&request.text).into(),
        };
        for (old, new) in state_before.0.iter().zip(&state_after.0) {
            if request.caller.permissions.contains(new.section.view_permission()) {
                let in_file = applied.iter().find(|it| it.section.name() == new.section.name());
                plan.add_section(old, new, in_file)?;
            }
        }
        Ok(plan)
    }

    fn add_section(
        &mut self,
        old: &SectionState<'static>,
        new: &SectionState<'static>,
        in_file: Option<&AppliedSection<'_>>,
    ) -> Result<(), FileErrors> {
        let section = new.section;
        let entries = in_file.iter().flat_map(|applied| &applied.entries);
        let entries_by_id = BTreeMap::from_iter(entries.map(|entry| (entry.id, entry)));
        for mut change in diff::compare(old, new) {
            if let Some(entry) = entries_by_id.get(&Some(change.id)) {
                change.line = Some(entry.entry.line);
                change.generated_secrets.clone_from(&entry.generated_secrets);
            }
            if change.action == ChangeAction::Delete {
                change.warning = (section.deletion_warning)(&self.before, change.id);
            }
            self.changes.push(change);
        }
        let Some(applied) = in_file else { return Ok(()) };
        for record in applied.unlisted.iter().filter_map(|id| new.records.get(id)) {
            self.unlisted.push((section.name(), record.name().into()));
        }
        for new_entry in applied.entries.iter().filter(|entry| entry.is_new) {
            if let Some(old_name) = &new_entry.entry.renamed_from {
                self.warnings.push(format!(
                    "There is no {} {old_name:?} to rename, so {:?} is a new one.",
                    section.resource.noun(),
                    new_entry.entry.name(),
                ));
            }
        }
        self.warnings.extend(order::check(applied, new)?);
        Ok(())
    }

    pub fn summary(&self, request: &PlanRequest) -> PlanSummary {
        PlanSummary {
            admin: request.caller.user.id,
            file_digest: self.file_digest,
            server_digest: self.server_digest,
            has_changes: !self.changes.is_empty(),
            has_deletions: self.changes.iter().any(|change| change.action == ChangeAction::Delete),
            made_at: request.now,
        }
    }

    /// Returns the permissions to change the records that the file writes or deletes. As with the
    /// API, the effects of a deletion on other records need none.
    pub fn permissions_to_apply(&self) -> Permissions {
        let mut permissions = Permissions::default();
        for change in &self.changes {
            if change.line.is_some() || change.action == ChangeAction::Delete {
                permissions = permissions.union(change.section.change_permission());
            }
        }
        permissions
    }

    /// Returns a value that stays the same as long as the server's configuration, the file and the
    /// changes do. It is keyed, so it reveals nothing about the secrets.
    pub fn id(&self, api: &ApiContext) -> String {
        let digest = Sha256::new()
            .chain_update(self.server_digest)
            .chain_update(self.result_digest)
            .chain_update(self.file_digest);
        let digest: [u8; 32] = digest.finalize().into();
        let nonce = digest.first_chunk().copied().unwrap_or_default();
        format!("{:032x}", api.store.master_key().derive_secret("configuration plan", &nonce))
    }
}

pub fn outdated() -> HttpError {
    let message = "The configuration has changed since the plan, so nothing was applied. Make a \
        new plan, and review it.";
    HttpError::new(StatusCode::CONFLICT, message)
}

/// A plan shows the file's sections. It also shows whether a secret differs from the stored one, so
/// only someone who could replace that secret may give one.
fn permissions_to_plan(file: &ConfigFile<'_>) -> Permissions {
    let mut permissions = Permissions::default();
    for in_file in &file.sections {
        permissions = permissions.union(in_file.section.view_permission());
        if in_file.entries.iter().any(|entry| entry.has_secret_value()) {
            permissions = permissions.union(in_file.section.change_permission());
        }
    }
    permissions
}
