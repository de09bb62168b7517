//! Keeps each Access-Challenge until the client answers it (RFC 2865 section 4.4).
//!
//! The challenge is sent with a random State attribute, which the client repeats in its answer.
//! EAP has a table of its own, in `eap/table.rs`.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::auth::Challenge;
use crate::crypto::random;
use crate::model::{AuthMethod, Id, RadiusClient, RadiusPolicy, Timestamp};

/// The most challenges that may wait for an answer. Each takes about 200 bytes.
const MAX_CHALLENGES: usize = 100_000;
/// This limit keeps one user who knows a password from filling the table.
const MAX_CHALLENGES_PER_USER: usize = 128;
/// Removing expired challenges reads the whole table, so it is done at most this often.
const SWEEP_INTERVAL_SECONDS: u64 = 10;

/// The value of a State attribute that we have sent.
pub(super) type StateValue = [u8; 16];

/// A challenge that has been sent and not yet answered.
pub(super) struct IssuedChallenge {
    pub client: Id<RadiusClient>,
    /// The answer is judged under this policy, because a device may send other attributes the
    /// second time.
    pub policy: Id<RadiusPolicy>,
    /// The method of the request that began the login.
    pub method: AuthMethod,
    pub challenge: Box<Challenge>,
}

#[derive(Default)]
pub(super) struct ChallengeTable(Mutex<ChallengeEntries>);

#[derive(Default)]
struct ChallengeEntries {
    by_state: HashMap<StateValue, IssuedChallenge>,
    /// The number of entries for each [`Challenge::user_key`] that has any.
    count_by_user: HashMap<String, usize>,
    /// The time of the last sweep, in Unix seconds.
    last_sweep: u64,
}

impl ChallengeTable {
    /// Keeps a challenge, and returns the State to send with it. Returns `None` if the table is
    /// full, or if the user has too many challenges in it.
    pub fn insert(&self, issued: IssuedChallenge, now: Timestamp) -> Option<StateValue> {
        let state = random::bytes();
        let mut entries = self.0.lock();
        entries.sweep_if_due(now);
        let user = issued.challenge.user_key();
        let user_count = entries.count_by_user.get(&user).copied().unwrap_or(0);
        if entries.by_state.len() >= MAX_CHALLENGES || user_count >= MAX_CHALLENGES_PER_USER {
            return None;
        }
        entries.count_by_user.insert(user, user_count + 1);
        entries.by_state.insert(state, issued);
        Some(state)
    }

    /// Removes and returns the challenge that was sent with `state`. A State works once, and only
    /// from the client that was given it.
    pub fn take(&self, state: &[u8], client: Id<RadiusClient>) -> Option<IssuedChallenge> {
        let mut entries = self.0.lock();
        if entries.by_state.get(state)?.client != client {
            return None;
        }
        let issued = entries.by_state.remove(state)?;
        decrement_count(&mut entries.count_by_user, &issued);
        Some(issued)
    }
}

impl ChallengeEntries {
    /// Removes the expired challenges, unless that was done a moment ago.
    fn sweep_if_due(&mut self, now: Timestamp) {
        if now.seconds().abs_diff(self.last_sweep) < SWEEP_INTERVAL_SECONDS {
            return;
        }
        self.last_sweep = now.seconds();
        let expired = self.by_state.extract_if(|_, issued| issued.challenge.has_expired(now));
        for (_, issued) in expired {
            decrement_count(&mut self.count_by_user, &issued);
        }
    }
}

fn decrement_count(count_by_user: &mut HashMap<String, usize>, removed: &IssuedChallenge) {
    let user = removed.challenge.user_key();
    let count = count_by_user.remove(&user).unwrap_or(0);
    if count > 1 {
        count_by_user.insert(user, count - 1);
    }
}
