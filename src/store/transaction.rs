//! A set of changes to records that is applied whole or not at all.
//!
//! A transaction enforces the rules that all kinds of record share: names are unique, links point
//! at records that exist, and no table grows past its limit.

use std::any::Any;
use std::ops::Deref;
use std::sync::Arc;

use super::table::AnyRecord;
use super::{Snapshot, ValidationError, views};
use crate::model::{Id, Link, Record};

/// A private copy of a snapshot, and the list of changes made to it.
///
/// A transaction dereferences to its [`Snapshot`], whose tables show each change at once. The
/// views, such as accounts, are updated only at the end or by [`Self::refresh_views`].
pub struct Transaction {
    snapshot: Snapshot,
    changes: Vec<RecordChange>,
    /// How many of `changes` the views already show.
    changes_in_views: usize,
}

/// One record before and after a change.
pub struct RecordChange {
    /// The kind and the id of the record that changed.
    pub link: Link,
    /// The version before, or `None` if the record is new.
    pub(super) old: Option<Arc<dyn AnyRecord>>,
    /// The version after, or `None` if the record was deleted.
    pub(super) new: Option<Arc<dyn AnyRecord>>,
    /// The record's live state must be written along with it, as in a restore.
    pub(super) includes_state: bool,
}

impl RecordChange {
    pub(super) fn new<R: Record>(id: u32, old: Option<Arc<R>>, new: Option<Arc<R>>) -> Self {
        Self {
            link: Link { kind: R::KIND, id },
            old: old.map(|record| record as Arc<dyn AnyRecord>),
            new: new.map(|record| record as Arc<dyn AnyRecord>),
            includes_state: false,
        }
    }

    /// Yields the old version and then the new, where they exist. Yields nothing if the record is
    /// not an `R`.
    pub fn versions<R: Record>(&self) -> impl Iterator<Item = &R> {
        let versions = self.old.iter().chain(&self.new);
        versions.filter_map(|record| (record.as_ref() as &dyn Any).downcast_ref())
    }
}

impl Transaction {
    pub(super) fn new(base: &Snapshot) -> Self {
        Self { snapshot: base.clone(), changes: Vec::new(), changes_in_views: 0 }
    }

    /// Adds or replaces `record`, and returns its id. A record with no id is given the next one.
    pub fn put<R: Record>(&mut self, mut record: R) -> Result<Id<R>, ValidationError> {
        self.check_key_is_unique(&record)?;
        self.check_links_exist(&record)?;
        if record.id().is_new() {
            record.set_id(self.next_id()?);
        }
        let id = record.id();
        let new = Arc::new(record);
        let old = self.snapshot.table_mut().insert(new.clone());
        self.changes.push(RecordChange::new(id.number(), old, Some(new)));
        Ok(id)
    }

    fn check_key_is_unique<R: Record>(&self, record: &R) -> Result<(), ValidationError> {
        if let Some(key) = record.unique_key()
            && let Some(existing) = self.table::<R>().find_by_key(&key.value)
            && existing.id() != record.id()
        {
            // A noun that starts with "u", such as "user", takes "a".
            let article = if R::NOUN.starts_with(['a', 'e', 'i', 'o']) { "An" } else { "A" };
            let message = format!("{article} {} with that {} already exists.", R::NOUN, key.field);
            return Err(ValidationError::for_field(key.field, message));
        }
        Ok(())
    }

    fn check_links_exist<R: Record>(&self, record: &R) -> Result<(), ValidationError> {
        for link in record.links() {
            if let Some(table) = self.any_table(link.kind)
                && !table.contains(link.id)
            {
                let message = format!("There is no {} {}.", table.noun(), link.id);
                return Err(ValidationError::new(message));
            }
        }
        Ok(())
    }

    fn next_id<R: Record>(&self) -> Result<Id<R>, ValidationError> {
        let table = self.table::<R>();
        if table.len() >= R::MAX_RECORDS || table.has_run_out_of_ids() {
            let message = format!("No further {} fits: the limit is {}.", R::NOUN, R::MAX_RECORDS);
            return Err(ValidationError::new(message));
        }
        Ok(Id::new(table.last_id + 1))
    }

    /// Deletes a record, if it exists. Each record that links to it is then changed or deleted too,
    /// as its `Record::on_link_deleted` decides.
    pub fn delete<R: Record>(&mut self, id: Id<R>) -> Result<(), ValidationError> {
        let Some(old) = self.snapshot.table_mut::<R>().remove(id.number()) else {
            return Ok(());
        };
        self.changes.push(RecordChange::new(id.number(), Some(old), None));
        for kind in self.kinds() {
            if let Some(table) = self.any_table(kind).cloned() {
                table.cascade_delete(self, id.link())?;
            }
        }
        Ok(())
    }

    /// Replaces every record and its live state with those in `replacement`. An id that has been
    /// given out here is still never given out again.
    pub fn replace_all(&mut self, replacement: &Snapshot) {
        let before = self.snapshot.clone();
        self.snapshot.replace_tables(replacement);
        for (kind, old_table) in before.any_tables() {
            let Some(new_table) = self.snapshot.any_table_mut(kind) else { continue };
            new_table.reserve_ids(old_table.last_id());
            let deleted_ids = old_table.ids().into_iter().filter(|id| !new_table.contains(*id));
            for id in deleted_ids.chain(new_table.ids()) {
                self.changes.push(RecordChange {
                    link: Link { kind, id },
                    old: old_table.record(id),
                    new: new_table.record(id),
                    includes_state: true,
                });
            }
        }
    }

    /// Brings the views up to date with the changes so far.
    pub fn refresh_views(&mut self) {
        let new_changes = self.changes.get(self.changes_in_views..).unwrap_or_default();
        views::update(&mut self.snapshot, new_changes);
        self.changes_in_views = self.changes.len();
    }

    /// Returns the edited snapshot, and the changes that led to it.
    pub(super) fn finish(mut self) -> (Snapshot, Vec<RecordChange>) {
        self.refresh_views();
        (self.snapshot, self.changes)
    }
}

impl Deref for Transaction {
    type Target = Snapshot;

    fn deref(&self) -> &Snapshot {
        &self.snapshot
    }
}
