//! Who is in which group.

use std::collections::BTreeSet;

use crate::model::{Group, Id, Link, Membership, TacacsPolicy, Timestamp, User};
use crate::store::{Transaction, ValidationError};

pub fn add_member(
    transaction: &mut Transaction,
    membership: Membership,
) -> Result<Id<Membership>, ValidationError> {
    if transaction.groups_for_user(membership.user).contains(&membership.group) {
        return Err(ValidationError::for_field("user", "This user is already in that group."));
    }
    transaction.put(membership)
}

/// Unless that would let any of its members in where they are now refused.
pub fn delete_group(
    transaction: &mut Transaction,
    group: &Group,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let link = group.id.link();
    // A TACACS+ policy is chosen by group, so they must not fall to a later one.
    for policy in transaction.table::<TacacsPolicy>().linking_to(link) {
        crate::provision::policies::devices::check_is_last(transaction, &**policy)?;
    }
    let has_members = transaction.table::<Membership>().linking_to(link).next().is_some()
        || transaction.table::<User>().linking_to(link).next().is_some();
    if has_members && group.usage_profile.is_some() {
        return Err(ValidationError::new(format!(
            "The members of \"{}\" would lose their usage limits. Clear its usage_profile first.",
            group.name
        )));
    }
    crate::provision::users::passwords::delete_reviving_none(
        transaction,
        group.id,
        vec![group.id],
        now,
    )
}

/// Makes `groups` the only ones that `user` is in.
pub fn set_user_groups(
    transaction: &mut Transaction,
    user: Id<User>,
    groups: &[Id<Group>],
) -> Result<(), ValidationError> {
    let wanted = groups.iter().map(|group| (*group, user));
    replace(transaction, user.link(), wanted.collect())
}

/// Makes `users` the whole membership.
pub fn set_members(
    transaction: &mut Transaction,
    group: Id<Group>,
    users: &[Id<User>],
) -> Result<(), ValidationError> {
    replace(transaction, group.link(), users.iter().map(|user| (group, *user)).collect())
}

/// A membership that stays keeps its id.
fn replace(
    transaction: &mut Transaction,
    of: Link,
    mut joining: BTreeSet<(Id<Group>, Id<User>)>,
) -> Result<(), ValidationError> {
    let current = transaction.table::<Membership>().linking_to(of);
    let leaving: Vec<_> =
        current.filter(|row| !joining.remove(&(row.group, row.user))).map(|row| row.id).collect();
    leaving.into_iter().try_for_each(|id| transaction.delete(id))?;
    joining.into_iter().try_for_each(|(group, user)| {
        transaction.put(Membership { id: Id::default(), group, user }).map(drop)
    })
}
