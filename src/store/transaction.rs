//! A set of changes that applies whole or not at all.

use std::any::Any;
use std::ops::Deref;
use std::sync::Arc;

use super::table::AnyRecord;
use super::{Snapshot, ValidationError, views};
use crate::model::{Id, Link, Record};

/// Reads through it see its own writes, but for the joined views such as accounts, which are
/// rebuilt at the end or by [`Self::refresh`].
pub struct Transaction {
    snapshot: Snapshot,
    changes: Vec<RecordChange>,
    /// How many of the changes the views already show.
    refreshed: usize,
}

/// One record before and after.
pub struct RecordChange {
    pub link: Link,
    pub(super) old: Option<Arc<dyn AnyRecord>>,
    pub(super) new: Option<Arc<dyn AnyRecord>>,
    /// Its live state is written along with it.
    pub(super) with_state: bool,
}

impl RecordChange {
    /// Whichever of the two versions exist, if this changes an `R`.
    pub fn versions<R: Record>(&self) -> impl Iterator<Item = &R> {
        self.old.iter().chain(&self.new).filter_map(|any| (any.as_ref() as &dyn Any).downcast_ref())
    }
}

impl Transaction {
    pub(super) fn new(base: &Snapshot) -> Self {
        Self { snapshot: base.clone(), changes: Vec::new(), refreshed: 0 }
    }

    /// Stores `record`, giving it an id if it has none.
    pub fn put<R: Record>(&mut self, mut record: R) -> Result<Id<R>, ValidationError> {
        let table = self.table::<R>();
        if let Some(key) = record.unique_key()
            && table.find_by_key(&key.value).is_some_and(|other| other.id() != record.id())
        {
            let article = if R::NOUN.starts_with(['a', 'e', 'i', 'o']) { "An" } else { "A" };
            let message = format!("{article} {} with that {} already exists.", R::NOUN, key.field);
            return Err(ValidationError::for_field(key.field, message));
        }
        for link in record.links() {
            if let Some(target) = self.any_table(link.kind).filter(|table| !table.contains(link.id))
            {
                return Err(ValidationError::new(format!(
                    "There is no {} {}.",
                    target.noun(),
                    link.id
                )));
            }
        }
        if record.id().is_new() {
            let full = || {
                ValidationError::new(format!(
                    "No further {} fits: the limit is {}.",
                    R::NOUN,
                    R::MAX_RECORDS
                ))
            };
            let next = table.last_id.checked_add(1).filter(|_| table.len() < R::MAX_RECORDS);
            record.set_id(Id::new(next.ok_or_else(full)?));
        }
        let (id, new) = (record.id(), Arc::new(record));
        let old = self.snapshot.table_mut().insert(new.clone());
        self.changes.push(RecordChange {
            link: id.link(),
            old: old.map(|old| old as _),
            new: Some(new),
            with_state: false,
        });
        Ok(id)
    }

    /// Removes a record. Those that point at it follow [`Record::without`].
    pub fn delete<R: Record>(&mut self, id: Id<R>) -> Result<(), ValidationError> {
        let Some(old) = self.snapshot.table_mut::<R>().remove(id.number()) else { return Ok(()) };
        self.changes.push(RecordChange {
            link: id.link(),
            old: Some(old),
            new: None,
            with_state: false,
        });
        for kind in self.kinds() {
            if let Some(table) = self.any_table(kind).cloned() {
                table.release(self, id.link())?;
            }
        }
        Ok(())
    }

    /// Makes every record, with its live state, what `other` has. No id is given out again.
    pub fn replace_all(&mut self, other: &Snapshot) {
        let before = self.snapshot.clone();
        self.snapshot.take_tables(other);
        for kind in before.kinds() {
            let (Some(old), Some(new)) =
                (before.any_table(kind), self.snapshot.any_table_mut(kind))
            else {
                continue;
            };
            new.reserve_ids(old.last_id());
            let gone = old.ids().into_iter().filter(|id| !new.contains(*id));
            self.changes.extend(gone.chain(new.ids()).map(|id| RecordChange {
                link: Link { kind, id },
                old: old.record(id),
                new: new.record(id),
                with_state: true,
            }));
        }
    }

    /// Brings the joined views up to date with the changes so far.
    pub fn refresh_views(&mut self) {
        views::update(&mut self.snapshot, self.changes.get(self.refreshed..).unwrap_or_default());
        self.refreshed = self.changes.len();
    }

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
