//! Changes group memberships, and deletes groups.

use std::collections::BTreeSet;

use super::password_policies::delete_unless_expired_password_revives;
use crate::model::{Group, Id, Link, Membership, PermissionArea, Permissions, Timestamp, User};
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

/// Adds a user to a group that they are not yet in.
pub fn add_member(
    transaction: &mut Transaction,
    membership: Membership,
) -> Result<Id<Membership>, ValidationError> {
    if transaction.groups_for_user(membership.user).contains(&membership.group) {
        return Err(ValidationError::for_field("user", "This user is already in that group."));
    }
    transaction.put(membership)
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
    // A local user joins through a membership record. A remote user's record names its groups.
    view.table::<Membership>().linking_to(group.link()).next().is_some()
        || view.table::<User>().linking_to(group.link()).next().is_some()
}

/// Makes `groups` the only groups that `user` is in.
pub fn set_user_groups(
    transaction: &mut Transaction,
    user: Id<User>,
    groups: &[Id<Group>],
) -> Result<(), ValidationError> {
    let wanted = groups.iter().map(|&group| MembershipKey { group, user }).collect();
    replace_memberships(transaction, user.link(), wanted)
}

/// Makes `users` the only members of `group`.
pub fn set_members(
    transaction: &mut Transaction,
    group: Id<Group>,
    users: &[Id<User>],
) -> Result<(), ValidationError> {
    let wanted = users.iter().map(|&user| MembershipKey { group, user }).collect();
    replace_memberships(transaction, group.link(), wanted)
}

/// A membership without its id.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct MembershipKey {
    group: Id<Group>,
    user: Id<User>,
}

/// Makes `wanted` the only memberships of `owner`, which is a user or a group. A membership that
/// stays keeps its id.
fn replace_memberships(
    transaction: &mut Transaction,
    owner: Link,
    wanted: BTreeSet<MembershipKey>,
) -> Result<(), ValidationError> {
    let mut to_add = wanted;
    let mut to_delete = Vec::new();
    for existing in transaction.table::<Membership>().linking_to(owner) {
        let is_wanted =
            to_add.remove(&MembershipKey { group: existing.group, user: existing.user });
        if !is_wanted {
            to_delete.push(existing.id);
        }
    }
    for id in to_delete {
        transaction.delete(id)?;
    }
    for MembershipKey { group, user } in to_add {
        transaction.put(Membership { id: Id::default(), group, user })?;
    }
    Ok(())
}
