//! Changes the records in a transaction so that they match a configuration file.

use std::collections::{BTreeMap, BTreeSet};

use super::entry::Entry;
use super::error::FileErrors;
use super::file::{ConfigFile, FileSection};
use super::record_writer::RecordWriter;
use super::section::{FIRST_ID, Section};
use super::state::{RecordState, SectionState, read_fields};
use crate::api::resource::RecordTarget;

/// A record, by the name of its section and its id.
pub(super) type RecordKey = (&'static str, u32);

pub(super) struct ApplyOptions<'a> {
    /// Delete the records of the file's sections that the file does not have.
    pub delete: bool,
    /// If this is set, the existing records that are not in it are known to need no change.
    pub only: Option<&'a BTreeSet<RecordKey>>,
}

/// What became of each section that a file has.
pub(super) struct AppliedSection<'a> {
    pub section: &'a Section,
    pub entries: Vec<AppliedEntry<'a>>,
    /// The records that the file does not have, in the order of an export.
    pub unlisted: Vec<u32>,
}

pub(super) struct AppliedEntry<'a> {
    pub entry: &'a Entry,
    /// This is `None` until a new record has been created.
    pub id: Option<u32>,
    pub is_new: bool,
    /// True if the record is known to need no change.
    is_skipped: bool,
    /// The secrets that the server made for the record, which can be shown only now.
    pub generated_secrets: Vec<(&'static str, String)>,
}

impl RecordWriter<'_, '_> {
    /// Applies `file`. After an error the transaction is half changed, and must be dropped.
    pub fn apply<'f>(
        &mut self,
        file: &'f ConfigFile<'_>,
        options: &ApplyOptions<'_>,
    ) -> Result<Vec<AppliedSection<'f>>, FileErrors> {
        let mut sections = Vec::new();
        for in_file in &file.sections {
            sections.push(self.match_records(in_file, options));
        }
        self.errors.check()?;

        // Each step stops at its first section with errors, since later ones would only echo them.
        for applied in &mut sections {
            if options.delete && applied.section.is_deleted_first {
                self.delete_unlisted(applied);
            }
            self.write_records(applied);
            self.errors.check()?;
        }
        for applied in &sections {
            for entry in applied.entries.iter().filter(|entry| !entry.is_skipped) {
                if let Some(id) = entry.id {
                    self.write_attributes(applied.section, entry.entry, id);
                }
            }
        }
        self.errors.check()?;
        if options.delete {
            self.delete_remaining(&sections)?;
        }
        Ok(sections)
    }

    /// Finds the existing record of each entry, and the records that have no entry.
    fn match_records<'f>(
        &mut self,
        in_file: &'f FileSection<'_>,
        options: &ApplyOptions<'_>,
    ) -> AppliedSection<'f> {
        let section = in_file.section;
        let mut lines_by_id = BTreeMap::new();
        let mut entries = Vec::new();
        let renamed_ids =
            Vec::from_iter(in_file.entries.iter().map(|it| self.find_renamed(section, it)));
        let losing_their_name = BTreeSet::from_iter(renamed_ids.iter().flatten().copied());
        for (entry, renamed_id) in in_file.entries.iter().zip(renamed_ids) {
            let id_by_name = self.find_by_name(section, entry.name());
            let id = renamed_id.or(id_by_name.filter(|id| !losing_their_name.contains(id)));
            if let Some(first_line) = id.and_then(|id| lines_by_id.insert(id, entry.line)) {
                let noun = section.resource.noun();
                let message = format!("This is the same {noun} as the one on line {first_line}.");
                self.errors.add(entry.line, message);
            }
            let is_skipped = options
                .only
                .zip(id)
                .is_some_and(|(only, id)| !only.contains(&(section.name(), id)));
            entries.push(AppliedEntry {
                entry,
                id,
                is_new: id.is_none(),
                is_skipped,
                generated_secrets: Vec::new(),
            });
        }

        let is_permanent = section.is_singleton() || section.has_permanent_record;
        let state = SectionState::read(&self.names(), section);
        let mut unlisted = Vec::from_iter(state.in_order().iter().map(|record| record.id));
        unlisted.retain(|id| !(lines_by_id.contains_key(id) || (is_permanent && *id == FIRST_ID)));
        AppliedSection { section, entries, unlisted }
    }

    fn find_by_name(&self, section: &Section, name: &str) -> Option<u32> {
        if section.is_singleton() {
            return Some(FIRST_ID);
        }
        section.resource.find(self.writer.transaction, name)
    }

    /// Returns the record that an entry gives a new name to, if there is one.
    fn find_renamed(&self, section: &Section, entry: &Entry) -> Option<u32> {
        let id_by_name = self.find_by_name(section, entry.name());
        if entry.is_built_in && id_by_name != Some(FIRST_ID) {
            return Some(FIRST_ID);
        }
        if id_by_name.is_some() {
            return None;
        }
        self.find_by_name(section, entry.renamed_from.as_deref()?)
    }

    fn write_records(&mut self, applied: &mut AppliedSection<'_>) {
        let section = applied.section;
        let defaults = read_fields(&self.names(), section, None);
        let mut to_write = Vec::new();
        for entry in applied.entries.iter_mut().filter(|entry| !entry.is_skipped) {
            let stored = entry.id.map(|id| RecordState::read(&self.names(), section, id));
            if !stored.as_ref().is_some_and(|it| entry.entry.is_export_of(section, it, &defaults)) {
                to_write.push((entry, stored));
            }
        }
        // Existing records go first, so that a new one can take a name that one of them gives up.
        to_write.sort_by_key(|(entry, _)| entry.is_new);
        for (entry, _) in &to_write {
            let Some((prepare, id)) = section.prepare.zip(entry.id) else { continue };
            if let Err(error) = prepare(self.writer.transaction, id, &entry.entry.given_fields()) {
                self.errors.add(entry.entry.line, error.message);
            }
        }
        for (entry, stored) in to_write {
            let target = entry.id.map_or(RecordTarget::New, RecordTarget::Existing);
            entry.id = self.write(section, entry.entry, target, stored.as_ref());
            entry.generated_secrets = self.writer.take_generated_secrets();
        }
    }

    /// Deletes the records that were left until nothing in the file should refer to them.
    fn delete_remaining(&mut self, sections: &[AppliedSection<'_>]) -> Result<(), FileErrors> {
        let read = |writer: &Self, applied: &AppliedSection<'_>| {
            SectionState::read(&writer.names(), applied.section).records
        };
        let states_before = Vec::from_iter(sections.iter().map(|applied| read(self, applied)));
        for applied in sections.iter().rev().filter(|applied| !applied.section.is_deleted_first) {
            self.delete_unlisted(applied);
            self.errors.check()?;
        }
        // A deletion changes the records that refer to its record, which then differ from the file.
        for (applied, before) in sections.iter().zip(states_before) {
            let after = read(self, applied);
            for entry in &applied.entries {
                if let Some((before, after)) =
                    entry.id.and_then(|id| before.get(&id).zip(after.get(&id)))
                {
                    self.report_lost_references(entry.entry, before, after);
                }
            }
        }
        self.errors.check()
    }

    fn report_lost_references(&mut self, entry: &Entry, before: &RecordState, after: &RecordState) {
        for (field, value) in &before.fields {
            if entry.fields.contains_key(field) && after.fields.get(field) != Some(value) {
                let message = format!(
                    "{field}: This names a record that is not in the file, and would be deleted."
                );
                self.errors.add(entry.line_of(field, None), message);
            }
        }
        let attributes = before.attributes.iter().zip(&after.attributes);
        for (entry, (before, after)) in entry.attributes.iter().zip(attributes) {
            self.report_lost_references(entry, before, after);
        }
    }

    /// Deletes in reverse order, because a policy cannot go while its clients have a later one.
    fn delete_unlisted(&mut self, applied: &AppliedSection<'_>) {
        let resource = &applied.section.resource;
        for &id in applied.unlisted.iter().rev() {
            let name = resource.name_of(self.writer.transaction, id).unwrap_or_default();
            if let Err(error) = resource.delete(self.writer, id) {
                let noun = resource.noun();
                self.errors.is_forbidden |= error.is_forbidden;
                self.errors.add(None, format!("The {noun} {name:?} cannot be deleted. {error}"));
            }
        }
    }
}
