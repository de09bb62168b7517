//! Imports a directory's users, all at once or by name.

use std::collections::HashSet;
use std::sync::Arc;

use super::directory::{adopt, find, is_guarded};
use crate::audit::{Audit, Event, Outcome, Protocol};
use crate::model::{Disabled, LdapServer, Missing, Reason, Server, Timestamp, User};
use crate::remote::Courier;
use crate::remote::ldap::Entry;
use crate::store::{Invalid, Snapshot, Store, Transaction, Unavailable};

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("The directory failed, so nothing was changed: {0}")]
    Directory(String),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Store(#[from] Unavailable),
}

#[derive(Default)]
pub struct Summary {
    pub found: usize,
    pub added: usize,
    pub removed: usize,
    /// Those whom [`adopt`] left out.
    pub skipped: Vec<String>,
}

/// Of the users in `names`, or with none of everyone. The result is also an event.
pub async fn import(
    store: &Arc<Store>,
    courier: &Courier,
    audit: &Audit,
    server: Arc<LdapServer>,
    names: &[String],
) -> Result<Summary, ImportError> {
    let (is_whole, now, own) = (names.is_empty(), Timestamp::now(), server.clone());
    let result = match read(&store.snapshot(), courier, &server, names).await {
        Ok(entries) => {
            store
                .write_async(move |transaction| apply(transaction, &own, entries, is_whole, now))
                .await
        }
        Err(error) => Err(error),
    };
    let (outcome, reason, detail) = match &result {
        Ok(Summary { found, added, removed, skipped }) => {
            let detail = format!(
                "Found {found} users: {added} new, {removed} missing, {} skipped.",
                skipped.len()
            );
            (Outcome::Change, Reason::Imported, detail)
        }
        Err(error) => (Outcome::Error, Reason::ImportFailed, error.to_string()),
    };
    audit.record(&Event {
        client: &server.name,
        detail: &detail,
        ..Event::new(now, Protocol::System, outcome, reason)
    });
    let note = move |transaction: &mut Transaction| {
        if let Some(current) = transaction.get(server.id).filter(|_| is_whole) {
            transaction.put(LdapServer {
                last_import: Some((now, detail)),
                ..LdapServer::clone(current)
            })?;
        }
        Ok::<_, ImportError>(())
    };
    store.write_async(note).await.and(result)
}

async fn read(
    view: &Snapshot,
    courier: &Courier,
    server: &Arc<LdapServer>,
    names: &[String],
) -> Result<Vec<Entry>, ImportError> {
    if names.is_empty() {
        return courier.directories.all(view, server).await.map_err(ImportError::Directory);
    }
    let mut entries = Vec::new();
    for name in names {
        let (entry, lease) =
            courier.directories.find(view, server, name).await.map_err(ImportError::Directory)?;
        lease.release();
        entries.push(entry.ok_or_else(|| {
            Invalid::field("usernames", format!("The directory has no \"{name}\"."))
        })?);
    }
    Ok(entries)
}

fn apply(
    transaction: &mut Transaction,
    settings: &LdapServer,
    mut entries: Vec<Entry>,
    is_whole: bool,
    now: Timestamp,
) -> Result<Summary, ImportError> {
    if transaction.get(settings.id).is_none_or(|current| current.changed != settings.changed) {
        return Err(Invalid::new("The server was changed meanwhile. Try again.").into());
    }
    let (server, mut summary) =
        (Server::Ldap(settings.id), Summary { found: entries.len(), ..Summary::default() });
    // Lost read access looks just like an empty directory.
    if is_whole && !entries.is_empty() && settings.missing != Missing::Keep {
        let listed: HashSet<_> = entries.iter().map(|entry| &entry.id).collect();
        let is_missing = |user: &&Arc<User>| {
            user.remote
                .as_ref()
                .is_some_and(|remote| remote.imported && !listed.contains(&remote.entry))
        };
        for user in transaction.table::<User>().clone().linked(server.link()).filter(is_missing) {
            if settings.missing == Missing::Delete && !is_guarded(user, now) {
                transaction.delete(user.id)?;
            } else if user.disabled.is_none() {
                let mut user = User::clone(user);
                user.disabled = Some(Disabled::Manually);
                transaction.put(user)?;
            }
            summary.removed += 1;
        }
    }
    // Those already known go first, so that a new entry finds a name that one of them has given up.
    entries.sort_by_cached_key(|entry| find(transaction, server, entry).is_none());
    let mut names = HashSet::new();
    for entry in &entries {
        let was_imported = find(transaction, server, entry)
            .and_then(|user| user.remote.as_ref())
            .is_some_and(|remote| remote.imported);
        if names.insert(server.name_key(&entry.name))
            && adopt(transaction, server, entry, true, now)?.is_some()
        {
            summary.added += usize::from(!was_imported);
        } else {
            summary.skipped.push(entry.name.clone());
        }
    }
    Ok(summary)
}
