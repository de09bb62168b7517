//! The records of one kind, with their indexes.

use std::any::Any;
use std::io;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use zeroize::Zeroizing;

use super::shards::ShardedHashTable;
use super::{RecordChange, Snapshot, Transaction, ValidationError, encoding};
use crate::model::{Id, Link, Record};

const BLOCK: u32 = 512;

/// A persistent hash map: a copy costs nothing, and a change costs a few nodes.
pub type PersistentMap<K, V> =
    imbl::GenericHashMap<K, V, foldhash::fast::RandomState, imbl::shared_ptr::DefaultSharedPtr>;

#[derive(Clone, Default)]
pub struct RecordTable<R: Record> {
    rows: OrdMap<u32, Arc<R>>,
    /// Ids, by [`Record::key`].
    keys: ShardedHashTable<u32>,
    /// Which rows point at each record.
    links: OrdSet<(Link, u32)>,
    /// By [`Record::part`].
    counts: [usize; 4],
    /// The same for each run of [`BLOCK`] ids, so that a late page is found without a long walk.
    blocks: OrdMap<u32, [u16; 4]>,
    pub(super) last_id: u32,
}

impl<R: Record> RecordTable<R> {
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn has_run_out_of_ids(&self) -> bool {
        self.last_id == u32::MAX
    }

    pub fn partition_len(&self, part: u8) -> usize {
        self.counts.get(usize::from(part)).copied().unwrap_or(0)
    }

    /// In order of id.
    pub fn iter_partition(&self, part: u8) -> impl Iterator<Item = &Arc<R>> {
        self.iter().filter(move |row| row.partition() == part)
    }

    /// The same, less the first `offset`.
    pub fn iter_partition_from(
        &self,
        part: u8,
        mut offset: usize,
    ) -> impl Iterator<Item = &Arc<R>> {
        let blocks = self.blocks.iter().filter_map(move |(block, counts)| {
            let count = usize::from(*counts.get(usize::from(part))?);
            let skipped = offset.min(count);
            offset -= skipped;
            (skipped < count).then_some((block * BLOCK, skipped))
        });
        blocks.flat_map(move |(first, skipped)| {
            let rows = self.rows.range(first..=first + (BLOCK - 1)).map(|(_, row)| row);
            rows.filter(move |row| row.partition() == part).skip(skipped)
        })
    }

    fn count(&mut self, record: &R, change: i16) {
        let (block, part) = (record.id().number() / BLOCK, usize::from(record.partition()));
        let counts = self.blocks.entry(block).or_default();
        if let Some((all, near)) = self.counts.get_mut(part).zip(counts.get_mut(part)) {
            (*all, *near) =
                (all.saturating_add_signed(change.into()), near.saturating_add_signed(change));
        }
        if *counts == [0; 4] {
            self.blocks.remove(&block);
        }
    }

    pub fn get(&self, id: Id<R>) -> Option<&Arc<R>> {
        self.rows.get(&id.number())
    }

    /// By [`Record::key`].
    pub fn find_by_key(&self, key: &str) -> Option<&Arc<R>> {
        let mut rows = self.keys.with(self.keys.hash(key)).filter_map(|id| self.rows.get(id));
        rows.find(|row| row.unique_key().is_some_and(|own| own.value == key))
    }

    /// In order of id.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Arc<R>> {
        self.rows.values()
    }

    /// The rows that point at `target`, in order of id.
    pub fn linking_to(&self, target: Link) -> impl Iterator<Item = &Arc<R>> {
        self.links.range((target, 0)..=(target, u32::MAX)).filter_map(|(_, id)| self.rows.get(id))
    }

    /// Returns the row that it replaced.
    pub(super) fn insert(&mut self, record: Arc<R>) -> Option<Arc<R>> {
        let id = record.id().number();
        if let Some(row) = self.rows.get_mut(&id).filter(|row| is_indexed_alike(&***row, &record)) {
            return Some(std::mem::replace(row, record));
        }
        let old = self.remove(id);
        if let Some(key) = record.unique_key() {
            self.keys.insert(self.keys.hash(&key.value), id);
        }
        self.links.extend(record.links().into_iter().map(|link| (link, id)));
        self.count(&record, 1);
        self.rows.insert(id, record);
        self.last_id = self.last_id.max(id);
        old
    }

    pub(super) fn remove(&mut self, id: u32) -> Option<Arc<R>> {
        self.rows.get(&id)?;
        let old = self.rows.remove(&id)?;
        if let Some(key) = old.unique_key() {
            self.keys.remove(self.keys.hash(&key.value), |own| *own == id);
        }
        for link in old.links() {
            self.links.remove(&(link, id));
        }
        self.count(&old, -1);
        Some(old)
    }
}

fn is_indexed_alike<R: Record>(a: &R, b: &R) -> bool {
    a.unique_key().map(|key| key.value) == b.unique_key().map(|key| key.value)
        && a.partition() == b.partition()
        && a.links() == b.links()
}

/// A table of any kind.
pub(super) trait AnyTable: Any + Send + Sync {
    fn copy(&self) -> Arc<dyn AnyTable>;
    fn noun(&self) -> &'static str;
    fn contains(&self, id: u32) -> bool;
    fn ids(&self) -> Vec<u32>;
    fn record(&self, id: u32) -> Option<Arc<dyn AnyRecord>>;
    fn last_id(&self) -> u32;
    fn reserve_ids(&mut self, last: u32);
    fn load(&mut self, bytes: &[u8]) -> Option<()>;
    /// With another node's version, or with `None` removes it. Returns `None` if that is unreadable.
    fn replace(&mut self, id: u32, bytes: Option<&[u8]>) -> Option<RecordChange>;
    fn faults(&self, within: &Snapshot) -> Vec<String>;
    /// Deletes or mends the rows that point at a record which is gone.
    fn release(&self, transaction: &mut Transaction, gone: Link) -> Result<(), ValidationError>;
}

impl<R: Record> AnyTable for RecordTable<R> {
    fn copy(&self) -> Arc<dyn AnyTable> {
        Arc::new(self.clone())
    }

    fn noun(&self) -> &'static str {
        R::NOUN
    }

    fn contains(&self, id: u32) -> bool {
        self.rows.contains_key(&id)
    }

    fn ids(&self) -> Vec<u32> {
        self.rows.keys().copied().collect()
    }

    fn record(&self, id: u32) -> Option<Arc<dyn AnyRecord>> {
        self.rows.get(&id).map(|record| record.clone() as _)
    }

    fn last_id(&self) -> u32 {
        self.last_id
    }

    fn reserve_ids(&mut self, last: u32) {
        self.last_id = self.last_id.max(last);
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        self.insert(Arc::new(encoding::decode(bytes)?));
        Some(())
    }

    fn replace(&mut self, id: u32, bytes: Option<&[u8]>) -> Option<RecordChange> {
        let (old, new) = match bytes {
            None => (self.remove(id), None),
            Some(bytes) => {
                let mut record: R = encoding::decode(bytes)?;
                self.rows.get(&id).inspect(|old| record.inherit_runtime_state(old));
                let record = Arc::new(record);
                (self.insert(record.clone()), Some(record as _))
            }
        };
        Some(RecordChange {
            link: Link { kind: R::KIND, id },
            old: old.map(|old| old as _),
            new,
            with_state: false,
        })
    }

    fn faults(&self, within: &Snapshot) -> Vec<String> {
        let dangles =
            |link: &Link| within.any_table(link.kind).is_none_or(|table| !table.contains(link.id));
        let fault = |row: &Arc<R>| match row.unique_key() {
            _ if row.links().iter().any(dangles) => Some("points at a record that is gone"),
            Some(key) if self.find_by_key(&key.value).map(|found| found.id()) != Some(row.id()) => {
                Some("shares its name")
            }
            _ => None,
        };
        self.iter()
            .filter_map(|row| Some(format!("{} {} {}", R::NOUN, row.id(), fault(row)?)))
            .collect()
    }

    fn release(&self, transaction: &mut Transaction, gone: Link) -> Result<(), ValidationError> {
        self.linking_to(gone).try_for_each(|row| match row.on_link_deleted(gone) {
            Some(mended) => transaction.put(mended).map(drop),
            None => transaction.delete(row.id()),
        })
    }
}

/// A record of any kind.
pub(super) trait AnyRecord: Any + Send + Sync {
    fn encode(&self) -> io::Result<Zeroizing<Vec<u8>>>;
}

impl<R: Record> AnyRecord for R {
    fn encode(&self) -> io::Result<Zeroizing<Vec<u8>>> {
        encoding::encode(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::User;
    use crate::model::UserKind;

    #[test]
    fn a_page_at_any_offset_is_the_same_as_by_walking() {
        let (mut rng, mut table) = (fastrand::Rng::with_seed(512), RecordTable::<User>::default());
        for _ in 0..3000 {
            let mut user = User::default();
            (user.id, user.admin) = (Id::new(rng.u32(1..4000)), rng.bool().then(Box::default));
            table.insert(user.into());
            table.remove(rng.u32(1..4000));
        }
        for offset in (0..1200).step_by(7) {
            let walked = table
                .iter_partition(UserKind::Admin.partition())
                .skip(offset)
                .take(300)
                .map(|user| user.id);
            assert!(
                table
                    .iter_partition_from(UserKind::Admin.partition(), offset)
                    .take(300)
                    .map(|user| user.id)
                    .eq(walked)
            );
        }
    }
}
