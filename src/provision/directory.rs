//! Keeps the records of remote users true to their servers.

use std::collections::HashSet;
use std::sync::Arc;

use crate::audit::{Audit, Event, Outcome, Protocol};
use crate::model::{
    Detail, Disabled, Id, LdapServer, Missing, RadiusServer, Reason, Remote, Server, Timestamp,
    User, fold_name,
};
use crate::remote::Courier;
use crate::remote::ldap::Entry;
use crate::store::{Invalid, Snapshot, Store, Transaction, Unavailable};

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
    let fixed: &[_] = if user.has_second_factor() { &[Detail::Email, Detail::Mobile] } else { &[] };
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
fn is_guarded(user: &User, now: Timestamp) -> bool {
    user.has_second_factor() || !user.is_enabled(now) || user.state.lock().disabled.is_some()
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
