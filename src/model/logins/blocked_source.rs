//! A source that is refused for a while, because it failed to log in under many names.

use serde::{Deserialize, Serialize};

use crate::model::time::{SECONDS_PER_DAY, SECONDS_PER_MINUTE};
use crate::model::{Id, Record, Timestamp, UniqueKey};

const FIRST_BLOCK_SECONDS: u64 = 5 * SECONDS_PER_MINUTE;
/// Each further block of one source lasts this many times as long as the one before.
const BLOCK_GROWTH: u64 = 4;
const MAX_BLOCK_SECONDS: u64 = SECONDS_PER_DAY;
/// The record outlasts its block by this long, so that the source's next block is a longer one.
const MEMORY_DAYS: u64 = 7;

/// The latest block of one source.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct BlockedSource {
    pub id: Id<Self>,
    /// The source, as [`Source`](super::Source) displays it.
    pub source: String,
    /// The name of the client at which the last failure came.
    pub client: String,
    /// The number of different names that failed.
    pub name_count: u32,
    /// How often the source has been blocked in a row, including this time.
    pub block_count: u32,
    pub blocked_at: Timestamp,
    pub blocked_until: Timestamp,
}

impl BlockedSource {
    pub fn is_in_force(&self, now: Timestamp) -> bool {
        now < self.blocked_until
    }

    /// Returns true once the block is too long ago to lengthen the next.
    pub fn is_forgotten(&self, now: Timestamp) -> bool {
        now >= self.blocked_until.plus_days(MEMORY_DAYS)
    }

    /// Starts the source's next block.
    pub fn start_block(&mut self, now: Timestamp) {
        if self.is_forgotten(now) {
            self.block_count = 0;
        }
        let factor = BLOCK_GROWTH.saturating_pow(self.block_count);
        let seconds = FIRST_BLOCK_SECONDS.saturating_mul(factor).min(MAX_BLOCK_SECONDS);
        self.block_count = self.block_count.saturating_add(1);
        self.blocked_at = now;
        self.blocked_until = now.plus_seconds(seconds);
    }
}

impl Record for BlockedSource {
    const NOUN: &'static str = "blocked source";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "source", value: self.source.as_str().into() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn minutes(block: &BlockedSource) -> u64 {
        (block.blocked_until.seconds() - block.blocked_at.seconds()) / 60
    }

    #[test]
    fn blocks_grow_up_to_a_day_and_start_again_after_a_quiet_week() {
        let mut block = BlockedSource::default();
        let mut now = Timestamp::from_seconds(1_900_000_000);
        for expected in [5, 20, 80, 320, 1280, 1440, 1440] {
            block.start_block(now);
            assert_eq!(minutes(&block), expected);
            now = block.blocked_until;
        }
        block.start_block(now.plus_days(7));
        assert_eq!(minutes(&block), 5);
    }
}
