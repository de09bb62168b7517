//! Saves and deletes RADIUS and TACACS+ policies, which decide who may log in through a client.

use std::collections::BTreeSet;

use super::selection::SelectionChange;
use crate::model::{
    AccessRules, Client, Group, Id, Link, MacGroup, Policy, PolicyAttachment, RadiusPolicy, Realm,
    Record, TacacsPolicy,
};
use crate::store::{Snapshot, Transaction, ValidationError};

/// What a request says about who a policy admits. `None` means "not mentioned".
#[derive(Default)]
pub struct AccessRulesChange {
    pub all_users: Option<bool>,
    pub groups: Option<Vec<Id<Group>>>,
    pub realms: Option<Vec<Id<Realm>>>,
    /// `Some(None)` is an explicit null, which removes the default realm.
    pub default_realm: Option<Option<Id<Realm>>>,
    pub all_mac_devices: Option<bool>,
    pub mac_groups: Option<Vec<Id<MacGroup>>>,
}

impl AccessRulesChange {
    /// Applies the change to `rules`. Naming groups always restricts a policy, and only `all_users`
    /// opens it again.
    pub fn apply(self, rules: &mut AccessRules) {
        SelectionChange { all: self.all_users, items: self.groups }
            .apply(&mut rules.all_users, &mut rules.groups);
        if let Some(realms) = self.realms {
            // A default realm that leaves the list gives way to the first of the new list.
            if rules.default_realm.is_some_and(|default| !realms.contains(&default)) {
                rules.default_realm = realms.first().copied();
            }
            rules.realms = realms;
        }
        if let Some(default_realm) = self.default_realm {
            rules.default_realm = default_realm;
        }
    }
}

/// Stores a RADIUS policy, which can admit devices by their MAC addresses as well as users.
pub fn save_radius_policy(
    transaction: &mut Transaction,
    mut policy: RadiusPolicy,
    mut change: AccessRulesChange,
) -> Result<Id<RadiusPolicy>, ValidationError> {
    SelectionChange { all: change.all_mac_devices, items: change.mac_groups.take() }
        .apply(&mut policy.all_mac_devices, &mut policy.mac_groups);
    save_policy(transaction, policy, change)
}

pub fn save_policy<P: Policy>(
    transaction: &mut Transaction,
    mut policy: P,
    change: AccessRulesChange,
) -> Result<Id<P>, ValidationError> {
    change.apply(policy.access_rules_mut());
    transaction.put(policy)
}

/// Makes `clients` the only clients that are attached to `policy`.
pub fn set_clients<P: Policy>(
    transaction: &mut Transaction,
    policy: Id<P>,
    clients: &[Id<P::Client>],
) -> Result<(), ValidationError>
where
    PolicyAttachment<P>: Record,
{
    let mut to_attach = BTreeSet::from_iter(clients.iter().copied());
    let mut to_detach = Vec::new();
    for attachment in transaction.table::<PolicyAttachment<P>>().linking_to(policy.link()) {
        if !to_attach.remove(&attachment.client) {
            to_detach.push(attachment.id);
        }
    }
    for id in to_detach {
        transaction.delete(id)?;
    }
    for client in to_attach {
        transaction.put(PolicyAttachment { id: Id::default(), policy, client })?;
    }
    Ok(())
}

/// Deletes a policy, unless its requests would fall through to a later one.
pub fn delete_policy<P: Policy>(
    transaction: &mut Transaction,
    policy: &P,
) -> Result<(), ValidationError>
where
    PolicyAttachment<P>: Record,
{
    check_no_later_policy(transaction, policy)?;
    transaction.delete(policy.id())
}

/// Checks that deleting a group, a MAC group or a realm sends nobody on to a later policy.
pub fn check_nobody_falls_through(view: &Snapshot, deleted: Link) -> Result<(), ValidationError> {
    for policy in view.table::<TacacsPolicy>().linking_to(deleted) {
        check_no_later_policy(view, policy.as_ref())?;
    }
    for policy in view.table::<RadiusPolicy>().linking_to(deleted) {
        if policy.fall_through {
            check_no_later_policy(view, policy.as_ref())?;
        }
    }
    Ok(())
}

/// Checks that `policy` is the last that each of its clients tries.
///
/// Call this before a deletion that makes the policy match fewer requests. Those requests would
/// fall through to a later policy, which might admit more users.
pub(in crate::provision) fn check_no_later_policy<P: Policy>(
    view: &Snapshot,
    policy: &P,
) -> Result<(), ValidationError>
where
    PolicyAttachment<P>: Record,
{
    let attachments = view.table::<PolicyAttachment<P>>();
    let evaluation_order = |policy: &P| (policy.priority(), policy.id());
    for attachment in attachments.linking_to(policy.id().link()) {
        let Some(client) = view.get(attachment.client) else {
            continue;
        };
        let later_policy = attachments
            .linking_to(attachment.client.link())
            .filter_map(|attachment| view.get(attachment.policy))
            .find(|other| evaluation_order(other) > evaluation_order(policy));
        if let Some(later_policy) = later_policy {
            return Err(ValidationError::new(format!(
                "Requests from \"{}\" would fall to the policy \"{}\", which may admit more users. \
                Detach that client from the policy \"{}\" first.",
                client.name(),
                later_policy.name(),
                policy.name(),
            )));
        }
    }
    Ok(())
}
