//! What is waiting to be committed, and its encoding as a batch.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use super::backend::StorageKey;
use super::encoding::{self, LAST_ID};
use super::{PersistentState, RecordChange, Snapshot, WriteBatch};
use crate::crypto::MasterKey;
use crate::model::{Link, SharedState, Token, User};

#[derive(Default)]
pub(super) struct PendingWrites {
    pub urgent: bool,
    pub changes: Vec<RecordChange>,
    pub snapshot: Option<Arc<Snapshot>>,
    /// In a cluster, what the changes were made to.
    pub base: Option<Arc<Snapshot>>,
    /// Each value is here at most once, so this is bounded by the number of users and tokens.
    live: Vec<(StorageKey, Box<dyn AnySharedState>)>,
}

impl PendingWrites {
    pub fn add<T: PersistentState>(&mut self, id: u32, value: &SharedState<T>) {
        // Marked and added under the queue's lock, so a marked value is in this batch or in one
        // that has yet to read it.
        if value.mark_queued() {
            self.live.push((encoding::key(T::KIND, id), Box::new(value.clone())));
        }
    }

    pub fn take_live(&mut self, other: Self) {
        self.live.extend(other.live);
    }

    pub fn live_values(&self) -> usize {
        self.live.len()
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.live.is_empty()
    }

    /// For work that failed before it was encoded, to make it fit for [`Self::retry`].
    pub fn dequeue(&self) {
        self.live.iter().for_each(|(_, value)| value.dequeue());
    }

    /// Gives up the changes of a batch that failed, and keeps its live values for the next.
    pub fn retry(&mut self, failed: Self) {
        (self.changes, self.snapshot, self.base) = Default::default();
        let newer = std::mem::take(&mut self.live);
        self.live =
            failed.live.into_iter().filter(|(_, value)| value.enqueue()).chain(newer).collect();
    }

    pub fn encode(&self, master: &MasterKey) -> io::Result<WriteBatch> {
        let mut batch = WriteBatch::new();
        // All first, or after an error `retry` would take the rest for queued again.
        self.dequeue();
        for (key @ [kind, ..], value) in self.live.iter().filter(|(_, value)| !value.is_orphaned())
        {
            let key = value.owner().map_or(*key, |id| encoding::key(*kind, id));
            batch.push((key, Some(value.encode_to_commit()?)));
        }
        let mut last_ids = BTreeMap::new();
        for RecordChange { link, old, new, with_state } in &self.changes {
            let key = encoding::key(link.kind, link.id);
            let Some(record) = new else {
                batch.extend(
                    [key].into_iter().chain(encoding::live_key(*link)).map(|key| (key, None)),
                );
                continue;
            };
            batch.push((key, Some(encoding::seal(master, key, &record.encode()?)?)));
            if let Some(snapshot) = self.snapshot.as_ref().filter(|_| *with_state || old.is_none())
            {
                let last = snapshot.any_table(link.kind).map_or(link.id, |table| table.last_id());
                last_ids.insert(link.kind, last);
                if let Some((key, state)) = state_of(snapshot, *link).filter(|_| *with_state) {
                    batch.push((key, Some(state?)));
                }
            }
        }
        batch.extend(last_ids.into_iter().map(|(kind, id)| {
            (encoding::key(LAST_ID, kind.into()), Some(id.to_be_bytes().to_vec()))
        }));
        Ok(batch)
    }

    /// What puts `links` back as `published` has them.
    pub fn undoing(published: Arc<Snapshot>, links: impl Iterator<Item = Link>) -> Self {
        let change = |link: Link| {
            let new = published.any_table(link.kind).and_then(|table| table.record(link.id));
            RecordChange { link, old: None, new, with_state: true }
        };
        Self { changes: links.map(change).collect(), snapshot: Some(published), ..Self::default() }
    }
}

/// The live state that belongs to a record, encoded.
pub(super) fn state_of(
    snapshot: &Snapshot,
    link: Link,
) -> Option<(StorageKey, io::Result<Vec<u8>>)> {
    let user = link.as_id::<User>().and_then(|id| snapshot.get(id)).map(|user| user.state.encode());
    let token =
        || link.as_id::<Token>().and_then(|id| snapshot.get(id)).map(|token| token.state.encode());
    encoding::live_key(link).zip(user.or_else(token))
}

pub(super) trait AnySharedState: Send {
    fn is_orphaned(&self) -> bool;
    fn owner(&self) -> Option<u32>;
    fn enqueue(&self) -> bool;
    fn dequeue(&self);
    /// The value as it is now.
    fn encode(&self) -> io::Result<Vec<u8>>;
    fn encode_to_commit(&self) -> io::Result<Vec<u8>>;
}

impl<T: PersistentState> AnySharedState for SharedState<T> {
    fn is_orphaned(&self) -> bool {
        SharedState::is_orphaned(self)
    }

    fn owner(&self) -> Option<u32> {
        SharedState::owner_id(self)
    }

    fn enqueue(&self) -> bool {
        SharedState::mark_queued(self)
    }

    fn dequeue(&self) {
        SharedState::clear_queued(self);
    }

    fn encode_to_commit(&self) -> io::Result<Vec<u8>> {
        let mut value = self.lock();
        value.mark_committing();
        rmp_serde::to_vec_named(&*value).map_err(io::Error::other)
    }

    fn encode(&self) -> io::Result<Vec<u8>> {
        rmp_serde::to_vec_named(&*self.lock()).map_err(io::Error::other)
    }
}
