//! A persistent hash table for large indexes: flat shards, each copied when it is first changed.
//!
//! It takes less memory than a trie, and every look-up has the same steps, so a batch of them can
//! wait for memory together.

use std::array;
use std::hash::BuildHasher;
use std::hint::black_box;
use std::sync::Arc;

use hashbrown::HashTable;

/// At each of two levels. With a million entries, a change copies about 250.
const FAN: usize = 64;

type Shard<T> = HashTable<(u64, T)>;
type ShardLevel<T> = Arc<[T; FAN]>;

/// Entries are found by the hash of a key. Telling equal hashes apart is left to the caller.
#[derive(Clone)]
pub(super) struct ShardedHashTable<T> {
    root: ShardLevel<ShardLevel<Arc<Shard<T>>>>,
    hasher: foldhash::quality::RandomState,
}

impl<T> Default for ShardedHashTable<T> {
    fn default() -> Self {
        fn level<T: Clone>(empty: T) -> ShardLevel<T> {
            Arc::new(array::from_fn(|_| empty.clone()))
        }
        Self { root: level(level(Arc::default())), hasher: Default::default() }
    }
}

#[expect(clippy::indexing_slicing, reason = "`path` is modulo FAN")]
impl<T: Clone> ShardedHashTable<T> {
    pub fn hash(&self, key: &str) -> u64 {
        self.hasher.hash_one(key)
    }

    pub fn with(&self, hash: u64) -> impl Iterator<Item = &T> {
        let near = self.shard(hash).iter_hash(hash);
        near.filter(move |(own, _)| *own == hash).map(|(_, value)| value)
    }

    /// The first of [`Self::with`] for each, a step at a time.
    pub fn first_of_each<const N: usize>(&self, hashes: [Option<u64>; N]) -> [Option<&T>; N] {
        let each = || hashes.iter().flatten().map(|hash| (*hash, self.shard(*hash)));
        black_box(each().map(|(_, shard)| shard.len()).sum::<usize>());
        each().for_each(|(hash, shard)| _ = black_box(shard.iter_hash(hash)));
        let entries = hashes.map(|hash| self.shard(hash?).iter_hash(hash?).next());
        black_box(entries.iter().flatten().fold(0, |sum, (hash, _)| sum ^ hash));
        hashes.map(|hash| self.with(hash?).next())
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let shards = self.root.iter().flat_map(|level| level.iter());
        shards.flat_map(|shard| shard.iter().map(|(_, value)| value))
    }

    pub fn insert(&mut self, hash: u64, value: T) {
        self.shard_mut(hash).insert_unique(hash, (hash, value), |(hash, _)| *hash);
    }

    pub fn remove(&mut self, hash: u64, is_it: impl Fn(&T) -> bool) {
        let found =
            self.shard_mut(hash).find_entry(hash, |(own, value)| *own == hash && is_it(value));
        found.map(|entry| entry.remove()).ok();
    }

    fn shard(&self, hash: u64) -> &Shard<T> {
        let [first, second] = path(hash);
        &self.root[first][second]
    }

    fn shard_mut(&mut self, hash: u64) -> &mut Shard<T> {
        let [first, second] = path(hash);
        Arc::make_mut(&mut Arc::make_mut(&mut Arc::make_mut(&mut self.root)[first])[second])
    }
}

/// From bits that a shard does not use itself.
fn path(hash: u64) -> [usize; 2] {
    [32, 40].map(|shift| (hash >> shift) as usize % FAN)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_copy_keeps_its_own_entries_even_where_hashes_are_equal() {
        let mut rng = fastrand::Rng::with_seed(4096);
        let mut versions = vec![(ShardedHashTable::default(), BTreeSet::new())];
        let hash = |number: u32| u64::from(number / 3).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        for _ in 0..200 {
            let (mut shards, mut model) = rng.choice(&versions).unwrap().clone();
            for number in (0..50).map(|_| rng.u32(..300)) {
                if model.remove(&number) {
                    shards.remove(hash(number), |own| *own == number);
                } else {
                    model.insert(number);
                    shards.insert(hash(number), number);
                }
            }
            versions.push((shards, model));
        }
        for (shards, model) in &versions {
            let found = (0..300).step_by(3).flat_map(|number| shards.with(hash(number)));
            assert_eq!(BTreeSet::from_iter(found.copied()), *model);
            assert_eq!(shards.iter().count(), model.len());
            let [first, none] = shards.first_of_each([Some(hash(9)), None]);
            assert_eq!((first, none), (shards.with(hash(9)).next(), None));
        }
    }
}
