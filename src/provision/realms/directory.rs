//! Keeps the local records of LDAP and RADIUS users in step with their servers.
//!
//! A remote user's record holds what the server does not: a token, a lock, failure counts. It is
//! tied to the directory entry's permanent id, so it follows the user through a change of name.

use std::sync::Arc;

use super::deleted_users;
use crate::model::{
    Id, ProfileField, RadiusServer, RemoteIdentity, RemoteServer, Timestamp, User,
    normalize_username,
};
use crate::remote::ldap::LdapUserEntry;
use crate::store::{Snapshot, Transaction, ValidationError};

/// The occasion on which a record is synced with its directory entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SyncTrigger {
    /// The user is logging in. Profile fields are copied only into a new record.
    Login,
    /// The directory is being imported. Profile fields are copied, and the record is marked as
    /// imported.
    Import,
}

pub fn find_user_for_entry<'a>(
    view: &'a Snapshot,
    server: RemoteServer,
    entry: &LdapUserEntry,
) -> Option<&'a Arc<User>> {
    view.table::<User>().find_by_key(&server.entry_key(&entry.id))
}

/// Returns true if the record has the entry's names, DN and groups, so that a login needs no write.
pub fn is_in_sync(user: &User, entry: &LdapUserEntry) -> bool {
    let Some(remote) = &user.remote else {
        return false;
    };
    user.name == entry.name
        && remote.dn == entry.dn
        && remote.principal_name == entry.principal_name
        && remote.mapped_groups == entry.groups
        && !remote.is_name_reassigned
        && !remote.is_name_contested
}

/// Creates or updates the record of a directory entry, and returns its id.
///
/// Returns `None`, and makes no record, if the entry is new and has the name of a user with a second
/// factor or a lock. When a directory is rebuilt, every entry gets a new id and so looks new. A
/// fresh record would then let each user in without their second factor, or despite their lock.
pub fn sync_user(
    transaction: &mut Transaction,
    server: RemoteServer,
    entry: &LdapUserEntry,
    trigger: SyncTrigger,
    now: Timestamp,
) -> Result<Option<Id<User>>, ValidationError> {
    let existing = find_user_for_entry(transaction, server, entry).cloned();
    let is_new = existing.is_none();
    let mut user = match existing {
        Some(existing) => User::clone(&existing),
        None => new_remote_user(server, entry.id.clone(), now),
    };

    if let Some(name_holder) = find_user_by_name(transaction, server, &entry.name)
        && name_holder.id != user.id
    {
        let is_restricted = has_local_restrictions(name_holder, now)
            || deleted_users::is_refused_successor(transaction, name_holder, now);
        if is_new && is_restricted {
            mark_name_contested(transaction, User::clone(name_holder))?;
            return Ok(None);
        }
        let mut previous_holder = User::clone(name_holder);
        if let Some(remote) = &mut previous_holder.remote {
            remote.is_name_reassigned = true;
        }
        transaction.put(previous_holder)?;
    }

    release_principal_name(transaction, server, &entry.principal_name, entry)?;

    let mut is_changed = !is_in_sync(&user, entry);
    if is_new || trigger == SyncTrigger::Import {
        is_changed |= copy_profile_fields(transaction, &mut user, entry);
    }
    user.name.clone_from(&entry.name);
    if let Some(remote) = &mut user.remote {
        if trigger == SyncTrigger::Import && !remote.imported {
            remote.imported = true;
            is_changed = true;
        }
        remote.dn = entry.dn.clone();
        remote.principal_name = entry.principal_name.clone();
        remote.mapped_groups = entry.groups.clone();
        remote.is_name_reassigned = false;
        remote.is_name_contested = false;
    }
    let id = if is_changed { transaction.put(user)? } else { user.id };
    if is_new {
        deleted_users::restrict_new_record(transaction, id, now)?;
    }
    Ok(Some(id))
}

/// Finds the record that still has a user principal name which now leads to another `entry`.
pub fn stale_holder_of_principal_name<'a>(
    view: &'a Snapshot,
    server: RemoteServer,
    principal_name: &str,
    entry: &LdapUserEntry,
) -> Option<&'a Arc<User>> {
    // The index may be older than a transaction's changes, so check the current record.
    let user = view.get(view.remote_account_by_principal_name(server, principal_name)?.user.id)?;
    let remote = user.remote.as_ref()?;
    let still_has_it =
        server.username_key(&remote.principal_name) == server.username_key(principal_name);
    if still_has_it && remote.entry_id != entry.id { Some(user) } else { None }
}

/// Takes a user principal name from any record but that of `entry`, to which it now leads.
pub fn release_principal_name(
    transaction: &mut Transaction,
    server: RemoteServer,
    principal_name: &str,
    entry: &LdapUserEntry,
) -> Result<(), ValidationError> {
    let Some(holder) = stale_holder_of_principal_name(transaction, server, principal_name, entry)
    else {
        return Ok(());
    };
    let mut holder = User::clone(holder);
    if let Some(remote) = &mut holder.remote {
        remote.principal_name.clear();
    }
    transaction.put(holder)?;
    Ok(())
}

/// Notes that a new entry is waiting for the user's name, so that deleting the user frees the name.
fn mark_name_contested(
    transaction: &mut Transaction,
    mut user: User,
) -> Result<(), ValidationError> {
    if let Some(remote) = &mut user.remote
        && !remote.is_name_contested
    {
        remote.is_name_contested = true;
        transaction.put(user)?;
    }
    Ok(())
}

fn find_user_by_name<'a>(
    view: &'a Snapshot,
    server: RemoteServer,
    name: &str,
) -> Option<&'a Arc<User>> {
    // The index of names may be older than this transaction's changes, so check the current record.
    let account = view.remote_account(server, name)?;
    let user = view.get(account.user.id)?;
    (server.username_key(&user.name) == server.username_key(name)).then_some(user)
}

/// Copies the entry's profile fields into the record. Returns true if any of them changed.
fn copy_profile_fields(view: &Snapshot, user: &mut User, entry: &LdapUserEntry) -> bool {
    let keeps_contact_details = deleted_users::keeps_contact_details(view, user);
    let mut is_changed = false;
    for (field, value) in &entry.details {
        if keeps_contact_details && matches!(field, ProfileField::Email | ProfileField::Mobile) {
            continue;
        }
        if user.profile_field(*field) != value {
            user.set_profile_field(*field, value);
            is_changed = true;
        }
    }
    is_changed
}

/// Returns true if the record demands a second factor, or keeps its user out. Without the record,
/// a password alone would let the user in.
pub(super) fn has_local_restrictions(user: &User, now: Timestamp) -> bool {
    user.uses_mfa() || !user.is_enabled(now) || user.state.lock().disabled.is_some()
}

fn new_remote_user(server: RemoteServer, entry_id: String, now: Timestamp) -> User {
    let mut user = User::default();
    user.remote = Some(Box::new(RemoteIdentity::new(server, entry_id)));
    user.activated_at = now;
    user
}

/// Builds the record of a user of an upstream RADIUS server. It is not stored, or marked as
/// imported.
pub fn new_radius_user(server: &RadiusServer, name: &str, now: Timestamp) -> User {
    // RADIUS has no permanent id for a user, so the name serves as one.
    let entry_id = normalize_username(name).into();
    let mut user = new_remote_user(RemoteServer::Radius(server.id), entry_id, now);
    user.name = name.into();
    if let Some(remote) = &mut user.remote {
        remote.mapped_groups.clone_from(&server.groups);
    }
    user
}

/// Stores an upstream RADIUS server, and moves its users into the groups that it now names.
pub fn save_radius_server(
    transaction: &mut Transaction,
    server: RadiusServer,
) -> Result<Id<RadiusServer>, ValidationError> {
    let groups = server.groups.clone();
    let server_id = transaction.put(server)?;
    let users = transaction.table::<User>().clone();
    for user in users.linking_to(server_id.link()) {
        if user.remote.as_ref().is_none_or(|remote| remote.mapped_groups == groups) {
            continue;
        }
        let mut user = User::clone(user);
        if let Some(remote) = &mut user.remote {
            remote.mapped_groups.clone_from(&groups);
        }
        transaction.put(user)?;
    }
    Ok(server_id)
}
