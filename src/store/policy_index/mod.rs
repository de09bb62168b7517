//! Lets a request skip the RADIUS policies that cannot apply to it, so that hundreds of policies
//! cost little more than one.
//!
//! The index only rules policies out. Whatever it leaves is still checked in full by `auth::access`,
//! which is where the conditions are defined. A test there compares the two on random policies.

mod attributes;
mod groups;
mod set;
mod sources;
mod times;

use std::net::IpAddr;
use std::sync::Arc;

use attributes::AttributeIndex;
use foldhash::HashMap;
use groups::GroupIndex;
pub use set::PolicySet;
use sources::SourceIndex;
use times::TimeIndex;

use super::Snapshot;
use crate::model::{
    AttributeMatch, DeviceGroup, Id, PolicyAttachment, RadiusClient, RadiusPolicy, RecordKind,
    TimeRange, Timestamp, ValueReading, with_comparable_name, without_domain,
};
use crate::wire::radius::{AttributeId, Packet};

/// Up to this many policies, or matches on one attribute, are quicker to try one by one.
const FEW: usize = 4;

#[derive(Clone, Default)]
pub struct PolicyIndex {
    conditions: Arc<ConditionIndex>,
    /// For each client that has more than a few policies, those that its device groups allow.
    by_client: Arc<HashMap<Id<RadiusClient>, PolicySet>>,
}

/// The part of the index that does not depend on clients, and that takes longest to build.
#[derive(Default)]
struct ConditionIndex {
    /// Every policy, in order of priority.
    policies: Vec<Arc<RadiusPolicy>>,
    times: TimeIndex,
    sources: SourceIndex,
    attributes: Vec<(AttributeId, ValueReading, AttributeIndex)>,
    usernames: AttributeIndex,
    groups: Vec<GroupIndex>,
}

impl PolicyIndex {
    /// Returns whether a change to a record of this kind calls for [`Self::build`].
    pub(super) fn conditions_depend_on(kind: u8) -> bool {
        [RadiusPolicy::KIND, TimeRange::KIND].contains(&kind)
    }

    /// Returns whether a change to a record of this kind calls for [`Self::with_clients_of`].
    pub(super) fn clients_depend_on(kind: u8) -> bool {
        [DeviceGroup::KIND, PolicyAttachment::<RadiusPolicy>::KIND].contains(&kind)
    }

    pub(super) fn build(view: &Snapshot) -> Self {
        let conditions = Arc::new(ConditionIndex::build(view));
        Self { conditions, by_client: Arc::default() }.with_clients_of(view)
    }

    /// Returns a copy that has the clients of `view`, whose policies must be unchanged.
    pub(super) fn with_clients_of(&self, view: &Snapshot) -> Self {
        let attachments = view.table::<PolicyAttachment<RadiusPolicy>>();
        let mut by_client: HashMap<_, (usize, PolicySet)> = HashMap::default();
        for (position, policy) in self.conditions.policies.iter().enumerate() {
            for attachment in attachments.linking_to(policy.id.link()) {
                let (policy_count, allowed) = by_client.entry(attachment.client).or_default();
                *policy_count += 1;
                if view.allows_device(&policy.conditions, attachment.client.link()) {
                    allowed.insert(position);
                }
            }
        }
        let with_many = by_client.into_iter().filter(|(_, (policy_count, _))| *policy_count > FEW);
        let by_client = with_many.map(|(client, (_, allowed))| (client, allowed)).collect();
        Self { conditions: self.conditions.clone(), by_client: Arc::new(by_client) }
    }

    /// Returns false if the client has so few policies that they should all be tried.
    pub fn has_client(&self, client: Id<RadiusClient>) -> bool {
        self.by_client.contains_key(&client)
    }

    /// Returns the policies that may apply to a request, whoever its user is. Returns `None` if the
    /// index does not have the client.
    pub fn candidates(
        &self,
        client: Id<RadiusClient>,
        packet: &Packet<'_>,
        time: Timestamp,
        find_source: impl FnOnce() -> Option<IpAddr>,
    ) -> Option<PolicySet> {
        let mut candidates = *self.by_client.get(&client)?;
        self.conditions.times.narrow(&mut candidates, time);
        self.conditions.sources.narrow(&mut candidates, find_source);
        for (id, reading, index) in &self.conditions.attributes {
            if index.concerns(&candidates) {
                index.narrow(&mut candidates, reading.values_in(*id, packet));
            }
        }
        Some(candidates)
    }

    /// Removes the policies whose matches on User-Name this name does not meet.
    pub fn narrow_by_username(&self, candidates: &mut PolicySet, username: &str) {
        let index = &self.conditions.usernames;
        if index.concerns(candidates) {
            with_comparable_name(without_domain(username), |name| {
                index.narrow(candidates, std::iter::once(name));
            });
        }
    }

    pub fn group_indexes(&self) -> &[GroupIndex] {
        &self.conditions.groups
    }

    /// Iterates over the policies in a set, in order of priority.
    pub fn policies_in(&self, mut set: PolicySet) -> impl Iterator<Item = &RadiusPolicy> {
        std::iter::from_fn(move || self.conditions.policies.get(set.pop_first()?).map(Arc::as_ref))
    }
}

impl ConditionIndex {
    fn build(view: &Snapshot) -> Self {
        let table = view.table::<RadiusPolicy>();
        if table.len() <= FEW {
            return Self::default();
        }
        let mut policies: Vec<_> = table.iter().cloned().collect();
        policies.sort_by_key(|policy| (policy.priority, policy.id));

        let mut on_username = Vec::new();
        let mut by_attribute: HashMap<_, Vec<(usize, &AttributeMatch)>> = HashMap::default();
        for (position, policy) in policies.iter().enumerate() {
            for wanted in &policy.matches {
                if !wanted.is_on_username() {
                    let attribute = (wanted.wire_id, wanted.reading);
                    by_attribute.entry(attribute).or_default().push((position, wanted));
                } else if !wanted.includes_domain() {
                    on_username.push((position, wanted));
                }
            }
        }
        let attributes = by_attribute
            .into_iter()
            .filter(|(_, matches)| matches.len() > FEW)
            .map(|((id, reading), matches)| (id, reading, AttributeIndex::build(&matches)))
            .collect();
        Self {
            times: TimeIndex::build(view, &policies),
            sources: SourceIndex::build(&policies),
            attributes,
            usernames: AttributeIndex::build(&on_username),
            groups: GroupIndex::build_all(&policies),
            policies,
        }
    }
}
