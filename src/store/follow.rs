//! Applies what other nodes have committed.

use std::collections::HashSet;
use std::sync::Arc;

use super::backend::News;
use super::encoding::{self, LAST_ID, is_record};
use super::{Batch, OpenError, Snapshot, load, views};
use crate::crypto::MasterKey;

/// Live state is merged in place. The result is `published` itself unless a record changed.
pub(super) fn apply(
    published: Arc<Snapshot>,
    news: Vec<News>,
    master: &MasterKey,
) -> Result<Arc<Snapshot>, OpenError> {
    let (mut snapshot, mut has_changed) = (None, false);
    for news in news {
        let snapshot = snapshot.get_or_insert_with(|| Snapshot::clone(&published));
        let batch = match news {
            News::Batch(batch) => batch,
            News::Everything(entries) => with_removals(snapshot, entries),
        };
        let (mut changes, mut live) = (Vec::new(), Vec::new());
        for (key @ [kind, id @ ..], value) in batch {
            if !is_record(key) {
                has_changed |= kind == LAST_ID;
                live.extend(value.map(|value| (key, value)));
                continue;
            }
            let clear = value
                .map(|value| master.open(&key, &value).ok_or_else(|| load::damaged(key)))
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
        }
        live.iter().try_for_each(|(key, value)| load::add(snapshot, *key, value))?;
    }
    Ok(snapshot.filter(|_| has_changed).map_or(published, Arc::new))
}

fn with_removals(snapshot: &Snapshot, entries: Batch) -> Batch {
    let kept: HashSet<_> = entries.iter().map(|(key, _)| *key).collect();
    let ids = |kind| snapshot.any_table(kind).map(|table| table.ids()).unwrap_or_default();
    let own = snapshot
        .kinds()
        .flat_map(|kind| ids(kind).into_iter().map(move |id| encoding::key(kind, id)));
    own.filter(|key| !kept.contains(key)).map(|key| (key, None)).chain(entries).collect()
}
