//! A set of small numbers, such as positions in a list.

use std::hash::{Hash, Hasher};

const WORD_BITS: usize = u64::BITS as usize;

/// The last word is never zero, so equal sets have equal words.
#[derive(Clone, Default, Eq)]
pub struct BitSet(Vec<u64>);

/// The derived comparison calls `memcmp`. With AVX-512 that is very slow for an empty vector, whose
/// address is in no mapped page, and most of the sets that a plan compares are empty.
impl PartialEq for BitSet {
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
            && self.0.iter().zip(&other.0).all(|(ours, theirs)| ours == theirs)
    }
}

impl Hash for BitSet {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_usize(self.0.len());
        for word in &self.0 {
            state.write_u64(*word);
        }
    }
}

impl BitSet {
    pub fn insert(&mut self, position: usize) {
        let index = position / WORD_BITS;
        if self.0.len() <= index {
            self.0.resize(index + 1, 0);
        }
        if let Some(word) = self.0.get_mut(index) {
            *word |= 1 << (position % WORD_BITS);
        }
    }

    pub fn contains(&self, position: usize) -> bool {
        self.word(position / WORD_BITS) & (1 << (position % WORD_BITS)) != 0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn intersects(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).any(|(ours, theirs)| ours & theirs != 0)
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.0.iter().enumerate().all(|(index, word)| word & !other.word(index) == 0)
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours & theirs)
    }

    /// Makes this the intersection of two other sets, without allocating anew.
    pub fn assign_intersection(&mut self, first: &Self, second: &Self) {
        self.0.clear();
        self.0.extend(first.0.iter().zip(&second.0).map(|(first, second)| first & second));
        self.trim();
    }

    pub fn difference(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours & !theirs)
    }

    pub fn union(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours | theirs)
    }

    /// Iterates over the members in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().flat_map(|(index, word)| {
            let mut remaining = *word;
            std::iter::from_fn(move || {
                let lowest = remaining.trailing_zeros() as usize;
                remaining &= remaining.checked_sub(1)?;
                Some(index * WORD_BITS + lowest)
            })
        })
    }

    fn word(&self, index: usize) -> u64 {
        self.0.get(index).copied().unwrap_or(0)
    }

    fn combine(&self, other: &Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        let indexes = 0..self.0.len().max(other.0.len());
        let mut set =
            Self(indexes.map(|index| operation(self.word(index), other.word(index))).collect());
        set.trim();
        set
    }

    fn trim(&mut self) {
        while self.0.last() == Some(&0) {
            self.0.pop();
        }
    }
}

impl FromIterator<usize> for BitSet {
    fn from_iter<I: IntoIterator<Item = usize>>(positions: I) -> Self {
        let mut set = Self::default();
        for position in positions {
            set.insert(position);
        }
        set
    }
}
