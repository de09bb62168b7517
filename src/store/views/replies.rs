//! The view of what each group, MAC device and policy adds to an Access-Accept. A user's own
//! attributes are in their account.

use std::sync::Arc;

use crate::model::{AttributeOwner, Group, MacGroup, OwnerReply, RadiusPolicy, ReplyAttribute};
use crate::store::{RecordChange, Snapshot};

/// One owner's attributes and VLAN.
pub(super) struct IndexedReply {
    attributes: Box<[Arc<ReplyAttribute>]>,
    vlan: Option<String>,
}

/// Lists the owners whose attributes or VLAN `change` may have altered.
pub(super) fn owners_affected_by(change: &RecordChange) -> impl Iterator<Item = AttributeOwner> {
    let of_attributes = change.versions::<ReplyAttribute>().map(|attribute| attribute.owner);
    of_attributes
        .chain(change.link.as_id().map(AttributeOwner::Group))
        .chain(change.link.as_id().map(AttributeOwner::MacGroup))
        .chain(change.link.as_id().map(AttributeOwner::Policy))
}

impl Snapshot {
    /// Returns what an owner other than a user adds to an Access-Accept, if it adds anything.
    pub fn owner_reply(&self, owner: AttributeOwner) -> Option<OwnerReply<'_>> {
        let reply = self.views.owner_replies.get(&owner.link())?;
        Some(OwnerReply { owner, attributes: &reply.attributes, vlan: reply.vlan.as_deref() })
    }

    /// Iterates over the attributes that `owner` has, oldest first.
    pub fn attributes_owned_by(
        &self,
        owner: AttributeOwner,
    ) -> impl Iterator<Item = &Arc<ReplyAttribute>> {
        // A policy is also linked from every attribute that is limited to it.
        let linked = self.table::<ReplyAttribute>().linking_to(owner.link());
        linked.filter(move |attribute| attribute.owner == owner)
    }

    pub(super) fn index_all_owner_replies(&mut self) {
        let mut owners = Vec::new();
        owners.extend(self.table::<Group>().iter().map(|group| AttributeOwner::Group(group.id)));
        for group in self.table::<MacGroup>().iter() {
            owners.push(AttributeOwner::MacGroup(group.id));
        }
        for policy in self.table::<RadiusPolicy>().iter() {
            owners.push(AttributeOwner::Policy(policy.id));
        }
        // There may be a million devices, so only those that have attributes are visited.
        let attribute_owners = self.table::<ReplyAttribute>().iter().map(|record| record.owner);
        owners
            .extend(attribute_owners.filter(|owner| matches!(owner, AttributeOwner::MacDevice(_))));
        owners.dedup();
        for owner in owners {
            self.index_owner_reply(owner);
        }
    }

    pub(super) fn index_owner_reply(&mut self, owner: AttributeOwner) {
        let vlan = match owner {
            AttributeOwner::Group(id) => self.get(id).and_then(|group| group.vlan.clone()),
            AttributeOwner::MacGroup(id) => self.get(id).and_then(|group| group.vlan.clone()),
            AttributeOwner::Policy(id) => self.get(id).and_then(|policy| policy.vlan.clone()),
            AttributeOwner::User(_) | AttributeOwner::MacDevice(_) => None,
        };
        let attributes: Box<[_]> = self.attributes_owned_by(owner).cloned().collect();
        if attributes.is_empty() && vlan.is_none() {
            self.views.owner_replies.remove(&owner.link());
        } else {
            let reply = Arc::new(IndexedReply { attributes, vlan });
            self.views.owner_replies.insert(owner.link(), reply);
        }
    }
}
