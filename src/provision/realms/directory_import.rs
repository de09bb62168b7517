//! Imports the users of an LDAP directory, either all of them or a few by name.

use std::collections::HashSet;
use std::sync::Arc;

use super::deleted_users::delete_remote_user;
use super::directory::{SyncTrigger, find_user_for_entry, has_local_restrictions, sync_user};
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::model::{
    DisabledReason, LdapImportRun, LdapServer, MissingUserAction, Reason, RemoteServer, Timestamp,
    User,
};
use crate::remote::OutboundClients;
use crate::remote::ldap::{DirectoryAccountState, DirectoryName, LdapError, LdapUserEntry};
use crate::store::{Snapshot, Store, StoreUnavailable, Transaction, ValidationError};

#[derive(Debug, thiserror::Error)]
pub enum LdapImportError {
    #[error("The directory failed, so nothing was changed: {0}")]
    Directory(#[from] LdapError),
    #[error(transparent)]
    Invalid(#[from] ValidationError),
    #[error(transparent)]
    Store(#[from] StoreUnavailable),
}

#[derive(Default)]
pub struct LdapImportSummary {
    /// The number of entries that the directory returned.
    pub found: usize,
    /// The number of users who had not been imported before.
    pub added: usize,
    /// The number of missing users who are now disabled or deleted.
    pub removed: usize,
    /// The names that [`sync_user`] refused, or that an earlier entry of this import has too.
    pub skipped: Vec<String>,
    /// The users whose mobile number was left out, because it is not surely an international one.
    pub skipped_mobile_numbers: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ImportScope {
    /// Every user is listed, so a user who is not has left the directory.
    WholeDirectory,
    NamedUsers,
}

/// Imports the users in `names`, or every user if `names` is empty. Records the result as an event.
pub async fn import_users(
    store: &Arc<Store>,
    outbound: &OutboundClients,
    audit: &Audit,
    server: Arc<LdapServer>,
    names: &[String],
) -> Result<LdapImportSummary, LdapImportError> {
    let now = Timestamp::now();
    let scope =
        if names.is_empty() { ImportScope::WholeDirectory } else { ImportScope::NamedUsers };

    let result = match fetch_entries(&store.snapshot(), outbound, &server, names).await {
        Ok(entries) => {
            let server = server.clone();
            let write = move |transaction: &mut Transaction| {
                apply_entries(transaction, &server, entries, scope, now)
            };
            store.write_async(write).await
        }
        Err(error) => Err(error),
    };

    let detail = describe_result(&result);
    let event = match result {
        Ok(_) => Event::new(now, Protocol::System, EventOutcome::Change, Reason::Imported),
        Err(_) => Event::new(now, Protocol::System, EventOutcome::Error, Reason::ImportFailed),
    };
    audit.record(&Event { client: &server.name, detail: &detail, ..event });

    let save_last_import = move |transaction: &mut Transaction| {
        if scope == ImportScope::WholeDirectory
            && let Some(current) = transaction.get(server.id)
        {
            let last_import = Some(LdapImportRun { started_at: now, outcome: detail });
            transaction.put(LdapServer { last_import, ..LdapServer::clone(current) })?;
        }
        Ok::<_, LdapImportError>(())
    };
    store.write_async(save_last_import).await?;
    result
}

fn describe_result(result: &Result<LdapImportSummary, LdapImportError>) -> String {
    match result {
        Ok(LdapImportSummary { found, added, removed, skipped, skipped_mobile_numbers }) => {
            let skipped = skipped.len();
            let users =
                format!("Found {found} users: {added} new, {removed} missing, {skipped} skipped.");
            match skipped_mobile_numbers.len() {
                0 => users,
                count => format!("{users} Mobile numbers that could not be read: {count}."),
            }
        }
        Err(error) => error.to_string(),
    }
}

async fn fetch_entries(
    view: &Snapshot,
    outbound: &OutboundClients,
    server: &Arc<LdapServer>,
    names: &[String],
) -> Result<Vec<LdapUserEntry>, LdapImportError> {
    if names.is_empty() {
        return Ok(outbound.ldap.list_all_users(view, server).await?);
    }
    let mut entries = Vec::new();
    for name in names {
        let (entry, connection) =
            outbound.ldap.look_up_user(view, server, DirectoryName::Account(name)).await?;
        connection.return_to_pool();
        let Some(entry) = entry else {
            let message = format!("The directory has no \"{name}\".");
            return Err(ValidationError::for_field("usernames", message).into());
        };
        if entry.state == DirectoryAccountState::Disabled && !server.enabled_filter().is_empty() {
            let message = format!("\"{name}\" is disabled in the directory.");
            return Err(ValidationError::for_field("usernames", message).into());
        }
        entries.push(entry);
    }
    Ok(entries)
}

/// Stores the entries that were fetched with the settings in `server`.
pub(super) fn apply_entries(
    transaction: &mut Transaction,
    server: &LdapServer,
    mut entries: Vec<LdapUserEntry>,
    scope: ImportScope,
    now: Timestamp,
) -> Result<LdapImportSummary, LdapImportError> {
    if transaction.get(server.id).is_none_or(|current| current.modified_at != server.modified_at) {
        return Err(ValidationError::new("The server was changed meanwhile. Try again.").into());
    }
    let mut summary = LdapImportSummary { found: entries.len(), ..LdapImportSummary::default() };
    // Lost read access looks just like an empty directory, so an empty result removes nobody.
    if scope == ImportScope::WholeDirectory && !entries.is_empty() {
        summary.removed = remove_missing_users(transaction, server, &entries, now)?;
    }

    let source = RemoteServer::Ldap(server.id);
    // Known users go first, so that a new entry can take a name that one of them has given up.
    entries.sort_by_cached_key(|entry| find_user_for_entry(transaction, source, entry).is_none());
    let mut seen_names = HashSet::new();
    for entry in &entries {
        let was_imported = find_user_for_entry(transaction, source, entry)
            .and_then(|user| user.remote.as_ref())
            .is_some_and(|remote| remote.imported);
        let is_duplicate = !seen_names.insert(source.username_key(&entry.name));
        if is_duplicate
            || sync_user(transaction, source, entry, SyncTrigger::Import, now)?.is_none()
        {
            summary.skipped.push(entry.name.clone());
        } else if !was_imported {
            summary.added += 1;
        }
        if entry.has_unusable_mobile {
            summary.skipped_mobile_numbers.push(entry.name.clone());
        }
    }
    Ok(summary)
}

/// Disables or deletes the imported users who are not among `entries`, as the server's settings ask.
/// Returns how many such users there are.
fn remove_missing_users(
    transaction: &mut Transaction,
    server: &LdapServer,
    entries: &[LdapUserEntry],
    now: Timestamp,
) -> Result<usize, ValidationError> {
    if server.missing_user_action == MissingUserAction::Keep {
        return Ok(0);
    }
    let listed_ids: HashSet<_> = entries.iter().map(|entry| &entry.id).collect();
    // The loop reads a copy of the table, because it changes the table as it goes.
    let users = transaction.table::<User>().clone();
    let mut missing_count = 0;
    for user in users.linking_to(server.id.link()) {
        let is_missing = (user.remote.as_ref())
            .is_some_and(|remote| remote.imported && !listed_ids.contains(&remote.entry_id));
        if !is_missing {
            continue;
        }
        missing_count += 1;
        // A record with a second factor or a lock is only disabled, so that the user still has
        // their token if the entry comes back.
        if server.missing_user_action == MissingUserAction::Delete
            && !has_local_restrictions(user, now)
        {
            delete_remote_user(transaction, user, now)?;
        } else if user.disabled.is_none() {
            let mut user = User::clone(user);
            user.disabled = Some(DisabledReason::Manually);
            transaction.put(user)?;
        }
    }
    Ok(missing_count)
}
