//! Applies what the other nodes of a cluster have committed to this node's snapshot.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::backend::{ClusterUpdate, StorageKey};
use super::encoding::{self, FORMAT_VERSION_KEY, LAST_ID_KIND};
use super::live_state::{self, AnySharedState};
use super::{PersistentState, RecordChange, Snapshot, StoreOpenError, WriteBatch, load, views};
use crate::crypto::MasterKey;
use crate::model::{LoginState, Mergeable, SharedState, Token, TokenState, User};

/// Returns `published` with `updates` applied.
///
/// Live state is merged in place, so the result is the very same `Arc` unless a record changed. The
/// commit thread relies on that to detect a conflicting write.
///
/// `save_token_state` is called with each token that has used codes which the database lacks.
pub(super) fn apply(
    published: Arc<Snapshot>,
    updates: Vec<ClusterUpdate>,
    master_key: &MasterKey,
    mut save_token_state: impl FnMut(&Token),
) -> Result<Arc<Snapshot>, StoreOpenError> {
    if updates.is_empty() {
        return Ok(published);
    }
    let mut snapshot = Snapshot::clone(&published);
    let mut has_changed_tables = false;
    for update in updates {
        match update {
            ClusterUpdate::Batch(batch) => {
                let applied = apply_batch(&mut snapshot, batch, master_key)?;
                has_changed_tables |= applied.has_changed_tables;
            }
            ClusterUpdate::FullResync(entries) => {
                let mut batch = removals_of_missing_records(&snapshot, &entries);
                batch.extend(entries);
                let applied = apply_batch(&mut snapshot, batch, master_key)?;
                has_changed_tables |= applied.has_changed_tables;
                notice!("read all records again, as the database's log did not lead from here");
                let stored = HashMap::from_iter(applied.non_record_entries);
                reconcile_live_state(&snapshot, &stored, &mut save_token_state);
            }
        }
    }
    Ok(if has_changed_tables { Arc::new(snapshot) } else { published })
}

struct AppliedBatch {
    /// The batch changed a record or a last id, and not only live state.
    has_changed_tables: bool,
    /// The live state and the last ids that the batch set.
    non_record_entries: Vec<(StorageKey, Vec<u8>)>,
}

/// Applies the records in `batch` first, so that its live state finds its owners.
fn apply_batch(
    snapshot: &mut Snapshot,
    batch: WriteBatch,
    master_key: &MasterKey,
) -> Result<AppliedBatch, StoreOpenError> {
    let mut has_changed_tables = false;
    let mut changes = Vec::new();
    let mut non_record_entries = Vec::new();
    for (key, value) in batch {
        // This is checked at once, or a newer format's records would be reported as damaged.
        if key == FORMAT_VERSION_KEY {
            load::add_entry(snapshot, key, &value.unwrap_or_default())?;
            continue;
        }
        if encoding::is_record(key) {
            let change = apply_record(snapshot, key, value.as_deref(), master_key);
            changes.push(change.ok_or_else(|| StoreOpenError::unreadable_entry(key))?);
            continue;
        }
        let (kind, _) = encoding::split_key(key);
        has_changed_tables |= kind == LAST_ID_KIND;
        if let Some(value) = value {
            non_record_entries.push((key, value));
        }
    }
    if !changes.is_empty() {
        has_changed_tables = true;
        views::update(snapshot, &changes);
        live_state::update_owners(&changes, snapshot);
    }
    for (key, value) in &non_record_entries {
        load::add_entry(snapshot, *key, value)?;
    }
    Ok(AppliedBatch { has_changed_tables, non_record_entries })
}

/// Replaces a record, or removes it if there is no `ciphertext`. Returns `None` if the entry is
/// unreadable.
fn apply_record(
    snapshot: &mut Snapshot,
    key: StorageKey,
    ciphertext: Option<&[u8]>,
    master_key: &MasterKey,
) -> Option<RecordChange> {
    let (kind, id) = encoding::split_key(key);
    let Some(ciphertext) = ciphertext else {
        return Some(snapshot.any_table_mut(kind)?.apply_removal(id));
    };
    let plaintext = master_key.decrypt(&key, ciphertext)?;
    snapshot.any_table_mut(kind)?.apply_replacement(id, &plaintext)
}

/// Returns a batch that removes each of this node's records that is not among `entries`.
fn removals_of_missing_records(snapshot: &Snapshot, entries: &WriteBatch) -> WriteBatch {
    let stored_keys: HashSet<_> = entries.iter().map(|(key, _)| *key).collect();
    let mut removals = WriteBatch::new();
    for (kind, table) in snapshot.any_tables() {
        for id in table.ids() {
            let key = encoding::key(kind, id);
            if !stored_keys.contains(&key) {
                removals.push((key, None));
            }
        }
    }
    removals
}

/// Settles live state after a full resync, when the database may have lost commits in a failover.
/// The state of users follows the database, but a used code stays used and is written again.
fn reconcile_live_state(
    snapshot: &Snapshot,
    stored: &HashMap<StorageKey, Vec<u8>>,
    save_token_state: &mut impl FnMut(&Token),
) {
    for user in snapshot.table::<User>().iter() {
        if !stored.contains_key(&encoding::key(LoginState::KIND, user.id.number())) {
            user.state.lock().merge(LoginState::default(), user.state.local_changes());
        }
    }
    // A token that has never been used has no stored state.
    let unused_state = SharedState::<TokenState>::default().encode().ok();
    for token in snapshot.table::<Token>().iter() {
        let key = encoding::key(TokenState::KIND, token.id.number());
        let stored_state = stored.get(&key).or(unused_state.as_ref());
        let local_state = token.state.encode().ok();
        if local_state.as_ref() != stored_state {
            save_token_state(token);
        }
    }
}
