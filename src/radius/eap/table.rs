//! Keeps each EAP conversation between its rounds, under the State that was last sent for it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::conversation::EapConversation;
use crate::auth::Challenge;
use crate::model::{Id, RadiusClient};
use crate::radius::challenges::StateValue;

/// The most conversations that may wait. Each holds about 20 KiB, and at most 100 KiB.
pub(super) const MAX_CONVERSATIONS: usize = 8192;
/// The time that a peer has to answer, which is the same as for any other challenge.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(Challenge::LIFETIME_SECONDS);

#[derive(Default)]
pub(super) struct ConversationTable(Mutex<HashMap<StateValue, WaitingConversation>>);

struct WaitingConversation {
    conversation: Box<EapConversation>,
    client: Id<RadiusClient>,
    waiting_since: Instant,
}

/// Why [`ConversationTable::take`] gave no conversation.
pub(super) enum LookupError {
    /// The State was never sent to this client, has been used, or has expired.
    UnknownState,
    /// The response does not answer our last request. The conversation goes on waiting.
    WrongIdentifier,
}

impl WaitingConversation {
    fn has_expired(&self, now: Instant) -> bool {
        now - self.waiting_since >= RESPONSE_TIMEOUT
    }
}

impl ConversationTable {
    pub fn len(&self) -> usize {
        self.0.lock().len()
    }

    /// Keeps a conversation until the peer answers. If the table is full, its oldest quarter is
    /// evicted, because a real peer answers within moments.
    pub fn insert(
        &self,
        state: StateValue,
        conversation: Box<EapConversation>,
        client: Id<RadiusClient>,
        now: Instant,
    ) {
        // A State is random, so testing its first byte sweeps the table on one insertion in 256.
        let is_sweep_due = state.first() == Some(&0);
        let mut table = self.0.lock();
        if table.len() >= MAX_CONVERSATIONS {
            let mut times: Vec<_> = table.values().map(|entry| entry.waiting_since).collect();
            let (_older, cutoff, _newer) = times.select_nth_unstable(MAX_CONVERSATIONS / 4);
            table.retain(|_, entry| entry.waiting_since > *cutoff);
        } else if is_sweep_due {
            table.retain(|_, entry| !entry.has_expired(now));
        }
        table.insert(state, WaitingConversation { conversation, client, waiting_since: now });
    }

    /// Removes and returns the conversation that a response continues. A State works once, and only
    /// from the client that was given it. `identifier` is that of the EAP response.
    pub fn take(
        &self,
        state: &[u8],
        client: Id<RadiusClient>,
        identifier: Option<u8>,
        now: Instant,
    ) -> Result<Box<EapConversation>, LookupError> {
        let mut table = self.0.lock();
        let entry = table.get(state).ok_or(LookupError::UnknownState)?;
        if entry.client != client || entry.has_expired(now) {
            return Err(LookupError::UnknownState);
        }
        if identifier != Some(entry.conversation.identifier) {
            return Err(LookupError::WrongIdentifier);
        }
        let entry = table.remove(state).ok_or(LookupError::UnknownState)?;
        Ok(entry.conversation)
    }
}
