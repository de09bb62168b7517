//! Who is in which group.

use std::collections::BTreeSet;

use crate::model::{Group, Id, Link, Membership, TacacsPolicy, Timestamp, User};
use crate::store::{Invalid, Transaction};

pub fn add_member(
    transaction: &mut Transaction,
    membership: Membership,
) -> Result<Id<Membership>, Invalid> {
    if transaction.groups_of(membership.user).contains(&membership.group) {
        return Err(Invalid::field("user", "This user is already in that group."));
    }
    transaction.put(membership)
}

/// Unless that would let any of its members in where they are now refused.
pub fn delete(transaction: &mut Transaction, group: &Group, now: Timestamp) -> Result<(), Invalid> {
    let link = group.id.link();
    // A TACACS+ policy is chosen by group, so they must not fall to a later one.
    for policy in transaction.table::<TacacsPolicy>().linked(link) {
        super::devices::check_is_last(transaction, &**policy)?;
    }
    let has_members = transaction.table::<Membership>().linked(link).next().is_some()
        || transaction.table::<User>().linked(link).next().is_some();
    if has_members && group.usage_profile.is_some() {
        return Err(Invalid::new(format!(
            "The members of \"{}\" would lose their usage limits. Clear its usage_profile first.",
            group.name
        )));
    }
    super::passwords::delete_reviving_none(transaction, group.id, vec![group.id], now)
}

/// Makes `groups` the only ones that `user` is in.
pub fn set_groups(
    transaction: &mut Transaction,
    user: Id<User>,
    groups: &[Id<Group>],
) -> Result<(), Invalid> {
    let wanted = groups.iter().map(|group| (*group, user));
    replace(transaction, user.link(), wanted.collect())
}

/// Makes `users` the whole membership.
pub fn set_members(
    transaction: &mut Transaction,
    group: Id<Group>,
    users: &[Id<User>],
) -> Result<(), Invalid> {
    replace(transaction, group.link(), users.iter().map(|user| (group, *user)).collect())
}

/// A membership that stays keeps its id.
fn replace(
    transaction: &mut Transaction,
    of: Link,
    mut joining: BTreeSet<(Id<Group>, Id<User>)>,
) -> Result<(), Invalid> {
    let current = transaction.table::<Membership>().linked(of);
    let leaving: Vec<_> =
        current.filter(|row| !joining.remove(&(row.group, row.user))).map(|row| row.id).collect();
    leaving.into_iter().try_for_each(|id| transaction.delete(id))?;
    joining.into_iter().try_for_each(|(group, user)| {
        transaction.put(Membership { id: Id::default(), group, user }).map(drop)
    })
}
