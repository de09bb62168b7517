//! A persistent hash table for large indexes.
//!
//! The entries are spread over flat hash tables, called shards, under two levels of arrays. Copies
//! of the table share their shards, and a shard is copied when it is first changed.
//!
//! This takes less memory than a trie. Every look-up also has the same steps, so a batch of
//! look-ups can wait for memory together.

use std::array;
use std::hash::BuildHasher;
use std::hint::black_box;
use std::sync::Arc;

use hashbrown::HashTable;

/// The length of the arrays at each of the two levels. That makes 4,096 shards, so with a million
/// entries a change copies about 250.
const FAN_OUT: usize = 64;

type Shard<T> = HashTable<ShardEntry<T>>;
type ShardLevel<T> = Arc<[T; FAN_OUT]>;

#[derive(Clone)]
struct ShardEntry<T> {
    hash: u64,
    value: T,
}

/// A table of values by the hash of a key. It does not store the keys, so the caller must tell
/// apart the values that have equal hashes.
#[derive(Clone)]
pub(super) struct ShardedHashTable<T> {
    root: ShardLevel<ShardLevel<Arc<Shard<T>>>>,
    hasher: foldhash::quality::RandomState,
}

impl<T> Default for ShardedHashTable<T> {
    fn default() -> Self {
        // Every slot starts out sharing one empty shard.
        let inner_level = level_filled_with(Arc::default());
        Self { root: level_filled_with(inner_level), hasher: Default::default() }
    }
}

fn level_filled_with<T: Clone>(slot: T) -> ShardLevel<T> {
    Arc::new(array::from_fn(|_| slot.clone()))
}

#[expect(clippy::indexing_slicing, reason = "`shard_indexes` are below FAN_OUT")]
impl<T: Clone> ShardedHashTable<T> {
    pub fn hash(&self, key: &str) -> u64 {
        self.hasher.hash_one(key)
    }

    /// Iterates over the values that were inserted with exactly this hash.
    pub fn find_by_hash(&self, hash: u64) -> impl Iterator<Item = &T> {
        let candidates = self.shard(hash).iter_hash(hash);
        candidates.filter(move |entry| entry.hash == hash).map(|entry| &entry.value)
    }

    /// Finds the first value for each of `hashes`.
    ///
    /// Each step of the look-up is taken for all the hashes before the next step, so that their
    /// cache misses overlap. `black_box` keeps the compiler from removing those reads.
    pub fn find_first_of_each<const N: usize>(&self, hashes: [Option<u64>; N]) -> [Option<&T>; N] {
        // Read the headers of the shards.
        black_box(hashes.iter().flatten().map(|hash| self.shard(*hash).len()).sum::<usize>());
        // Read their control bytes.
        for hash in hashes.iter().flatten() {
            let _ = black_box(self.shard(*hash).iter_hash(*hash));
        }
        // Read the first entry that the control bytes point at.
        let entries = hashes.map(|hash| self.shard(hash?).iter_hash(hash?).next());
        black_box(entries.iter().flatten().fold(0, |checksum, entry| checksum ^ entry.hash));

        hashes.map(|hash| self.find_by_hash(hash?).next())
    }

    /// Iterates over all values, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let shards = self.root.iter().flat_map(|inner_level| inner_level.iter());
        shards.flat_map(|shard| shard.iter().map(|entry| &entry.value))
    }

    /// Adds a value, and keeps any others that have the same hash.
    pub fn insert(&mut self, hash: u64, value: T) {
        self.shard_mut(hash).insert_unique(hash, ShardEntry { hash, value }, |entry| entry.hash);
    }

    /// Removes the value with this hash that `is_match` accepts, if there is one.
    pub fn remove(&mut self, hash: u64, is_match: impl Fn(&T) -> bool) {
        let shard = self.shard_mut(hash);
        let found = shard.find_entry(hash, |entry| entry.hash == hash && is_match(&entry.value));
        if let Ok(entry) = found {
            entry.remove();
        }
    }

    fn shard(&self, hash: u64) -> &Shard<T> {
        let (outer, inner) = shard_indexes(hash);
        &self.root[outer][inner]
    }

    /// Returns a shard to change, after copying whatever on the way to it another table shares.
    fn shard_mut(&mut self, hash: u64) -> &mut Shard<T> {
        let (outer, inner) = shard_indexes(hash);
        let root = Arc::make_mut(&mut self.root);
        let inner_level = Arc::make_mut(&mut root[outer]);
        Arc::make_mut(&mut inner_level[inner])
    }
}

/// Returns the index at each level. They come from the middle of the hash, because a shard itself
/// uses the lowest bits and the highest.
fn shard_indexes(hash: u64) -> (usize, usize) {
    let outer = (hash >> 32) as usize % FAN_OUT;
    let inner = (hash >> 40) as usize % FAN_OUT;
    (outer, inner)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[derive(Clone, Default)]
    struct TableVersion {
        table: ShardedHashTable<u32>,
        expected: BTreeSet<u32>,
    }

    /// Gives every three consecutive numbers the same hash.
    fn colliding_hash(number: u32) -> u64 {
        u64::from(number / 3).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    #[test]
    fn every_copy_keeps_its_own_entries_even_where_hashes_are_equal() {
        let mut rng = fastrand::Rng::with_seed(4096);
        let mut versions = vec![TableVersion::default()];
        for _ in 0..200 {
            let mut version = rng.choice(&versions).unwrap().clone();
            for _ in 0..50 {
                let number = rng.u32(..300);
                if version.expected.remove(&number) {
                    version.table.remove(colliding_hash(number), |value| *value == number);
                } else {
                    version.expected.insert(number);
                    version.table.insert(colliding_hash(number), number);
                }
            }
            versions.push(version);
        }
        for TableVersion { table, expected } in &versions {
            let hashes = (0..300).step_by(3).map(colliding_hash);
            let found = hashes.flat_map(|hash| table.find_by_hash(hash));
            assert_eq!(BTreeSet::from_iter(found.copied()), *expected);
            assert_eq!(table.iter().count(), expected.len());

            let [with_hash, without_hash] =
                table.find_first_of_each([Some(colliding_hash(9)), None]);
            assert_eq!(with_hash, table.find_by_hash(colliding_hash(9)).next());
            assert_eq!(without_hash, None);
        }
    }
}
