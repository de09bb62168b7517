//! Conversations that wait for the peer, by State.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::conversation::Conversation;
use crate::auth::Challenge;
use crate::model::{Id, RadiusClient, Reason};

/// Each holds about 20 KiB, and at most 100.
pub(super) const MAX_OPEN: usize = 8192;
const LIFETIME: Duration = Duration::from_secs(Challenge::LIFETIME_SECONDS);

type State = [u8; 16];

#[derive(Default)]
pub(super) struct Table(Mutex<HashMap<State, Open>>);

struct Open {
    conversation: Box<Conversation>,
    client: Id<RadiusClient>,
    since: Instant,
}

impl Table {
    pub fn len(&self) -> usize {
        self.0.lock().len()
    }

    /// A real peer answers in moments, so when the table is full, the oldest quarter goes.
    pub fn insert(
        &self,
        state: State,
        conversation: Box<Conversation>,
        client: Id<RadiusClient>,
        now: Instant,
    ) {
        let mut table = self.0.lock();
        if table.len() >= MAX_OPEN {
            let mut times: Vec<_> = table.values().map(|open| open.since).collect();
            let oldest = *times.select_nth_unstable(MAX_OPEN / 4).1;
            table.retain(|_, open| open.since > oldest);
        } else if state.first() == Some(&0) {
            table.retain(|_, open| now - open.since < LIFETIME);
        }
        table.insert(state, Open { conversation, client, since: now });
    }

    /// A State works once, and only from the client that was given it.
    pub fn take(
        &self,
        state: &[u8],
        client: Id<RadiusClient>,
        identifier: Option<u8>,
        now: Instant,
    ) -> Result<Box<Conversation>, Reason> {
        let mut table = self.0.lock();
        let open =
            table.get(state).filter(|open| open.client == client && now - open.since < LIFETIME);
        if Some(open.ok_or(Reason::StaleChallenge)?.conversation.identifier) != identifier {
            return Err(Reason::Duplicate);
        }
        table.remove(state).map(|open| open.conversation).ok_or(Reason::StaleChallenge)
    }
}
