//! Who is in which group.

use std::collections::BTreeSet;

use crate::model::{Group, Id, Membership, TacacsPolicy, User};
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

/// A TACACS+ policy is chosen by group, so its members must not fall to a later one.
pub fn delete(transaction: &mut Transaction, group: Id<Group>) -> Result<(), Invalid> {
    for policy in transaction.table::<TacacsPolicy>().linked(group.link()) {
        super::devices::check_is_last(transaction, &**policy)?;
    }
    transaction.delete(group)
}

/// Makes `users` the whole membership. Those who stay keep their membership's id.
pub fn set_members(
    transaction: &mut Transaction,
    group: Id<Group>,
    users: &[Id<User>],
) -> Result<(), Invalid> {
    let mut joining: BTreeSet<_> = users.iter().copied().collect();
    let current = transaction.table::<Membership>().linked(group.link());
    let leaving: Vec<_> =
        current.filter(|row| !joining.remove(&row.user)).map(|row| row.id).collect();
    leaving.into_iter().try_for_each(|id| transaction.delete(id))?;
    joining.into_iter().try_for_each(|user| {
        transaction.put(Membership { id: Id::default(), group, user }).map(drop)
    })
}
