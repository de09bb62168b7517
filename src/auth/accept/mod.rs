//! Chooses the attributes of an Access-Accept. Real replies and `explain` both use this, and it
//! makes no heap allocation.
//!
//! The owners are consulted in this order: the user or MAC device, each of its groups, and the
//! policy. An attribute that may repeat is sent from all of them. Any other comes from the first
//! that has it. Tunnels and Wi-Fi keys have rules of their own, in `exclusive`.

mod describe;
mod exclusive;
mod layer;
#[cfg(test)]
mod tests;
mod time_limit;

pub(super) use describe::ExplainedAttribute;

use self::exclusive::ExclusiveChoice;
use self::layer::Layer;
use self::time_limit::{TimeLimit, TimeLimitCause};
use crate::model::{
    Account, AttributeOwner, Group, Id, MacDevice, MacGroup, OwnerReply, RadiusPolicy,
    ReplyAttribute, Timestamp,
};
use crate::store::Snapshot;
use crate::wire::radius::{AttributeId, SingletonKey, types};

/// The attributes that are configured for one admitted user or device, under one policy.
pub struct AcceptAttributes<'a> {
    view: &'a Snapshot,
    policy: Option<Id<RadiusPolicy>>,
    account: Option<&'a Account>,
    groups: &'a [Id<Group>],
    device: Option<Id<MacDevice>>,
    mac_groups: &'a [Id<MacGroup>],
    time_limit: Option<TimeLimit>,
}

/// One attribute of an Access-Accept.
#[derive(Clone, Copy)]
pub enum SentAttribute<'a> {
    /// An attribute that an administrator wrote.
    Written(&'a ReplyAttribute),
    /// The Session-Timeout of a user whose time is limited.
    Timeout(TimeLimit),
    /// Tunnel-Type = VLAN.
    VlanTunnelType { owner: AttributeOwner, tag: u8 },
    /// Tunnel-Medium-Type = IEEE-802.
    VlanMediumType { owner: AttributeOwner, tag: u8 },
    /// The Tunnel-Private-Group-Id that stands for an owner's `vlan`.
    VlanId { owner: AttributeOwner, vlan: &'a str },
}

impl<'a> AcceptAttributes<'a> {
    /// `seconds_left` is the time that the user's usage profile has left, if it limits time.
    pub(super) fn for_user(
        view: &'a Snapshot,
        policy: Option<Id<RadiusPolicy>>,
        account: &'a Account,
        now: Timestamp,
        seconds_left: Option<u32>,
    ) -> Self {
        let groups = account.groups.at(now);
        let time_limit = TimeLimit::for_user(view, policy, account, now, seconds_left);
        Self {
            view,
            policy,
            account: Some(account),
            groups,
            device: None,
            mac_groups: &[],
            time_limit,
        }
    }

    /// `device` is `None` for a device that is not listed.
    pub(super) fn for_device(
        view: &'a Snapshot,
        policy: Option<Id<RadiusPolicy>>,
        device: Option<Id<MacDevice>>,
        mac_groups: &'a [Id<MacGroup>],
    ) -> Self {
        Self { view, policy, account: None, groups: &[], device, mac_groups, time_limit: None }
    }

    /// Leaves out the Session-Timeout that counts down, which differs from one login to the next.
    pub(super) fn without_time_limit(self) -> Self {
        Self { time_limit: None, ..self }
    }

    /// Returns true if an administrator has written the attribute `id` for this reply.
    pub fn has_written(&self, id: AttributeId) -> bool {
        self.first_written_value(id).is_some()
    }

    /// Calls `send` with each attribute of the reply, in order.
    pub fn for_each(&self, mut send: impl FnMut(SentAttribute<'a>)) {
        let mut singletons = SentSingletons::new();
        if let Some(limit) = self.time_limit {
            singletons.insert(SingletonKey::untagged(types::SESSION_TIMEOUT));
            let seconds = self.session_timeout(limit.seconds);
            send(SentAttribute::Timeout(TimeLimit { seconds, ..limit }));
        }
        let mut layers = self.layers().peekable();
        if layers.peek().is_none() {
            return;
        }
        let choice = ExclusiveChoice::among(|| self.layers());
        for layer in layers {
            choice.send_generated(&layer, &mut send);
            for attribute in layer.attributes() {
                if choice.allows(&layer, attribute)
                    && attribute.encoded.singleton_key().is_none_or(|key| singletons.insert(key))
                {
                    send(SentAttribute::Written(attribute));
                }
            }
        }
    }

    /// Returns `seconds_left`, or the Session-Timeout that would otherwise be sent if it is shorter.
    fn session_timeout(&self, seconds_left: u32) -> u32 {
        let value = self.first_written_value(AttributeId::Standard(types::SESSION_TIMEOUT));
        match value.and_then(|bytes| bytes.try_into().ok()).map(u32::from_be_bytes) {
            // A Session-Timeout of 0 means that there is none.
            Some(written) if written > 0 => written.min(seconds_left),
            _ => seconds_left,
        }
    }

    fn first_written_value(&self, id: AttributeId) -> Option<&'a [u8]> {
        let mut attributes = self.layers().flat_map(Layer::attributes);
        attributes.find_map(|attribute| attribute.encoded.values(id).next())
    }

    /// Iterates over the layers of every owner, in order of precedence.
    fn layers(&self) -> impl Iterator<Item = Layer<'a>> + use<'a> {
        let view = self.view;
        let policy = self.policy;
        let account_with_attributes =
            self.account.filter(|account| !account.reply_attributes.is_empty());
        let user = account_with_attributes.map(|account| OwnerReply {
            owner: AttributeOwner::User(account.user.id),
            attributes: &account.reply_attributes,
            vlan: None,
        });
        let other_owners = (self.groups.iter().copied().map(AttributeOwner::Group))
            .chain(self.device.map(AttributeOwner::MacDevice))
            .chain(self.mac_groups.iter().copied().map(AttributeOwner::MacGroup))
            .chain(policy.map(AttributeOwner::Policy));
        user.into_iter()
            .chain(other_owners.filter_map(move |owner| view.owner_reply(owner)))
            .flat_map(move |reply| Layer::split(reply, policy))
    }
}

/// The single-valued attributes that a reply already has: for each type, a bit for each tunnel tag.
/// The set lives on the stack, because building a reply must not allocate.
struct SentSingletons([u32; 128]);

impl SentSingletons {
    fn new() -> Self {
        Self([0; 128])
    }

    /// Notes an attribute, and returns true if it is the first of its type and tag.
    fn insert(&mut self, key: SingletonKey) -> bool {
        // Every single-valued attribute has a type below 128, so any other may repeat.
        let Some(tags) = self.0.get_mut(usize::from(key.attribute_type)) else {
            return true;
        };
        let bit = 1 << key.tag;
        let is_first = *tags & bit == 0;
        *tags |= bit;
        is_first
    }
}
