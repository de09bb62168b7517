//! What sent codes and push prompts have in common: a limit on how many are sent, and the
//! bookkeeping that lets each be used only once in a cluster.

use serde::{Deserialize, Serialize};

use crate::model::Timestamp;

/// Counts the codes or prompts that were sent in a row without one being used. The limit stops
/// anyone from flooding a user with messages, and holds even when lockout is turned off.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "StoredUnusedSends", into = "StoredUnusedSends")]
pub(super) struct UnusedSends {
    count: u8,
    since: Timestamp,
}

impl UnusedSends {
    const MAX_COUNT: u8 = 5;
    const WINDOW_SECONDS: u64 = 600;

    /// Adds one send to `previous`, or starts a new count if there is none or its window has
    /// passed. Returns `None` if the limit forbids the send.
    pub fn try_add(previous: Option<Self>, now: Timestamp) -> Option<Self> {
        let current = match previous {
            Some(previous) if now.is_within(previous.since, Self::WINDOW_SECONDS) => previous,
            _ => Self { count: 0, since: now },
        };
        if current.count >= Self::MAX_COUNT {
            return None;
        }
        Some(Self { count: current.count + 1, ..current })
    }
}

/// The storage format of [`UnusedSends`], which is an array and has no field names.
type StoredUnusedSends = (u8, Timestamp);

impl From<StoredUnusedSends> for UnusedSends {
    fn from(stored: StoredUnusedSends) -> Self {
        let (count, since) = stored;
        Self { count, since }
    }
}

impl From<UnusedSends> for StoredUnusedSends {
    fn from(sends: UnusedSends) -> Self {
        (sends.count, sends.since)
    }
}

/// What this node has done to a sent code or a push prompt, and has not yet committed.
#[derive(Clone, Copy, Default)]
pub(in crate::model) struct UncommittedFlags {
    pub issued: bool,
    pub used: bool,
}

/// The result of merging this node's code or prompt into the one that another node committed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::model) enum MergeOutcome {
    Merged,
    /// This node used it too late, so the login that relied on it must fail.
    LostRace,
}
