//! Counts a table's records by [partition](crate::model::Record::partition), so that the size of a
//! list and a late page of it are both found without walking the table.

use std::ops::RangeInclusive;

use imbl::OrdMap;

/// Records are counted in blocks of this many consecutive ids. Finding a page skips whole blocks,
/// and then walks at most one.
const IDS_PER_BLOCK: u32 = 512;
/// Every `u8` is a valid partition.
const PARTITIONS: usize = u8::MAX as usize + 1;

#[derive(Clone)]
pub(super) struct PartitionCounts {
    /// The number of records in each partition. This is an array so that copying a table, which
    /// every write does, allocates nothing for it.
    totals: [u32; PARTITIONS],
    /// The number of records in each block that has any.
    blocks: OrdMap<PartitionBlock, u16>,
}

/// The order of the fields keeps the blocks of one partition together, in order of id.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct PartitionBlock {
    partition: u8,
    first_id: u32,
}

impl PartitionBlock {
    fn containing(partition: u8, id: u32) -> Self {
        Self { partition, first_id: id - id % IDS_PER_BLOCK }
    }
}

/// A range of ids in which a page has records.
pub(super) struct PageSpan {
    pub ids: RangeInclusive<u32>,
    /// How many of the partition's records in this range come before the page.
    pub records_to_skip: usize,
}

impl Default for PartitionCounts {
    fn default() -> Self {
        Self { totals: [0; PARTITIONS], blocks: OrdMap::new() }
    }
}

impl PartitionCounts {
    pub fn total(&self, partition: u8) -> usize {
        self.totals.get(usize::from(partition)).map_or(0, |total| *total as usize)
    }

    pub fn add(&mut self, partition: u8, id: u32) {
        if let Some(total) = self.totals.get_mut(usize::from(partition)) {
            *total = total.saturating_add(1);
        }
        let count = self.blocks.entry(PartitionBlock::containing(partition, id)).or_default();
        *count = count.saturating_add(1);
    }

    pub fn remove(&mut self, partition: u8, id: u32) {
        if let Some(total) = self.totals.get_mut(usize::from(partition)) {
            *total = total.saturating_sub(1);
        }
        let block = PartitionBlock::containing(partition, id);
        let count = self.blocks.entry(block).or_default();
        *count = count.saturating_sub(1);
        if *count == 0 {
            self.blocks.remove(&block);
        }
    }

    /// Yields the ranges of ids that hold the partition's records after its first `offset`.
    pub fn spans_from(&self, partition: u8, offset: usize) -> impl Iterator<Item = PageSpan> {
        let first_block = PartitionBlock::containing(partition, 0);
        let last_block = PartitionBlock::containing(partition, u32::MAX);
        let mut left_to_skip = offset;
        self.blocks.range(first_block..=last_block).filter_map(move |(block, count)| {
            let count = usize::from(*count);
            if left_to_skip >= count {
                left_to_skip -= count;
                return None;
            }
            Some(PageSpan {
                ids: block.first_id..=block.first_id + (IDS_PER_BLOCK - 1),
                records_to_skip: std::mem::take(&mut left_to_skip),
            })
        })
    }
}
