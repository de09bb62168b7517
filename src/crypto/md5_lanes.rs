//! MD5 (RFC 1321) of many short messages at once, one in each lane of the CPU's vectors.

use std::array;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64, u32x16};
use zeroize::{Zeroize, Zeroizing};

pub const LANES: usize = 16;
/// With its padding. One long message would hold up all the lanes.
const MAX_BLOCKS: usize = 8;

/// The state after some whole blocks.
#[derive(Clone)]
pub struct Md5Midstate {
    state: [u32; 4],
    bytes: usize,
}

impl Md5Midstate {
    pub const EMPTY: Self =
        Self { state: [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476], bytes: 0 };

    pub fn after(block: &[u8; 64]) -> Self {
        let mut new = Self::EMPTY;
        md5::block_api::compress(&mut new.state, std::slice::from_ref(block));
        new.bytes = block.len();
        new
    }

    pub fn first_word(&self) -> u32 {
        self.state[0]
    }
}

impl Drop for Md5Midstate {
    fn drop(&mut self) {
        self.state.zeroize();
    }
}

pub struct Md5Lanes {
    level: Level,
    messages: Box<Zeroizing<[[[u8; 64]; MAX_BLOCKS]; LANES]>>,
    /// 0 for a lane with no message.
    blocks: [u32; LANES],
    states: [[u32; LANES]; 4],
    sines: [u32; 64],
}

impl Default for Md5Lanes {
    fn default() -> Self {
        let (blocks, states) = Default::default();
        let messages = Box::new([[[0; 64]; MAX_BLOCKS]; LANES].into());
        let sines = array::from_fn(|step| (((step + 1) as f64).sin().abs() * 2f64.powi(32)) as u32);
        Self { level: Level::new(), messages, blocks, states, sines }
    }
}

impl Md5Lanes {
    /// The message is `parts`, joined. One that is too long leaves the lane empty.
    #[inline(always)]
    pub fn set<const N: usize>(&mut self, lane: usize, start: &Md5Midstate, parts: [&[u8]; N]) {
        let length: usize = parts.iter().map(|part| part.len()).sum();
        let count = (length + 9).div_ceil(64);
        let message = self.messages.get_mut(lane).and_then(|blocks| blocks.get_mut(..count));
        let (Some(message), Some(blocks)) = (message, self.blocks.get_mut(lane)) else { return };
        message.iter_mut().rev().take(2).for_each(|block| *block = [0; 64]);
        let mut rest = message.as_flattened_mut();
        for part in parts {
            rest.split_off_mut(..part.len()).into_iter().for_each(|to| to.copy_from_slice(part));
        }
        let [mark, .., a, b, c, d, e, f, g, h] = rest else { return };
        *mark = 0x80;
        [*a, *b, *c, *d, *e, *f, *g, *h] = ((start.bytes + length) as u64 * 8).to_le_bytes();
        *blocks = count as u32;
        for (words, word) in self.states.iter_mut().zip(start.state) {
            words.get_mut(lane).into_iter().for_each(|own| *own = word);
        }
    }

    /// The digest of each lane that was set. It empties them.
    pub fn finish(&mut self) -> [Option<[u8; 16]>; LANES] {
        dispatch!(self.level, simd => self.run(simd));
        let blocks = std::mem::take(&mut self.blocks);
        array::from_fn(|lane| {
            let mut digest = [0; 16];
            for (bytes, words) in digest.as_chunks_mut().0.iter_mut().zip(&self.states) {
                *bytes = words.get(lane)?.to_le_bytes();
            }
            (*blocks.get(lane)? > 0).then_some(digest)
        })
    }

    /// Only what is inlined here gets the vector instructions, so it has loops and no closures.
    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S) {
        let (blocks, zero) = (u32x16::load_array(simd, self.blocks), u32x16::splat(simd, 0));
        for block in 0..self.blocks.into_iter().max().unwrap_or(0) {
            let (mut rows, mut before) = ([zero; LANES], [zero; 4]);
            for (row, message) in rows.iter_mut().zip(self.messages.iter()) {
                if let Some(bytes) = message.get(block as usize) {
                    *row = u8x64::load_array_ref(simd, bytes).bitcast();
                }
            }
            for (vector, words) in before.iter_mut().zip(&self.states) {
                *vector = u32x16::load_array_ref(simd, words);
            }
            let words = shuffle(shuffle(shuffle(shuffle(rows))));
            let (change, goes_on) = (rounds(before, &words, &self.sines), blocks.simd_gt(block));
            for ((words, before), change) in self.states.iter_mut().zip(before).zip(change) {
                (before + goes_on.select(change, zero)).store_array(words);
            }
        }
    }
}

/// Four of these turn a vector for each message into a vector for each word.
#[inline(always)]
fn shuffle<S: Simd>(rows: [u32x16<S>; LANES]) -> [u32x16<S>; LANES] {
    let (mut out, (first, second)) = (rows, rows.split_at(LANES / 2));
    for ((pair, a), b) in out.as_chunks_mut().0.iter_mut().zip(first).zip(second) {
        *pair = [a.zip_low(*b), a.zip_high(*b)];
    }
    out
}

/// Section 3.4.
#[inline(always)]
#[expect(clippy::indexing_slicing, reason = "the indexes are below 64, and modulo 16")]
fn rounds<S: Simd>(
    [mut a, mut b, mut c, mut d]: [u32x16<S>; 4],
    words: &[u32x16<S>; 16],
    sines: &[u32; 64],
) -> [u32x16<S>; 4] {
    macro_rules! round {
        ($first:literal, $mix:expr, word = $times:literal * step + $plus:literal, [$($shift:literal),+]) => {
            let mut step = $first;
            while step < $first + 16 {
                $(
                    let sum = a + words[(step * $times + $plus) % 16] + sines[step] + $mix;
                    (a, d, c, b) = (d, c, b, b + (sum << $shift | sum >> (32 - $shift)));
                    step += 1;
                )+
            }
        };
    }
    round!(0, d ^ (b & (c ^ d)), word = 1 * step + 0, [7, 12, 17, 22]);
    round!(16, c ^ (d & (b ^ c)), word = 5 * step + 1, [5, 9, 14, 20]);
    round!(32, b ^ c ^ d, word = 3 * step + 5, [4, 11, 16, 23]);
    round!(48, c ^ (b | !d), word = 7 * step + 0, [6, 10, 15, 21]);
    [a, b, c, d]
}

#[cfg(test)]
mod tests {
    use md5::{Digest, Md5};

    use super::*;

    #[test]
    fn any_mix_of_lengths_agrees_with_md5_taken_one_at_a_time() {
        let mut rng = fastrand::Rng::with_seed(1321);
        for level in [Level::new(), Level::baseline()] {
            let mut lanes = Md5Lanes { level, ..Md5Lanes::default() };
            for round in 0..100 {
                let expected: [Option<[u8; 16]>; LANES] = array::from_fn(|lane| {
                    let length = (round * LANES + lane) * 37 % 530;
                    let (message, block) =
                        (Vec::from_iter((0..length).map(|_| rng.u8(..))), [rng.u8(..); 64]);
                    let (start, before) = match rng.u8(..5) {
                        0 => return None,
                        1 | 2 => (Md5Midstate::after(&block), &block[..]),
                        _ => (Md5Midstate::EMPTY, &[][..]),
                    };
                    lanes.set(lane, &start, message.split_at(rng.usize(..=length)).into());
                    (length <= 503).then(|| Md5::digest([before, &message].concat()).into())
                });
                assert_eq!(lanes.finish(), expected);
            }
        }
    }
}
