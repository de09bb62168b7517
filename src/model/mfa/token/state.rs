//! The part of a token that logins change: which codes are used, and how far its clock has drifted.

use serde::{Deserialize, Serialize};

use crate::model::{LocalChanges, Mergeable, Timestamp, is_default};

/// What logins have done to a token.
///
/// This state belongs to the token and not to the user, so giving the token to someone else does
/// not make a used code valid again.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TokenState {
    /// Every step below this one counts as used.
    #[serde(rename = "next")]
    pub(super) next_step: u64,
    /// The number of steps by which a TOTP token's clock is ahead of ours. Negative means behind.
    #[serde(rename = "drift", skip_serializing_if = "is_default")]
    pub(super) drift_steps: i64,
    pub last_used: Option<Timestamp>,
    #[serde(skip)]
    pub(super) pending_resync: Option<PendingResync>,
    /// The earliest step that this node has accepted and not yet committed, plus one.
    #[serde(skip)]
    pub(super) uncommitted_next_step: Option<u64>,
    /// Counts the times that this node accepted a code, and another node committed that code or a
    /// later one first. A login fails if this rises while it waits for its commit.
    #[serde(skip)]
    pub lost_races: u32,
}

/// A resynchronisation that has had the first of its two consecutive codes.
#[derive(Clone, Copy)]
pub(super) struct PendingResync {
    pub expected_step: u64,
    pub expires: Timestamp,
}

impl Mergeable for TokenState {
    fn mark_committing(&mut self) {
        self.uncommitted_next_step = None;
    }

    /// Keeps the state of whichever node has used the later step.
    fn merge(&mut self, committed: Self, _local_changes: LocalChanges) {
        if self.uncommitted_next_step.is_some_and(|step| committed.next_step >= step) {
            self.lost_races += 1;
        }
        if committed.next_step >= self.next_step {
            self.next_step = committed.next_step;
            self.drift_steps = committed.drift_steps;
            self.last_used = committed.last_used;
        }
    }
}
