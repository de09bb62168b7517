//! Makes sure that deleting a remote user's record never lets them in more easily.
//!
//! A record that restricts its user leaves a [`DeletedRemoteUser`] behind. While that exists, a
//! login makes no new record. An import or an administrator may make one, which takes over the
//! restrictions. An administrator lets the user start afresh by deleting what was left behind.

use std::sync::Arc;

use crate::model::{
    AccountStatus, ContactDetails, DeletedRemoteName, DeletedRemoteUser, DisabledReason, Id,
    RemoteIdentity, RemoteServer, Timestamp, User, UserRestrictions,
};
use crate::store::{Snapshot, Transaction, ValidationError};

/// Deletes the record of an LDAP or RADIUS user, and remembers any restrictions that it had.
pub fn delete_remote_user(
    transaction: &mut Transaction,
    user: &User,
    now: Timestamp,
) -> Result<(), ValidationError> {
    remember(transaction, user, now)?;
    transaction.delete(user.id)
}

/// Remembers the restrictions of a server's users, present and deleted, before the server is
/// deleted. The same server may be added again under any name and address, so from now on they
/// apply to every server of its kind.
pub(super) fn outlive_server(
    transaction: &mut Transaction,
    server: RemoteServer,
    now: Timestamp,
) -> Result<(), ValidationError> {
    // Each loop reads a copy of the snapshot, because it changes the transaction as it goes.
    let view = Snapshot::clone(transaction);
    for user in view.table::<User>().linking_to(server.link()) {
        remember(transaction, user, now)?;
    }
    let view = Snapshot::clone(transaction);
    for deleted in view.table::<DeletedRemoteUser>().linking_to(server.link()) {
        let holds_name = find_name(&view, deleted).is_some();
        let moved = DeletedRemoteUser {
            server: server.any_of_same_kind(),
            ..DeletedRemoteUser::clone(deleted)
        };
        transaction.delete(deleted.id)?;
        let id = put_combined(transaction, moved)?;
        if holds_name {
            hold_name(transaction, id, server.any_of_same_kind().username_key(&deleted.name))?;
        }
    }
    Ok(())
}

fn remember(
    transaction: &mut Transaction,
    user: &User,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let restrictions = restrictions_of(transaction, user, now);
    if !restrictions.are_in_force(now) && !is_refused_successor(transaction, user, now) {
        return Ok(());
    }
    let Some(remote) = &user.remote else {
        return Ok(());
    };
    let deleted = DeletedRemoteUser {
        server: remote.server,
        server_name: transaction.remote_server_name(remote.server).into(),
        entry_id: remote.entry_id.clone(),
        name: user.name.clone(),
        deleted_at: now,
        restrictions,
        contact_details: keeps_contact_details(transaction, user).then(|| ContactDetails::of(user)),
        enable_secret: user.enable_secret.clone(),
        ..DeletedRemoteUser::default()
    };
    let id = put_combined(transaction, deleted)?;
    // If another entry is known to have the name, this deletion is what hands the name over.
    // That entry then gets in with its password alone, and only the old entry stays refused.
    if !remote.is_name_reassigned && !remote.is_name_contested {
        hold_name(transaction, id, remote.server.username_key(&user.name))?;
    }
    Ok(())
}

fn restrictions_of(view: &Snapshot, user: &User, now: Timestamp) -> UserRestrictions {
    let mut restrictions = UserRestrictions {
        had_second_factor: user.uses_mfa(),
        had_enable_secret: user.enable_secret.is_some(),
        disabled: user.disabled,
        is_locked: user.is_locked,
        expires_at: user.expires_at,
        locked_until: None,
    };
    let Some(account) = view.account_for_user(user) else {
        return restrictions;
    };
    match account.status_ignoring_password_expiry(&account.copy_state(), now) {
        AccountStatus::LockedUntil(until) => restrictions.locked_until = Some(until),
        // The familiar sources go with the record, so every source will be unfamiliar.
        AccountStatus::LockedForUnfamiliarSources => {
            restrictions.disabled = Some(DisabledReason::FailedAttempts);
        }
        // The record's own fields already say these.
        AccountStatus::Active
        | AccountStatus::LockedByAdmin
        | AccountStatus::Disabled(DisabledReason::AccountExpiry) => {}
        AccountStatus::Disabled(reason) => restrictions.disabled = Some(reason),
    }
    restrictions
}

/// Stores `deleted` in place of any earlier deletion of the same entry, whose restrictions it keeps.
fn put_combined(
    transaction: &mut Transaction,
    mut deleted: DeletedRemoteUser,
) -> Result<Id<DeletedRemoteUser>, ValidationError> {
    let key = deleted.server.entry_key(&deleted.entry_id);
    deleted.id = Id::default();
    if let Some(earlier) = transaction.table::<DeletedRemoteUser>().find_by_key(&key) {
        deleted.id = earlier.id;
        deleted.restrictions = deleted.restrictions.combined_with(earlier.restrictions);
        if deleted.enable_secret.is_none() {
            deleted.enable_secret.clone_from(&earlier.enable_secret);
        }
        if deleted.contact_details.is_none() {
            deleted.contact_details.clone_from(&earlier.contact_details);
        }
    }
    transaction.put(deleted)
}

fn hold_name(
    transaction: &mut Transaction,
    user: Id<DeletedRemoteUser>,
    key: String,
) -> Result<(), ValidationError> {
    let earlier = transaction.table::<DeletedRemoteName>().find_by_key(&key);
    let id = earlier.map(|earlier| earlier.id).unwrap_or_default();
    transaction.put(DeletedRemoteName { id, key, user })?;
    Ok(())
}

fn find_name(view: &Snapshot, deleted: &DeletedRemoteUser) -> Option<Id<DeletedRemoteName>> {
    view.table::<DeletedRemoteName>().linking_to(deleted.id.link()).next().map(|name| name.id)
}

/// Returns true if `deleted` keeps out whoever has its name, and not only its own directory entry.
pub fn covers_name(view: &Snapshot, deleted: &DeletedRemoteUser) -> bool {
    deleted.successor.is_some() || find_name(view, deleted).is_some()
}

/// Returns true if the directory must not change the user's address or number. Whoever knows the
/// password can often edit the entry, and must not redirect codes or activation links.
pub(super) fn keeps_contact_details(view: &Snapshot, user: &User) -> bool {
    let mut predecessors = view.table::<DeletedRemoteUser>().linking_to(user.id.link());
    user.uses_mfa() || predecessors.any(|deleted| deleted.restrictions.had_second_factor)
}

/// Returns true if a login must not make a record for this directory entry.
pub fn refuses_entry(
    view: &Snapshot,
    server: RemoteServer,
    entry_id: &str,
    name: &str,
    now: Timestamp,
) -> bool {
    find_by_entry(view, server, entry_id, now).is_some() || refuses_name(view, server, name, now)
}

/// Returns true if a login must not make a record for this name.
pub fn refuses_name(view: &Snapshot, server: RemoteServer, name: &str, now: Timestamp) -> bool {
    let is_deleted = |name| find_by_name(view, server, name, now).is_some();
    match server {
        RemoteServer::Ldap(_) => is_deleted(name),
        // A RADIUS server may well take `ann@anything` for `ann`.
        RemoteServer::Radius(_) => {
            is_deleted(name) || name.split_once('@').is_some_and(|(bare, _)| is_deleted(bare))
        }
    }
}

/// Returns true if a deleted record keeps out `user`, who may have no record of their own yet.
pub fn refuses_user(view: &Snapshot, user: &User, now: Timestamp) -> bool {
    match user.remote_server() {
        Some(server) if user.id.is_new() => refuses_name(view, server, &user.name, now),
        _ => is_refused_successor(view, user, now),
    }
}

/// Returns true if `user` has replaced a deleted record, and is still kept out by what that had.
pub fn is_refused_successor(view: &Snapshot, user: &User, now: Timestamp) -> bool {
    let mut predecessors = view.table::<DeletedRemoteUser>().linking_to(user.id.link());
    predecessors.any(|deleted| deleted.restrictions.refuse_successor(user, now))
}

fn find_by_entry<'a>(
    view: &'a Snapshot,
    server: RemoteServer,
    entry_id: &str,
    now: Timestamp,
) -> Option<&'a Arc<DeletedRemoteUser>> {
    let table = view.table::<DeletedRemoteUser>();
    [server, server.any_of_same_kind()]
        .into_iter()
        .filter_map(|server| table.find_by_key(&server.entry_key(entry_id)))
        .find(|deleted| deleted.restrictions.are_in_force(now))
}

fn find_by_name<'a>(
    view: &'a Snapshot,
    server: RemoteServer,
    name: &str,
    now: Timestamp,
) -> Option<&'a Arc<DeletedRemoteUser>> {
    let names = view.table::<DeletedRemoteName>();
    [server, server.any_of_same_kind()]
        .into_iter()
        .filter_map(|server| names.find_by_key(&server.username_key(name)))
        .filter_map(|name| view.get(name.user))
        .find(|deleted| deleted.restrictions.are_in_force(now))
}

/// Passes the restrictions of a deleted record on to the one that has just been stored in its place.
/// A user who had no such record is left as they are.
pub fn restrict_new_record(
    transaction: &mut Transaction,
    id: Id<User>,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let Some(user) = transaction.get(id).cloned() else { return Ok(()) };
    let Some(remote) = &user.remote else { return Ok(()) };
    forget_lapsed(transaction, remote, &user.name, now)?;
    let same_entry = find_by_entry(transaction, remote.server, &remote.entry_id, now);
    let same_name = find_by_name(transaction, remote.server, &user.name, now);
    let Some(deleted) = same_entry.or(same_name).cloned() else {
        return Ok(());
    };
    if same_entry.is_some() {
        transaction.delete(deleted.id)?;
    } else if let Some(name) = find_name(transaction, &deleted) {
        // The deleted user's own entry may still exist under another name, so it stays refused.
        transaction.delete(name)?;
    }

    let restrictions = deleted.restrictions;
    let mut restricted_user = User::clone(&user);
    restricted_user.disabled = user.disabled.or(restrictions.disabled);
    restricted_user.is_locked |= restrictions.is_locked;
    restricted_user.expires_at = user.expires_at.or(restrictions.expires_at);
    if user.enable_secret.is_none() {
        restricted_user.enable_secret.clone_from(&deleted.enable_secret);
    }
    if let Some(contact_details) = &deleted.contact_details {
        contact_details.restore(&mut restricted_user);
    }
    transaction.put(restricted_user)?;

    if restrictions.refuse_successor(&user, now) {
        let remaining = DeletedRemoteUser {
            id: Id::default(),
            server: remote.server,
            server_name: transaction.remote_server_name(remote.server).into(),
            entry_id: remote.entry_id.clone(),
            name: user.name.clone(),
            deleted_at: deleted.deleted_at,
            restrictions: UserRestrictions {
                had_second_factor: restrictions.had_second_factor,
                locked_until: restrictions.locked_until,
                ..UserRestrictions::default()
            },
            successor: Some(id),
            // The successor holds them from now on.
            contact_details: None,
            enable_secret: None,
        };
        put_combined(transaction, remaining)?;
    }
    Ok(())
}

/// Forgets the deleted records with this entry or name whose only restriction, a timed lock, is over.
fn forget_lapsed(
    transaction: &mut Transaction,
    remote: &RemoteIdentity,
    name: &str,
    now: Timestamp,
) -> Result<(), ValidationError> {
    for server in [remote.server, remote.server.any_of_same_kind()] {
        let users = transaction.table::<DeletedRemoteUser>();
        let names = transaction.table::<DeletedRemoteName>();
        let same_entry = users.find_by_key(&server.entry_key(&remote.entry_id)).cloned();
        let held_name = names.find_by_key(&server.username_key(name));
        let same_name = held_name.and_then(|held_name| transaction.get(held_name.user)).cloned();
        for deleted in same_entry.into_iter().chain(same_name) {
            if !deleted.restrictions.are_in_force(now) {
                transaction.delete(deleted.id)?;
            }
        }
    }
    Ok(())
}

/// Forgets the deleted record that a user replaced, once it no longer keeps them out.
pub fn forget_if_satisfied(
    transaction: &mut Transaction,
    id: Id<User>,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let predecessor = transaction.table::<DeletedRemoteUser>().linking_to(id.link()).next();
    if let Some(deleted) = predecessor.cloned()
        && let Some(user) = transaction.get(id)
        && !deleted.restrictions.refuse_successor(user, now)
    {
        transaction.delete(deleted.id)?;
    }
    Ok(())
}
