//! A set of RADIUS policies, with one bit for each.

use std::ops::{BitOrAssign, SubAssign};

use crate::model::{RadiusPolicy, Record};

const WORD_BITS: usize = u64::BITS as usize;
const WORDS: usize = RadiusPolicy::MAX_RECORDS.div_ceil(WORD_BITS);

/// A policy is known here by its position in the order of priority. The set has a fixed size, so
/// that working with it needs no heap allocation.
#[derive(Clone, Copy, Default)]
pub struct PolicySet([u64; WORDS]);

impl PolicySet {
    pub fn insert(&mut self, position: usize) {
        if let Some(word) = self.0.get_mut(position / WORD_BITS) {
            *word |= 1 << (position % WORD_BITS);
        }
    }

    pub fn remove(&mut self, position: usize) {
        if let Some(word) = self.0.get_mut(position / WORD_BITS) {
            *word &= !(1 << (position % WORD_BITS));
        }
    }

    pub fn intersects(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).fold(0, |shared, (own, others)| shared | (own & others)) != 0
    }

    /// Removes those of the `restricted` policies that are not among the `satisfied` ones.
    pub fn keep_satisfied(&mut self, restricted: &Self, satisfied: &Self) {
        for ((word, restricted), satisfied) in
            self.0.iter_mut().zip(&restricted.0).zip(&satisfied.0)
        {
            *word &= !restricted | satisfied;
        }
    }

    /// Removes the policy with the highest priority, and returns its position.
    pub fn pop_first(&mut self) -> Option<usize> {
        let (index, word) = self.0.iter_mut().enumerate().find(|(_, word)| **word != 0)?;
        let bit = word.trailing_zeros() as usize;
        *word &= *word - 1;
        Some(index * WORD_BITS + bit)
    }
}

impl BitOrAssign<&Self> for PolicySet {
    fn bitor_assign(&mut self, other: &Self) {
        for (word, others) in self.0.iter_mut().zip(&other.0) {
            *word |= others;
        }
    }
}

impl SubAssign<&Self> for PolicySet {
    fn sub_assign(&mut self, other: &Self) {
        for (word, others) in self.0.iter_mut().zip(&other.0) {
            *word &= !others;
        }
    }
}
