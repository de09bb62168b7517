//! The changes that wait to be committed, and their encoding as one [`WriteBatch`].

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use crate::crypto::MasterKey;
use crate::model::{Link, SharedState};
use crate::store::committed_write::QueuedWrite;
use crate::store::live_state::{self, AnySharedState};
use crate::store::{PersistentState, RecordChange, Snapshot, WriteBatch, encoding};

#[derive(Default)]
pub(super) struct PendingWrites {
    /// Someone wants these committed at once, and the commit thread has been woken.
    pub is_urgent: bool,
    /// The changes to records, oldest first.
    pub changes: Vec<RecordChange>,
    /// The transactions that `changes` came from.
    pub transactions: Vec<QueuedWrite>,
    /// The snapshot that has all of `changes`, which is published once they are synced.
    pub snapshot: Option<Arc<Snapshot>>,
    /// The snapshot that `changes` were made to. Only a cluster node sets this.
    pub base: Option<Arc<Snapshot>>,
    /// Each state is here at most once, so the number of users and tokens bounds this list.
    states: Vec<QueuedState>,
}

/// Live state that has changed. Its value is not read until the batch is encoded.
struct QueuedState {
    kind: u8,
    id: u32,
    state: Box<dyn AnySharedState>,
}

impl PendingWrites {
    /// Returns the writes that put `records` back as `published` has them.
    pub fn undoing(published: Arc<Snapshot>, records: impl Iterator<Item = Link>) -> Self {
        let mut changes = Vec::new();
        for link in records {
            let record = published.any_table(link.kind).and_then(|table| table.record(link.id));
            changes.push(RecordChange { link, old: None, new: record, includes_state: true });
        }
        Self { changes, snapshot: Some(published), ..Self::default() }
    }

    /// Adds live state, unless it is already queued.
    pub fn add_state<T: PersistentState>(&mut self, id: u32, state: &SharedState<T>) {
        // State is flagged and added under the queue's lock. So state that is flagged is either in
        // this batch, or in an earlier one that has yet to read its value.
        if state.mark_queued() {
            self.states.push(QueuedState { kind: T::KIND, id, state: Box::new(state.clone()) });
        }
    }

    pub fn take_states_from(&mut self, other: Self) {
        self.states.extend(other.states);
    }

    pub fn state_count(&self) -> usize {
        self.states.len()
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.states.is_empty()
    }

    /// Clears each state's flag, so that its next change queues it again. [`Self::encode`] does
    /// this itself. Writes that fail before that need it too, for [`Self::recover_from`].
    pub fn clear_queued_flags(&self) {
        for queued in &self.states {
            queued.state.clear_queued();
        }
    }

    /// Gives up the changes to records after a failed commit, and queues its live state again.
    pub fn recover_from(&mut self, failed: Self) {
        self.changes = Vec::new();
        self.transactions = Vec::new();
        self.snapshot = None;
        self.base = None;
        let mut states = failed.states;
        // State that is flagged again has changed since, and so is in the queue already.
        states.retain(|queued| queued.state.mark_queued());
        states.append(&mut self.states);
        self.states = states;
    }

    pub fn encode(&self, master_key: &MasterKey) -> io::Result<WriteBatch> {
        let mut batch = WriteBatch::new();
        self.encode_states(&mut batch)?;
        self.encode_records(&mut batch, master_key)?;
        Ok(batch)
    }

    fn encode_states(&self, batch: &mut WriteBatch) -> io::Result<()> {
        // Every flag is cleared before any value is read. Otherwise, after an error part of the
        // way through, `recover_from` would think that the rest had been queued again.
        self.clear_queued_flags();
        for QueuedState { kind, id, state } in &self.states {
            if state.is_orphaned() {
                continue;
            }
            // A restore may have moved the state to a record with another id since it was queued.
            let id = state.owner_id().unwrap_or(*id);
            batch.push((encoding::key(*kind, id), Some(state.encode_for_commit()?)));
        }
        Ok(())
    }

    fn encode_records(&self, batch: &mut WriteBatch, master_key: &MasterKey) -> io::Result<()> {
        let mut last_id_by_kind = BTreeMap::new();
        for change in &self.changes {
            let link = change.link;
            let key = encoding::key(link.kind, link.id);
            let Some(record) = &change.new else {
                batch.push((key, None));
                if let Some(state_key) = encoding::state_key(link) {
                    batch.push((state_key, None));
                }
                continue;
            };
            let ciphertext = encoding::encrypt_record(master_key, key, &record.encode()?)?;
            batch.push((key, Some(ciphertext)));

            let Some(snapshot) = &self.snapshot else { continue };
            // The last id is stored with every new or restored record, so that no id is given out
            // twice, even after its record is deleted.
            if change.old.is_none() || change.includes_state {
                let table = snapshot.any_table(link.kind);
                last_id_by_kind.insert(link.kind, table.map_or(link.id, |table| table.last_id()));
            }
            if change.includes_state
                && let Some((state_key, state)) = live_state::find_for_record(snapshot, link)
            {
                batch.push((state_key, Some(state.encode()?)));
            }
        }
        for (kind, last_id) in last_id_by_kind {
            batch.push((encoding::last_id_key(kind), Some(last_id.to_be_bytes().to_vec())));
        }
        Ok(())
    }
}
