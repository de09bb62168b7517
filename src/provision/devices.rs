//! Clients and their policies, for both protocols.

use crate::model::{Attachment, Client, Group, Id, Policy, Record, Stored};
use crate::store::{Invalid, Transaction};

pub fn save_client<C: Client>(transaction: &mut Transaction, client: C) -> Result<Id<C>, Invalid> {
    let same = |other: &C| {
        other.id() != client.id() && other.address().blocks() == client.address().blocks()
    };
    if let Some(other) = transaction.table::<C>().iter().find(|other| same(other)) {
        let message = format!("The {} \"{}\" already has this address.", C::NOUN, other.name());
        return Err(Invalid::field("address", message));
    }
    transaction.put(client)
}

/// What a request says about who a policy admits.
#[derive(Default)]
pub struct Audience {
    pub all_users: Option<bool>,
    pub groups: Option<Vec<Id<Group>>>,
}

/// Naming groups always restricts a policy, and only `all_users` opens it again.
pub fn save_policy<P: Policy>(
    transaction: &mut Transaction,
    mut policy: P,
    audience: Audience,
) -> Result<Id<P>, Invalid> {
    let admission = policy.admission_mut();
    admission.all_users = audience.all_users.unwrap_or(admission.all_users);
    match audience.groups {
        Some(groups) => admission.groups = groups,
        None if admission.all_users => admission.groups.clear(),
        None => {}
    }
    admission.all_users &= admission.groups.is_empty();
    transaction.put(policy)
}

/// Refuses if the policy's requests would fall to a later one, which might admit more.
pub fn delete_policy<P: Policy>(transaction: &mut Transaction, policy: &P) -> Result<(), Invalid>
where
    Attachment<P>: Record,
{
    let attachments = transaction.table::<Attachment<P>>();
    let rank = |policy: &P| (policy.priority(), policy.id());
    for client in
        attachments.linked(policy.id().link()).filter_map(|own| transaction.get(own.client))
    {
        let mut others = attachments
            .linked(client.id().link())
            .filter_map(|other| transaction.get(other.policy));
        if let Some(later) = others.find(|other| rank(other) > rank(policy)) {
            return Err(Invalid::new(format!(
                "Requests from \"{}\" would fall to the policy \"{}\", which may admit more users. \
                Detach that client from this policy first.",
                client.name(),
                later.name(),
            )));
        }
    }
    transaction.delete(policy.id())
}
