//! The records of one kind, with their indexes.
//!
//! Every collection in a table is persistent: a copy shares its contents with the original, and a
//! change copies only a few nodes. That is what makes a snapshot cheap.

use std::any::Any;
use std::io;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use zeroize::Zeroizing;

use super::partitions::PartitionCounts;
use super::shards::ShardedHashTable;
use super::{RecordChange, Snapshot, Transaction, ValidationError, encoding};
use crate::model::{Id, Link, Record};

/// The records of one kind. Every iterator over them goes in order of id.
#[derive(Clone, Default)]
pub struct RecordTable<R: Record> {
    records: OrdMap<u32, Arc<R>>,
    /// The records' ids, by the hash of their [`Record::unique_key`].
    ids_by_key: ShardedHashTable<u32>,
    backlinks: OrdSet<Backlink>,
    partitions: PartitionCounts,
    /// The highest id ever given out, even if its record has been deleted.
    pub(super) last_id: u32,
}

/// A link from a record in this table. The order of the fields keeps the links to one target
/// together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Backlink {
    target: Link,
    source_id: u32,
}

impl<R: Record> RecordTable<R> {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn has_run_out_of_ids(&self) -> bool {
        self.last_id == u32::MAX
    }

    pub fn get(&self, id: Id<R>) -> Option<&Arc<R>> {
        self.records.get(&id.number())
    }

    /// Finds the record whose [`Record::unique_key`] is `key`.
    pub fn find_by_key(&self, key: &str) -> Option<&Arc<R>> {
        self.ids_by_key
            .find_by_hash(self.ids_by_key.hash(key))
            .filter_map(|id| self.records.get(id))
            .find(|record| record.unique_key().is_some_and(|candidate| candidate.value == key))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Arc<R>> {
        self.records.values()
    }

    /// Iterates over the records that link to `target`.
    pub fn linking_to(&self, target: Link) -> impl Iterator<Item = &Arc<R>> {
        let first = Backlink { target, source_id: 0 };
        let last = Backlink { target, source_id: u32::MAX };
        self.backlinks.range(first..=last).filter_map(|link| self.records.get(&link.source_id))
    }

    /// Counts the records in a [partition](Record::partition).
    pub fn partition_len(&self, partition: u8) -> usize {
        self.partitions.total(partition)
    }

    pub fn iter_partition(&self, partition: u8) -> impl Iterator<Item = &Arc<R>> {
        self.iter().filter(move |record| record.partition() == partition)
    }

    /// Yields what `iter_partition(partition).skip(offset)` would, without visiting most of the
    /// skipped records.
    pub fn iter_partition_from(
        &self,
        partition: u8,
        offset: usize,
    ) -> impl Iterator<Item = &Arc<R>> {
        self.partitions.spans_from(partition, offset).flat_map(move |span| {
            self.records
                .range(span.ids)
                .map(|(_, record)| record)
                .filter(move |record| record.partition() == partition)
                .skip(span.records_to_skip)
        })
    }

    /// Adds or replaces a record without checking any rule. Returns the version that it replaced.
    pub(super) fn insert(&mut self, record: Arc<R>) -> Option<Arc<R>> {
        let id = record.id().number();
        // Most edits change nothing that is indexed.
        if let Some(existing) = self.records.get_mut(&id)
            && has_same_index_entries::<R>(existing, &record)
        {
            return Some(std::mem::replace(existing, record));
        }
        let replaced = self.remove(id);
        if let Some(key) = record.unique_key() {
            self.ids_by_key.insert(self.ids_by_key.hash(&key.value), id);
        }
        for target in record.links() {
            self.backlinks.insert(Backlink { target, source_id: id });
        }
        self.partitions.add(record.partition(), id);
        self.records.insert(id, record);
        self.last_id = self.last_id.max(id);
        replaced
    }

    /// Removes and returns a record, without regard to the records that link to it.
    pub(super) fn remove(&mut self, id: u32) -> Option<Arc<R>> {
        // Removing from a persistent map copies nodes, even for a key that is not there.
        if !self.records.contains_key(&id) {
            return None;
        }
        let record = self.records.remove(&id)?;
        if let Some(key) = record.unique_key() {
            self.ids_by_key.remove(self.ids_by_key.hash(&key.value), |indexed| *indexed == id);
        }
        for target in record.links() {
            self.backlinks.remove(&Backlink { target, source_id: id });
        }
        self.partitions.remove(record.partition(), id);
        Some(record)
    }

    /// Returns whether looking up `record`'s unique key finds anything but `record`.
    fn has_duplicate_key(&self, record: &R) -> bool {
        let Some(key) = record.unique_key() else { return false };
        self.find_by_key(&key.value).is_none_or(|found| found.id() != record.id())
    }
}

fn has_same_index_entries<R: Record>(old: &R, new: &R) -> bool {
    old.unique_key().map(|key| key.value) == new.unique_key().map(|key| key.value)
        && old.partition() == new.partition()
        && old.links() == new.links()
}

fn has_dangling_link(record: &impl Record, snapshot: &Snapshot) -> bool {
    let exists =
        |link: &Link| snapshot.any_table(link.kind).is_some_and(|table| table.contains(link.id));
    !record.links().iter().all(exists)
}

/// A [`RecordTable`] of any kind, for code that knows the kind only as a number.
pub(super) trait AnyTable: Any + Send + Sync {
    fn clone_table(&self) -> Arc<dyn AnyTable>;
    /// Returns what messages call one of these records.
    fn noun(&self) -> &'static str;
    fn contains(&self, id: u32) -> bool;
    fn ids(&self) -> Vec<u32>;
    fn record(&self, id: u32) -> Option<Arc<dyn AnyRecord>>;
    fn last_id(&self) -> u32;
    /// Makes sure that no id up to `last_id` is given out.
    fn reserve_ids(&mut self, last_id: u32);
    /// Decodes and adds a stored record. Returns `None` if it is unreadable.
    fn insert_encoded(&mut self, bytes: &[u8]) -> Option<()>;
    /// Takes another node's version of a record, and keeps this node's live state for it. Returns
    /// `None` if that version is unreadable.
    fn apply_replacement(&mut self, id: u32, bytes: &[u8]) -> Option<RecordChange>;
    /// Removes a record that another node has deleted.
    fn apply_removal(&mut self, id: u32) -> RecordChange;
    /// Describes each record with a duplicate name, or with a link to one that `snapshot` lacks.
    fn integrity_errors(&self, snapshot: &Snapshot) -> Vec<String>;
    /// Changes or deletes the records that link to a record which has been deleted.
    fn cascade_delete(
        &self,
        transaction: &mut Transaction,
        deleted: Link,
    ) -> Result<(), ValidationError>;
}

impl<R: Record> AnyTable for RecordTable<R> {
    fn clone_table(&self) -> Arc<dyn AnyTable> {
        Arc::new(self.clone())
    }

    fn noun(&self) -> &'static str {
        R::NOUN
    }

    fn contains(&self, id: u32) -> bool {
        self.records.contains_key(&id)
    }

    fn ids(&self) -> Vec<u32> {
        self.records.keys().copied().collect()
    }

    fn record(&self, id: u32) -> Option<Arc<dyn AnyRecord>> {
        let record = self.records.get(&id)?;
        Some(record.clone())
    }

    fn last_id(&self) -> u32 {
        self.last_id
    }

    fn reserve_ids(&mut self, last_id: u32) {
        self.last_id = self.last_id.max(last_id);
    }

    fn insert_encoded(&mut self, bytes: &[u8]) -> Option<()> {
        self.insert(Arc::new(encoding::decode(bytes)?));
        Some(())
    }

    fn apply_replacement(&mut self, id: u32, bytes: &[u8]) -> Option<RecordChange> {
        let mut record: R = encoding::decode(bytes)?;
        if let Some(existing) = self.records.get(&id) {
            record.inherit_runtime_state(existing);
        }
        let new = Arc::new(record);
        let old = self.insert(new.clone());
        Some(RecordChange::new(id, old, Some(new)))
    }

    fn apply_removal(&mut self, id: u32) -> RecordChange {
        RecordChange::new(id, self.remove(id), None)
    }

    fn integrity_errors(&self, snapshot: &Snapshot) -> Vec<String> {
        let mut errors = Vec::new();
        for record in self.iter() {
            if has_dangling_link(record.as_ref(), snapshot) {
                errors.push(format!("{} {} points at a record that is gone", R::NOUN, record.id()));
            } else if self.has_duplicate_key(record) {
                errors.push(format!("{} {} shares its name", R::NOUN, record.id()));
            }
        }
        errors
    }

    fn cascade_delete(
        &self,
        transaction: &mut Transaction,
        deleted: Link,
    ) -> Result<(), ValidationError> {
        for record in self.linking_to(deleted) {
            if let Some(updated) = record.on_link_deleted(deleted) {
                transaction.put(updated)?;
            } else {
                transaction.delete(record.id())?;
            }
        }
        Ok(())
    }
}

/// A record of any kind.
pub(super) trait AnyRecord: Any + Send + Sync {
    /// Encodes the record, unencrypted.
    fn encode(&self) -> io::Result<Zeroizing<Vec<u8>>>;
}

impl<R: Record> AnyRecord for R {
    fn encode(&self) -> io::Result<Zeroizing<Vec<u8>>> {
        encoding::encode_record(self)
    }
}

#[cfg(test)]
mod tests {
    use serde::{Deserialize, Serialize};

    use super::*;
    use crate::model::{RecordKind, User, UserKind};

    fn first_page<'a, R: Record>(records: impl Iterator<Item = &'a Arc<R>>) -> Vec<u32> {
        records.take(300).map(|record| record.id().number()).collect()
    }

    #[test]
    fn a_page_at_any_offset_is_the_same_as_by_walking() {
        let mut rng = fastrand::Rng::with_seed(512);
        let mut table = RecordTable::<User>::default();
        for _ in 0..3000 {
            let mut user = User::default();
            user.id = Id::new(rng.u32(1..4000));
            user.admin = rng.bool().then(Box::default);
            table.insert(user.into());
            table.remove(rng.u32(1..4000));
        }
        let admins = UserKind::Admin.partition();
        for offset in (0..1200).step_by(7) {
            let walked = first_page(table.iter_partition(admins).skip(offset));
            assert_eq!(first_page(table.iter_partition_from(admins, offset)), walked);
        }
    }

    /// A record that can be in any partition.
    #[derive(Clone, Default, Serialize, Deserialize)]
    struct PartitionedRecord {
        id: u32,
        partition: u8,
    }

    impl RecordKind for PartitionedRecord {
        const KIND: u8 = 127;

        fn id(&self) -> Id<Self> {
            Id::new(self.id)
        }

        fn set_id(&mut self, id: Id<Self>) {
            self.id = id.number();
        }
    }

    impl Record for PartitionedRecord {
        const NOUN: &'static str = "partitioned record";

        fn partition(&self) -> u8 {
            self.partition
        }
    }

    #[test]
    fn a_fifth_partition_and_the_last_are_counted_and_paged() {
        const PARTITIONS: [u8; 6] = [0, 1, 2, 3, 4, u8::MAX];
        let mut rng = fastrand::Rng::with_seed(5);
        let mut table = RecordTable::default();
        // An id that comes up twice moves its record to another partition.
        for _ in 0..6000 {
            let partition = rng.choice(PARTITIONS).unwrap();
            table.insert(Arc::new(PartitionedRecord { id: rng.u32(1..4000), partition }));
            table.remove(rng.u32(1..4000));
        }
        table.insert(Arc::new(PartitionedRecord { id: u32::MAX, partition: u8::MAX }));

        for partition in PARTITIONS {
            let count = table.iter_partition(partition).count();
            assert!(count > 100, "partition {partition} is too small to test");
            assert_eq!(table.partition_len(partition), count, "partition {partition}");
            for offset in (0..count).step_by(7).chain([count - 1, count, count + 1]) {
                let walked = first_page(table.iter_partition(partition).skip(offset));
                let paged = first_page(table.iter_partition_from(partition, offset));
                assert_eq!(paged, walked, "partition {partition} from {offset}");
            }
        }
        assert_eq!(table.partition_len(5), 0);
        assert_eq!(table.iter_partition_from(5, 0).count(), 0);
    }
}
