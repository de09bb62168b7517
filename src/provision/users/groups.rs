//! Changes group memberships, and deletes groups.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::membership_expiry;
use super::password_policies::delete_unless_expired_password_revives;
use crate::model::{
    Group, Id, Link, Membership, MembershipExpiry, PermissionArea, Permissions, Timestamp, User,
};
use crate::provision::policies::access::check_nobody_falls_through;
use crate::store::{Snapshot, Transaction, ValidationError};

/// Groups grant access, so the permission to change a user or a remote server is not enough to
/// change who is in one.
pub fn check_may_change_groups(caller_permissions: Permissions) -> Result<(), ValidationError> {
    if caller_permissions.contains(Permissions::change(PermissionArea::Groups)) {
        return Ok(());
    }
    Err(ValidationError::forbidden("This needs the permission change_usergroups."))
}

/// Returns true if two lists name the same groups, in any order.
pub fn are_same_groups(first: &[Id<Group>], second: &[Id<Group>]) -> bool {
    BTreeSet::from_iter(first) == BTreeSet::from_iter(second)
}

/// Adds a user to a group that they are not yet in, or changes when a membership expires.
pub fn save_membership(
    transaction: &mut Transaction,
    membership: Membership,
    now: Timestamp,
) -> Result<Id<Membership>, ValidationError> {
    let Membership { id, group, user, .. } = membership;
    if id.is_new() && transaction.groups_for_user(user, now).contains(&group) {
        return Err(ValidationError::for_field("user", "This user is already in that group."));
    }
    if transaction.get(id).is_some_and(|stored| stored.has_expired(now)) {
        return Err(ValidationError::new("This membership has expired. Add a new one."));
    }
    if membership.expiry.is_some() {
        check_temporary_limit(transaction, &membership, now)?;
    }
    membership_expiry::forget(transaction, group, user)?;
    transaction.put(membership)
}

/// Takes a user out of a group. A temporary membership is remembered as if it had expired, so that
/// an older list of members cannot bring it back as a permanent one.
pub fn delete_membership(
    transaction: &mut Transaction,
    membership: &Membership,
    now: Timestamp,
) -> Result<(), ValidationError> {
    if membership.expiry.is_some() {
        membership_expiry::remember(transaction, membership, now)?;
    }
    transaction.delete(membership.id)
}

fn check_temporary_limit(
    view: &Snapshot,
    membership: &Membership,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let limit = Membership::MAX_TEMPORARY_PER_USER;
    let others = current_memberships(view, membership.user.link(), now)
        .filter(|other| other.expiry.is_some() && other.id != membership.id);
    if others.count() >= limit {
        let message = format!("A user may have at most {limit} temporary memberships.");
        return Err(ValidationError::for_field("expires_at", message));
    }
    Ok(())
}

/// Iterates over the memberships of a user or a group that have not expired.
pub fn current_memberships(
    view: &Snapshot,
    owner: Link,
    now: Timestamp,
) -> impl Iterator<Item = &Arc<Membership>> {
    let memberships = view.table::<Membership>().linking_to(owner);
    memberships.filter(move |membership| !membership.has_expired(now))
}

/// Like [`current_memberships`], but leaves out those of LDAP and RADIUS users.
pub fn local_memberships(
    view: &Snapshot,
    owner: Link,
    now: Timestamp,
) -> impl Iterator<Item = &Arc<Membership>> {
    current_memberships(view, owner, now)
        .filter(|membership| view.get(membership.user).is_some_and(|user| user.remote.is_none()))
}

/// Deletes a group, unless that would let any of its members in where they are now refused.
pub fn delete_group(
    transaction: &mut Transaction,
    group: &Group,
    now: Timestamp,
) -> Result<(), ValidationError> {
    check_nobody_falls_through(transaction, group.id.link())?;
    if group.usage_profile.is_some() && has_members(transaction, group.id) {
        return Err(ValidationError::new(format!(
            "The members of \"{}\" would lose their usage limits. Clear its usage_profile first.",
            group.name
        )));
    }
    delete_unless_expired_password_revives(transaction, group.id, &[group.id], now)
}

fn has_members(view: &Snapshot, group: Id<Group>) -> bool {
    // A remote user's record names the groups that they have without a membership.
    view.table::<Membership>().linking_to(group.link()).next().is_some()
        || view.table::<User>().linking_to(group.link()).next().is_some()
}

/// Makes `groups` the only groups that a local user is in. A membership that stays keeps its
/// expiry, unless `expiries` has another for its group.
pub fn set_user_groups(
    transaction: &mut Transaction,
    user: Id<User>,
    groups: &[Id<Group>],
    expiries: &BTreeMap<Id<Group>, MembershipExpiry>,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let wanted =
        groups.iter().map(|&group| (MembershipKey { group, user }, expiries.get(&group).copied()));
    replace_memberships(transaction, user.link(), wanted.collect(), now)
}

/// Makes `users` the only local members of `group`. A membership that stays keeps its expiry.
pub fn set_members(
    transaction: &mut Transaction,
    group: Id<Group>,
    users: &[Id<User>],
    now: Timestamp,
) -> Result<(), ValidationError> {
    let wanted = users.iter().map(|&user| (MembershipKey { group, user }, None)).collect();
    replace_memberships(transaction, group.link(), wanted, now)
}

/// A membership without its id and its expiry.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct MembershipKey {
    group: Id<Group>,
    user: Id<User>,
}

/// Makes `wanted` the only memberships of `owner`, which is a user or a group. A membership that
/// stays keeps its id, and keeps its expiry if `wanted` gives it none.
fn replace_memberships(
    transaction: &mut Transaction,
    owner: Link,
    mut wanted: BTreeMap<MembershipKey, Option<MembershipExpiry>>,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let mut to_delete = Vec::new();
    let mut to_save = Vec::new();
    for existing in local_memberships(transaction, owner, now) {
        match wanted.remove(&MembershipKey { group: existing.group, user: existing.user }) {
            None => to_delete.push(existing.clone()),
            Some(expiry @ Some(_)) if expiry != existing.expiry => {
                to_save.push(Membership { expiry, ..Membership::clone(existing) });
            }
            Some(_) => {}
        }
    }
    for membership in to_delete {
        delete_membership(transaction, &membership, now)?;
    }
    for (MembershipKey { group, user }, expiry) in wanted {
        if expiry.is_some() {
            to_save.push(Membership { expiry, ..Membership::permanent(group, user) });
        } else {
            membership_expiry::check_list_may_add(transaction, group, user, now)?;
            transaction.put(Membership::permanent(group, user))?;
        }
    }
    for membership in to_save {
        save_membership(transaction, membership, now)?;
    }
    Ok(())
}
