//! An immutable picture of every record at one moment.
//!
//! This file gives access to the tables. `views`, `clients` and `sessions` add the look-ups that
//! span several tables.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::table::{AnyTable, RecordTable};
use super::views::Views;
use crate::model::{self, Id, KindVisitor, Record};

/// Every record at one moment. A clone is cheap, because it shares the tables.
pub struct Snapshot {
    id: SnapshotId,
    /// The tables, indexed by kind. A number that no kind has holds `None`.
    tables: Vec<Option<Arc<dyn AnyTable>>>,
    pub(super) views: Views,
}

/// Tells a snapshot from every other in this process. A published snapshot never changes, so the
/// same id means the same records.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SnapshotId(u64);

impl SnapshotId {
    fn next() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

impl Clone for Snapshot {
    /// A copy is made in order to be changed, so it gets an id of its own.
    fn clone(&self) -> Self {
        Self { id: SnapshotId::next(), tables: self.tables.clone(), views: self.views.clone() }
    }
}

impl Snapshot {
    pub fn id(&self) -> SnapshotId {
        self.id
    }

    pub fn empty() -> Self {
        let mut snapshot =
            Self { id: SnapshotId::next(), tables: Vec::new(), views: Views::default() };
        model::each_kind(&mut snapshot);
        snapshot
    }

    #[expect(clippy::expect_used, reason = "only `model::kinds!` makes records, each with a table")]
    pub fn table<R: Record>(&self) -> &RecordTable<R> {
        let table = self.any_table(R::KIND).map(|table| table.as_ref() as &dyn Any);
        table.and_then(<dyn Any>::downcast_ref).expect("every kind of record has a table")
    }

    /// Returns whether no record of kind `R` was written between this snapshot and `other`.
    pub fn is_table_unchanged<R: Record>(&self, other: &Self) -> bool {
        std::ptr::eq(self.table::<R>(), other.table::<R>())
    }

    pub fn get<R: Record>(&self, id: Id<R>) -> Option<&Arc<R>> {
        self.table().get(id)
    }

    /// Returns the record of a kind that has only one, such as a page of settings. Until that
    /// record is first written, this returns the default.
    pub fn singleton<R: Record>(&self) -> Arc<R> {
        if let Some(record) = self.get::<R>(Id::FIRST) {
            return record.clone();
        }
        let mut record = R::default();
        record.set_id(Id::FIRST);
        Arc::new(record)
    }

    /// Counts the records of all kinds.
    pub fn record_count(&self) -> usize {
        self.any_tables().map(|(_, table)| table.ids().len()).sum()
    }

    /// Describes each dangling link and duplicate name. A transaction refuses both, so they can
    /// come only from a damaged store or backup.
    pub fn integrity_errors(&self) -> Vec<String> {
        self.any_tables().flat_map(|(_, table)| table.integrity_errors(self)).collect()
    }

    #[expect(clippy::expect_used, reason = "only `model::kinds!` makes records, each with a table")]
    pub(super) fn table_mut<R: Record>(&mut self) -> &mut RecordTable<R> {
        let table = self.any_table_mut(R::KIND).map(|table| table as &mut dyn Any);
        table.and_then(<dyn Any>::downcast_mut).expect("every kind of record has a table")
    }

    pub(super) fn any_table(&self, kind: u8) -> Option<&Arc<dyn AnyTable>> {
        self.tables.get(usize::from(kind))?.as_ref()
    }

    /// Returns a table to change, after copying it if another snapshot shares it.
    pub(super) fn any_table_mut(&mut self, kind: u8) -> Option<&mut dyn AnyTable> {
        let table = self.tables.get_mut(usize::from(kind))?.as_mut()?;
        if Arc::strong_count(table) > 1 {
            *table = table.clone_table();
        }
        Arc::get_mut(table)
    }

    /// Iterates over every kind and its table.
    pub(super) fn any_tables(&self) -> impl Iterator<Item = (u8, &Arc<dyn AnyTable>)> {
        self.kinds().filter_map(|kind| Some((kind, self.any_table(kind)?)))
    }

    /// Returns a range that covers every kind. Some numbers in it have no table.
    pub(super) fn kinds(&self) -> Range<u8> {
        0..self.tables.len() as u8
    }

    /// Replaces every table with `other`'s. The caller must then update the views.
    pub(super) fn replace_tables(&mut self, other: &Self) {
        self.tables.clone_from(&other.tables);
    }
}

/// Creates an empty table for each kind. The kinds are visited in ascending order.
impl KindVisitor for Snapshot {
    fn visit<R: Record>(&mut self) {
        // Numbers that no kind has are filled with `None`, so that the index equals the kind.
        self.tables.resize(R::KIND.into(), None);
        self.tables.push(Some(Arc::new(RecordTable::<R>::default())));
    }
}
