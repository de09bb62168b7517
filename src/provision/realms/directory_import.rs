//! Imports a directory's users, all at once or by name.

use std::collections::HashSet;
use std::sync::Arc;

use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::model::{
    DisabledReason, LdapServer, MissingUserAction, Reason, RemoteServer, Timestamp, User,
};
use crate::provision::realms::directory::{find_user_for_entry, is_guarded, sync_user_from_entry};
use crate::remote::OutboundClients;
use crate::remote::ldap::LdapUserEntry;
use crate::store::{Snapshot, Store, StoreUnavailable, Transaction, ValidationError};

#[derive(Debug, thiserror::Error)]
pub enum LdapImportError {
    #[error("The directory failed, so nothing was changed: {0}")]
    Directory(String),
    #[error(transparent)]
    Invalid(#[from] ValidationError),
    #[error(transparent)]
    Store(#[from] StoreUnavailable),
}

#[derive(Default)]
pub struct LdapImportSummary {
    pub found: usize,
    pub added: usize,
    pub removed: usize,
    /// Those whom [`adopt`] left out.
    pub skipped: Vec<String>,
}

/// Of the users in `names`, or with none of everyone. The result is also an event.
pub async fn import_users(
    store: &Arc<Store>,
    courier: &OutboundClients,
    audit: &Audit,
    server: Arc<LdapServer>,
    names: &[String],
) -> Result<LdapImportSummary, LdapImportError> {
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
        Ok(LdapImportSummary { found, added, removed, skipped }) => {
            let detail = format!(
                "Found {found} users: {added} new, {removed} missing, {} skipped.",
                skipped.len()
            );
            (EventOutcome::Change, Reason::Imported, detail)
        }
        Err(error) => (EventOutcome::Error, Reason::ImportFailed, error.to_string()),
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
        Ok::<_, LdapImportError>(())
    };
    store.write_async(note).await.and(result)
}

async fn read(
    view: &Snapshot,
    courier: &OutboundClients,
    server: &Arc<LdapServer>,
    names: &[String],
) -> Result<Vec<LdapUserEntry>, LdapImportError> {
    if names.is_empty() {
        return courier.ldap.list_users(view, server).await.map_err(LdapImportError::Directory);
    }
    let mut entries = Vec::new();
    for name in names {
        let (entry, lease) =
            courier.ldap.find_user(view, server, name).await.map_err(LdapImportError::Directory)?;
        lease.return_to_pool();
        entries.push(entry.ok_or_else(|| {
            ValidationError::for_field("usernames", format!("The directory has no \"{name}\"."))
        })?);
    }
    Ok(entries)
}

fn apply(
    transaction: &mut Transaction,
    settings: &LdapServer,
    mut entries: Vec<LdapUserEntry>,
    is_whole: bool,
    now: Timestamp,
) -> Result<LdapImportSummary, LdapImportError> {
    if transaction
        .get(settings.id)
        .is_none_or(|current| current.modified_at != settings.modified_at)
    {
        return Err(ValidationError::new("The server was changed meanwhile. Try again.").into());
    }
    let (server, mut summary) = (
        RemoteServer::Ldap(settings.id),
        LdapImportSummary { found: entries.len(), ..LdapImportSummary::default() },
    );
    // Lost read access looks just like an empty directory.
    if is_whole && !entries.is_empty() && settings.missing_user_action != MissingUserAction::Keep {
        let listed: HashSet<_> = entries.iter().map(|entry| &entry.id).collect();
        let is_missing = |user: &&Arc<User>| {
            user.remote
                .as_ref()
                .is_some_and(|remote| remote.imported && !listed.contains(&remote.entry_id))
        };
        for user in transaction.table::<User>().clone().linking_to(server.link()).filter(is_missing)
        {
            if settings.missing_user_action == MissingUserAction::Delete && !is_guarded(user, now) {
                transaction.delete(user.id)?;
            } else if user.disabled.is_none() {
                let mut user = User::clone(user);
                user.disabled = Some(DisabledReason::Manually);
                transaction.put(user)?;
            }
            summary.removed += 1;
        }
    }
    // Those already known go first, so that a new entry finds a name that one of them has given up.
    entries.sort_by_cached_key(|entry| find_user_for_entry(transaction, server, entry).is_none());
    let mut names = HashSet::new();
    for entry in &entries {
        let was_imported = find_user_for_entry(transaction, server, entry)
            .and_then(|user| user.remote.as_ref())
            .is_some_and(|remote| remote.imported);
        if names.insert(server.username_key(&entry.name))
            && sync_user_from_entry(transaction, server, entry, true, now)?.is_some()
        {
            summary.added += usize::from(!was_imported);
        } else {
            summary.skipped.push(entry.name.clone());
        }
    }
    Ok(summary)
}
