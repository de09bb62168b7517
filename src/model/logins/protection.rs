//! The settings that make lockout tell an attacker from the account's owner.

use serde::{Deserialize, Serialize};

use crate::model::{Familiarity, Id, Record};

/// These settings are apart from the [`LockoutPolicy`](super::LockoutPolicy), because a POST to
/// that resets every field which it omits, and older scripts omit these.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LoginProtection {
    pub id: Id<Self>,
    /// If true, familiar and unfamiliar sources have separate counts and locks, a repeated wrong
    /// password is counted once, and a timed lock stops only proofs that can be guessed.
    pub smart_lockout: bool,
    /// The number of failures, across many names, that blocks a source. Zero turns blocking off.
    pub source_max_failures: u16,
}

impl LoginProtection {
    /// The highest value of `source_max_failures`. It bounds what is remembered for each source.
    pub const MAX_SOURCE_FAILURES: u16 = 1000;

    /// Says which of an account's failure counts a source has. Without smart lockout, every source
    /// shares those of the unfamiliar ones.
    pub fn counts_for(&self, source: Familiarity) -> Familiarity {
        if self.smart_lockout { source } else { Familiarity::Unfamiliar }
    }
}

impl Record for LoginProtection {
    const NOUN: &'static str = "login protection settings";
}
