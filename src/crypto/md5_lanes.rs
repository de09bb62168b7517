//! Computes the MD5 (RFC 1321) of up to 16 short messages at once.
//!
//! The steps of one MD5 depend on each other, so a single message cannot use the CPU's vector
//! instructions. Sixteen messages can: each vector holds one 32-bit word of every message, in that
//! message's own position, or "lane". A caller fills lanes with [`Md5Lanes::set`], and collects the
//! digests with [`Md5Lanes::finish`].

use std::array;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64, u32x16};
use zeroize::{Zeroize, Zeroizing};

pub const LANES: usize = 16;
pub const MD5_BLOCK_LEN: usize = 64;

/// The most blocks that a message may fill, with its padding. All lanes run for as long as the
/// longest message, so a long one would hold up the rest.
const MAX_BLOCKS: usize = 8;
/// The first byte of the padding (RFC 1321 section 3.1).
const PADDING_MARKER: u8 = 0x80;
/// The shortest padding: the marker, and the message's length in 8 bytes (section 3.2).
const MIN_PADDING_LEN: usize = 9;

type Md5Block = [u8; MD5_BLOCK_LEN];

/// The digest in each lane, or `None` where the lane held no message.
pub type LaneDigests = [Option<[u8; 16]>; LANES];

/// The state of MD5 after some whole blocks, from which many messages can continue.
#[derive(Clone)]
pub struct Md5Midstate {
    state: [u32; 4],
    hashed_len: usize,
}

impl Md5Midstate {
    /// The state before any input (section 3.3).
    pub const EMPTY: Self =
        Self { state: [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476], hashed_len: 0 };

    /// Returns the state after hashing one block.
    pub fn after(block: &Md5Block) -> Self {
        let mut midstate = Self::EMPTY;
        md5::block_api::compress(&mut midstate.state, std::slice::from_ref(block));
        midstate.hashed_len = block.len();
        midstate
    }

    /// Returns the first of MD5's four state words, which the RFC calls A.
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
    /// The vector instructions that this CPU has.
    simd_level: Level,
    /// The padded message of each lane.
    messages: Box<Zeroizing<[[Md5Block; MAX_BLOCKS]; LANES]>>,
    /// The number of blocks in each lane's message, which is 0 if the lane is empty.
    block_counts: [u32; LANES],
    /// MD5's four state words, A to D, each with a value for every lane.
    states: [[u32; LANES]; 4],
    /// The table T of section 3.4, which has a constant for each step.
    sines: [u32; 64],
}

impl Default for Md5Lanes {
    fn default() -> Self {
        Self {
            simd_level: Level::new(),
            messages: Box::new([[[0; MD5_BLOCK_LEN]; MAX_BLOCKS]; LANES].into()),
            block_counts: [0; LANES],
            states: [[0; LANES]; 4],
            sines: array::from_fn(|step| (((step + 1) as f64).sin().abs() * 2f64.powi(32)) as u32),
        }
    }
}

impl Md5Lanes {
    /// Puts the concatenation of `parts` in `lane`, to be hashed onwards from `start`. A message
    /// that is too long leaves the lane empty.
    #[inline(always)]
    pub fn set<const N: usize>(&mut self, lane: usize, start: &Md5Midstate, parts: [&[u8]; N]) {
        let message_len: usize = parts.iter().map(|part| part.len()).sum();
        let block_count = (message_len + MIN_PADDING_LEN).div_ceil(MD5_BLOCK_LEN);
        let Some(lane_blocks) = self.messages.get_mut(lane) else { return };
        let Some(blocks) = lane_blocks.get_mut(..block_count) else { return };
        let Some(lane_block_count) = self.block_counts.get_mut(lane) else { return };

        // The padding is mostly zeros, and lies within the last two blocks.
        for block in blocks.iter_mut().rev().take(2) {
            *block = [0; MD5_BLOCK_LEN];
        }
        let mut unfilled = blocks.as_flattened_mut();
        for part in parts {
            if let Some(destination) = unfilled.split_off_mut(..part.len()) {
                destination.copy_from_slice(part);
            }
        }
        let Some(([marker, ..], length_field)) = unfilled.split_last_chunk_mut() else { return };
        *marker = PADDING_MARKER;
        let total_bits = (start.hashed_len + message_len) as u64 * 8;
        *length_field = total_bits.to_le_bytes();

        *lane_block_count = block_count as u32;
        for (words, start_word) in self.states.iter_mut().zip(start.state) {
            if let Some(word) = words.get_mut(lane) {
                *word = start_word;
            }
        }
    }

    /// Hashes the messages that were set, returns their digests, and empties every lane.
    pub fn finish(&mut self) -> LaneDigests {
        dispatch!(self.simd_level, simd => self.hash_all_blocks(simd));
        let block_counts = std::mem::take(&mut self.block_counts);
        array::from_fn(|lane| {
            let mut digest = [0; 16];
            let (digest_words, _) = digest.as_chunks_mut();
            for (digest_word, words) in digest_words.iter_mut().zip(&self.states) {
                *digest_word = words.get(lane)?.to_le_bytes();
            }
            let has_message = *block_counts.get(lane)? > 0;
            has_message.then_some(digest)
        })
    }

    /// Runs MD5's compression function over every block of every lane.
    ///
    /// Code is compiled with the vector instructions only if it is inlined into `dispatch!`. That is
    /// why this and the functions it calls are always inlined, and use loops but no closures.
    #[inline(always)]
    fn hash_all_blocks<S: Simd>(&mut self, simd: S) {
        let block_counts = u32x16::load_array(simd, self.block_counts);
        let zero = u32x16::splat(simd, 0);
        for block_index in 0..self.block_counts.into_iter().max().unwrap_or(0) {
            let mut blocks = [zero; LANES];
            for (block, message) in blocks.iter_mut().zip(self.messages.iter()) {
                if let Some(bytes) = message.get(block_index as usize) {
                    *block = u8x64::load_array_ref(simd, bytes).bitcast();
                }
            }
            let mut state = [zero; 4];
            for (vector, words) in state.iter_mut().zip(&self.states) {
                *vector = u32x16::load_array_ref(simd, words);
            }

            let message_words = transpose(blocks);
            let increments = rounds(state, &message_words, &self.sines);
            // A lane whose message has already ended keeps its state.
            let is_active = block_counts.simd_gt(block_index);
            for ((words, before), increment) in self.states.iter_mut().zip(state).zip(increments) {
                (before + is_active.select(increment, zero)).store_array(words);
            }
        }
    }
}

/// Turns one vector for each message into one vector for each word of the block.
#[inline(always)]
fn transpose<S: Simd>(rows: [u32x16<S>; LANES]) -> [u32x16<S>; LANES] {
    // Interleaving log2(16) times transposes a 16 by 16 matrix.
    interleave(interleave(interleave(interleave(rows))))
}

/// Interleaves the words of the first half of `rows` with those of the second half.
#[inline(always)]
fn interleave<S: Simd>(rows: [u32x16<S>; LANES]) -> [u32x16<S>; LANES] {
    let mut interleaved = rows;
    let (first_half, second_half) = rows.split_at(LANES / 2);
    let (pairs, _) = interleaved.as_chunks_mut();
    for ((pair, first), second) in pairs.iter_mut().zip(first_half).zip(second_half) {
        *pair = [first.zip_low(*second), first.zip_high(*second)];
    }
    interleaved
}

/// Runs the four rounds of section 3.4 on one block, and returns what to add to the state. The
/// names `a` to `d` are the RFC's.
#[inline(always)]
#[expect(clippy::indexing_slicing, reason = "the indexes are below 64, and modulo 16")]
fn rounds<S: Simd>(
    state: [u32x16<S>; 4],
    words: &[u32x16<S>; 16],
    sines: &[u32; 64],
) -> [u32x16<S>; 4] {
    let [mut a, mut b, mut c, mut d] = state;

    // A round is 16 steps. Its arguments are the number of its first step, its auxiliary function,
    // the rule that picks a message word for each step, and the rotations that it cycles through.
    macro_rules! round {
        (
            $first_step:literal,
            $auxiliary:expr,
            word = $stride:literal * step + $offset:literal,
            [$($rotation:literal),+]
        ) => {
            let mut step = $first_step;
            while step < $first_step + 16 {
                $(
                    let sum = a + words[(step * $stride + $offset) % 16] + sines[step] + $auxiliary;
                    let rotated = sum << $rotation | sum >> (32 - $rotation);
                    a = d;
                    d = c;
                    c = b;
                    b += rotated;
                    step += 1;
                )+
            }
        };
    }
    // The auxiliary functions are F, G, H and I. The first two are in a form with fewer operations.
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

    const MAX_MESSAGE_LEN: usize = 503;

    /// Usually puts a random message in `lane`. Returns the digest that the lane should give.
    fn fill_lane(
        lanes: &mut Md5Lanes,
        lane: usize,
        length: usize,
        rng: &mut fastrand::Rng,
    ) -> Option<[u8; 16]> {
        let message: Vec<u8> = (0..length).map(|_| rng.u8(..)).collect();
        let block = [rng.u8(..); 64];
        let (start, prefix) = match rng.u8(..5) {
            0 => return None,
            1 | 2 => (Md5Midstate::after(&block), &block[..]),
            _ => (Md5Midstate::EMPTY, &[][..]),
        };
        let (first_part, second_part) = message.split_at(rng.usize(..=length));
        lanes.set(lane, &start, [first_part, second_part]);
        if length > MAX_MESSAGE_LEN {
            return None;
        }
        Some(Md5::digest([prefix, &message].concat()).into())
    }

    #[test]
    fn any_mix_of_lengths_agrees_with_md5_taken_one_at_a_time() {
        let mut rng = fastrand::Rng::with_seed(1321);
        for simd_level in [Level::new(), Level::baseline()] {
            let mut lanes = Md5Lanes { simd_level, ..Md5Lanes::default() };
            for round in 0..100 {
                let expected: LaneDigests = array::from_fn(|lane| {
                    let length = (round * LANES + lane) * 37 % 530;
                    fill_lane(&mut lanes, lane, length, &mut rng)
                });
                assert_eq!(lanes.finish(), expected);
            }
        }
    }
}
