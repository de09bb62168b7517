//! Keeps the records of remote users true to their servers.

use std::sync::Arc;

use crate::model::{
    Id, ProfileField, RadiusServer, RemoteIdentity, RemoteServer, Timestamp, User,
    normalize_username,
};
use crate::remote::ldap::LdapUserEntry;
use crate::store::{Snapshot, Transaction, ValidationError};

pub fn find_user_for_entry<'a>(
    view: &'a Snapshot,
    server: RemoteServer,
    entry: &LdapUserEntry,
) -> Option<&'a Arc<User>> {
    view.table::<User>().find_by_key(&server.entry_key(&entry.id))
}

/// Whether a login can go ahead with the record as it is.
pub fn is_in_sync(user: &User, entry: &LdapUserEntry) -> bool {
    user.remote.as_ref().is_some_and(|remote| {
        (&user.name, &remote.dn, &remote.mapped_groups, remote.is_name_reassigned)
            == (&entry.name, &entry.dn, &entry.groups, false)
    })
}

/// Makes or updates the entry's record. Returns `None` if it is new, and its name is that of a user
/// with a second factor or a lock: a rebuilt directory has all new entries, and they would get past
/// both.
pub fn sync_user_from_entry(
    transaction: &mut Transaction,
    server: RemoteServer,
    entry: &LdapUserEntry,
    importing: bool,
    now: Timestamp,
) -> Result<Option<Id<User>>, ValidationError> {
    let old = find_user_for_entry(transaction, server, entry).cloned();
    // The index of names may be older than this transaction's changes.
    let holder = transaction
        .remote_account(server, &entry.name)
        .and_then(|account| transaction.get(account.user.id));
    let holder = holder.filter(|holder| {
        server.username_key(&holder.name) == server.username_key(&entry.name)
            && old.as_ref().is_none_or(|old| old.id != holder.id)
    });
    if let Some(mut holder) = holder.map(|holder| User::clone(holder)) {
        if old.is_none() && is_guarded(&holder, now) {
            return Ok(None);
        }
        holder.remote.iter_mut().for_each(|remote| remote.is_name_reassigned = true);
        transaction.put(holder)?;
    }
    let mut user = old.as_deref().cloned().unwrap_or_else(|| blank(server, entry.id.clone(), now));
    let mut changed = !is_in_sync(&user, entry);
    // Whoever knows the password can often edit the entry, and must not redirect codes or links.
    let fixed: &[_] = if needs_more_than_a_password(&user) {
        &[ProfileField::Email, ProfileField::Mobile]
    } else {
        &[]
    };
    for (detail, value) in entry.details.iter().filter(|_| importing || old.is_none()) {
        if !fixed.contains(detail) && user.profile_field(*detail) != value {
            user.set_profile_field(*detail, value);
            changed = true;
        }
    }
    user.name.clone_from(&entry.name);
    if let Some(remote) = &mut user.remote {
        changed |= importing && !std::mem::replace(&mut remote.imported, true);
        (remote.dn, remote.mapped_groups, remote.is_name_reassigned) =
            (entry.dn.clone(), entry.groups.clone(), false);
    }
    if changed { transaction.put(user).map(Some) } else { Ok(Some(user.id)) }
}

/// Without the record, a password alone would let its user in.
pub(in crate::provision) fn is_guarded(user: &User, now: Timestamp) -> bool {
    needs_more_than_a_password(user)
        || !user.is_enabled(now)
        || user.state.lock().disabled.is_some()
}

fn needs_more_than_a_password(user: &User) -> bool {
    user.has_second_factor() || user.fido
}

fn blank(server: RemoteServer, entry: String, now: Timestamp) -> User {
    let mut user = User::default();
    (user.remote, user.activated_at) = (Some(Box::new(RemoteIdentity::new(server, entry))), now);
    user
}

/// Not yet stored, nor imported.
pub fn new_radius_user(server: &RadiusServer, name: &str, now: Timestamp) -> User {
    let mut user = blank(RemoteServer::Radius(server.id), normalize_username(name).into(), now);
    user.name = name.into();
    user.remote.iter_mut().for_each(|remote| remote.mapped_groups.clone_from(&server.groups));
    user
}

pub fn save_radius_server(
    transaction: &mut Transaction,
    server: RadiusServer,
) -> Result<Id<RadiusServer>, ValidationError> {
    let (groups, id) = (server.groups.clone(), transaction.put(server)?);
    for user in transaction.table::<User>().clone().linking_to(id.link()) {
        if user.remote.as_ref().is_some_and(|remote| remote.mapped_groups != groups) {
            let mut user = User::clone(user);
            user.remote.iter_mut().for_each(|remote| remote.mapped_groups.clone_from(&groups));
            transaction.put(user)?;
        }
    }
    Ok(id)
}
