//! Applies what other nodes have committed.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::backend::{ClusterUpdate, StorageKey};
use super::encoding::{self, LAST_ID, is_record};
use super::work::AnySharedState;
use super::{PersistentState, Snapshot, StoreOpenError, WriteBatch, load, owners, views};
use crate::crypto::MasterKey;
use crate::model::{LoginState, Mergeable, SharedState, Token, TokenState, User};

/// Live state is merged in place. The result is `published` itself unless a record changed.
/// `ahead` is given each token that has spent codes of which the database has no record.
pub(super) fn apply(
    published: Arc<Snapshot>,
    news: Vec<ClusterUpdate>,
    master: &MasterKey,
    mut ahead: impl FnMut(&Token),
) -> Result<Arc<Snapshot>, StoreOpenError> {
    let (mut snapshot, mut has_changed) = (None, false);
    for news in news {
        let snapshot = snapshot.get_or_insert_with(|| Snapshot::clone(&published));
        let (batch, is_everything) = match news {
            ClusterUpdate::Batch(batch) => (batch, false),
            ClusterUpdate::FullResync(entries) => (with_removals(snapshot, entries), true),
        };
        let (mut changes, mut live) = (Vec::new(), Vec::new());
        for (key @ [kind, id @ ..], value) in batch {
            if !is_record(key) {
                has_changed |= kind == LAST_ID;
                live.extend(value.map(|value| (key, value)));
                continue;
            }
            let clear = value
                .map(|value| master.decrypt(&key, &value).ok_or_else(|| load::damaged(key)))
                .transpose()?;
            let table = snapshot.any_table_mut(kind);
            let change = table.and_then(|table| {
                table.replace(u32::from_be_bytes(id), clear.as_deref().map(Vec::as_slice))
            });
            changes.push(change.ok_or_else(|| load::damaged(key))?);
        }
        if !changes.is_empty() {
            has_changed = true;
            views::update(snapshot, &changes);
            owners::mark(&changes, snapshot);
        }
        live.iter().try_for_each(|(key, value)| load::add(snapshot, *key, value))?;
        if is_everything {
            notice!("read all records again, as the database's log did not lead from here");
            reconcile(snapshot, &live.into_iter().collect(), &mut ahead);
        }
    }
    Ok(snapshot.filter(|_| has_changed).map_or(published, Arc::new))
}

/// The database may have lost commits. Users' state follows it, but a spent code stays spent.
fn reconcile(
    snapshot: &Snapshot,
    stored: &HashMap<StorageKey, Vec<u8>>,
    ahead: &mut impl FnMut(&Token),
) {
    for user in snapshot.table::<User>().iter() {
        if !stored.contains_key(&encoding::key(LoginState::KIND, user.id.number())) {
            user.state.lock().merge(LoginState::default(), user.state.is_queued());
        }
    }
    let unused = SharedState::<TokenState>::default().encode().ok();
    for token in snapshot.table::<Token>().iter() {
        let stored = stored.get(&encoding::key(TokenState::KIND, token.id.number()));
        if token.state.encode().ok().as_ref() != stored.or(unused.as_ref()) {
            ahead(token);
        }
    }
}

fn with_removals(snapshot: &Snapshot, entries: WriteBatch) -> WriteBatch {
    let kept: HashSet<_> = entries.iter().map(|(key, _)| *key).collect();
    let ids = |kind| snapshot.any_table(kind).map(|table| table.ids()).unwrap_or_default();
    let own = snapshot
        .kinds()
        .flat_map(|kind| ids(kind).into_iter().map(move |id| encoding::key(kind, id)));
    own.filter(|key| !kept.contains(key)).map(|key| (key, None)).chain(entries).collect()
}
