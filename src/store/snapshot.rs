//! Every record at one moment.

use std::any::Any;
use std::sync::Arc;

use super::table::{AnyTable, RecordTable};
use super::views::Views;
use crate::model::{self, Id, KindVisitor, Record};

#[derive(Clone)]
pub struct Snapshot {
    /// By kind.
    tables: Vec<Option<Arc<dyn AnyTable>>>,
    pub(super) views: Views,
}

impl Snapshot {
    pub fn empty() -> Self {
        let mut new = Self { tables: Vec::new(), views: Views::default() };
        model::each_kind(&mut new);
        new
    }

    #[expect(clippy::expect_used, reason = "only `model::kinds!` makes records, each with a table")]
    pub fn table<R: Record>(&self) -> &RecordTable<R> {
        let table = self.any_table(R::KIND).map(|table| table.as_ref() as &dyn Any);
        table.and_then(<dyn Any>::downcast_ref).expect("every kind of record has a table")
    }

    /// Whether no record of that kind has been written between the two.
    pub fn is_table_unchanged<R: Record>(&self, other: &Self) -> bool {
        std::ptr::eq(self.table::<R>(), other.table::<R>())
    }

    pub fn get<R: Record>(&self, id: Id<R>) -> Option<&Arc<R>> {
        self.table().get(id)
    }

    /// The one record of a kind that has only one. Until it is first written, it is the default.
    pub fn singleton<R: Record>(&self) -> Arc<R> {
        self.get(Id::FIRST).cloned().unwrap_or_else(|| {
            let mut default = R::default();
            default.set_id(Id::FIRST);
            Arc::new(default)
        })
    }

    #[expect(clippy::expect_used, reason = "only `model::kinds!` makes records, each with a table")]
    pub(super) fn table_mut<R: Record>(&mut self) -> &mut RecordTable<R> {
        let table = self.any_table_mut(R::KIND).map(|table| table as &mut dyn Any);
        table.and_then(<dyn Any>::downcast_mut).expect("every kind of record has a table")
    }

    pub(super) fn any_table(&self, kind: u8) -> Option<&Arc<dyn AnyTable>> {
        self.tables.get(usize::from(kind))?.as_ref()
    }

    pub(super) fn any_table_mut(&mut self, kind: u8) -> Option<&mut dyn AnyTable> {
        let table = self.tables.get_mut(usize::from(kind))?.as_mut()?;
        if Arc::strong_count(table) > 1 {
            *table = table.copy();
        }
        Arc::get_mut(table)
    }

    pub(super) fn take_tables(&mut self, other: &Self) {
        self.tables.clone_from(&other.tables);
    }

    pub(super) fn kinds(&self) -> std::ops::Range<u8> {
        0..self.tables.len() as u8
    }
}

impl KindVisitor for Snapshot {
    fn visit<R: Record>(&mut self) {
        self.tables.resize(R::KIND.into(), None);
        self.tables.push(Some(Arc::new(RecordTable::<R>::default())));
    }
}
