//! Keeps the records of remote users true to their servers.

use std::sync::Arc;

use crate::model::{Detail, Id, RadiusServer, Remote, Server, Timestamp, User, fold_name};
use crate::remote::ldap::Entry;
use crate::store::{Invalid, Snapshot, Transaction};

pub fn find<'a>(view: &'a Snapshot, server: Server, entry: &Entry) -> Option<&'a Arc<User>> {
    view.table::<User>().find(&server.key(&entry.id))
}

/// Whether a login can go ahead with the record as it is.
pub fn is_current(user: &User, entry: &Entry) -> bool {
    user.remote.as_ref().is_some_and(|remote| {
        (&user.name, &remote.dn, &remote.mapped_groups, remote.displaced)
            == (&entry.name, &entry.dn, &entry.groups, false)
    })
}

/// Makes or updates the entry's record. Returns `None` if it is new, and its name is that of a user
/// with a second factor or a lock: a rebuilt directory has all new entries, and they would get past
/// both.
pub fn adopt(
    transaction: &mut Transaction,
    server: Server,
    entry: &Entry,
    importing: bool,
    now: Timestamp,
) -> Result<Option<Id<User>>, Invalid> {
    let old = find(transaction, server, entry).cloned();
    // The index of names may be older than this transaction's changes.
    let holder = transaction
        .remote_account(server, &entry.name)
        .and_then(|account| transaction.get(account.user.id));
    let holder = holder.filter(|holder| {
        server.name_key(&holder.name) == server.name_key(&entry.name)
            && old.as_ref().is_none_or(|old| old.id != holder.id)
    });
    if let Some(mut holder) = holder.map(|holder| User::clone(holder)) {
        if old.is_none() && is_guarded(&holder, now) {
            return Ok(None);
        }
        holder.remote.iter_mut().for_each(|remote| remote.displaced = true);
        transaction.put(holder)?;
    }
    let mut user = old.as_deref().cloned().unwrap_or_else(|| blank(server, entry.id.clone(), now));
    let mut changed = !is_current(&user, entry);
    // Whoever knows the password can often edit the entry, and must not redirect codes or links.
    let fixed: &[_] =
        if needs_more_than_a_password(&user) { &[Detail::Email, Detail::Mobile] } else { &[] };
    for (detail, value) in entry.details.iter().filter(|_| importing || old.is_none()) {
        if !fixed.contains(detail) && user.detail(*detail) != value {
            user.set_detail(*detail, value);
            changed = true;
        }
    }
    user.name.clone_from(&entry.name);
    if let Some(remote) = &mut user.remote {
        changed |= importing && !std::mem::replace(&mut remote.imported, true);
        (remote.dn, remote.mapped_groups, remote.displaced) =
            (entry.dn.clone(), entry.groups.clone(), false);
    }
    if changed { transaction.put(user).map(Some) } else { Ok(Some(user.id)) }
}

/// Without the record, a password alone would let its user in.
pub(super) fn is_guarded(user: &User, now: Timestamp) -> bool {
    needs_more_than_a_password(user)
        || !user.is_enabled(now)
        || user.state.lock().disabled.is_some()
}

fn needs_more_than_a_password(user: &User) -> bool {
    user.has_second_factor() || user.fido
}

fn blank(server: Server, entry: String, now: Timestamp) -> User {
    let mut user = User::default();
    (user.remote, user.activated_at) = (Some(Box::new(Remote::new(server, entry))), now);
    user
}

/// Not yet stored, nor imported.
pub fn radius_user(server: &RadiusServer, name: &str, now: Timestamp) -> User {
    let mut user = blank(Server::Radius(server.id), fold_name(name).into(), now);
    user.name = name.into();
    user.remote.iter_mut().for_each(|remote| remote.mapped_groups.clone_from(&server.groups));
    user
}

pub fn save_radius_server(
    transaction: &mut Transaction,
    server: RadiusServer,
) -> Result<Id<RadiusServer>, Invalid> {
    let (groups, id) = (server.groups.clone(), transaction.put(server)?);
    for user in transaction.table::<User>().clone().linked(id.link()) {
        if user.remote.as_ref().is_some_and(|remote| remote.mapped_groups != groups) {
            let mut user = User::clone(user);
            user.remote.iter_mut().for_each(|remote| remote.mapped_groups.clone_from(&groups));
            transaction.put(user)?;
        }
    }
    Ok(id)
}
