//! Rules out the `fall_through` policies that a user is outside the groups of.

use std::sync::Arc;

use foldhash::HashMap;

use super::PolicySet;
use crate::model::{AccessRules, Group, Id, RadiusPolicy};

/// The `fall_through` policies that are limited to some groups, and that all read a name in the same
/// way. One look-up of the user therefore serves for all of them.
pub struct GroupIndex {
    /// Any one of the policies.
    example: Arc<RadiusPolicy>,
    restricted: PolicySet,
    by_group: HashMap<Id<Group>, PolicySet>,
}

impl GroupIndex {
    pub(super) fn build_all(policies: &[Arc<RadiusPolicy>]) -> Vec<Self> {
        let mut indexes: Vec<Self> = Vec::new();
        for (position, policy) in policies.iter().enumerate() {
            let rules = &policy.access_rules;
            if !policy.fall_through || rules.all_users {
                continue;
            }
            let reads_names_alike = |index: &Self| index.name_rules().reads_names_like(rules);
            if !indexes.iter().any(reads_names_alike) {
                let restricted = PolicySet::default();
                indexes.push(Self {
                    example: policy.clone(),
                    restricted,
                    by_group: HashMap::default(),
                });
            }
            if let Some(index) = indexes.iter_mut().find(|index| reads_names_alike(index)) {
                index.restricted.insert(position);
                for group in &rules.groups {
                    index.by_group.entry(*group).or_default().insert(position);
                }
            }
        }
        indexes
    }

    /// Returns rules that find the same account for a name as each of these policies does.
    pub fn name_rules(&self) -> &AccessRules {
        &self.example.access_rules
    }

    pub fn concerns(&self, candidates: &PolicySet) -> bool {
        self.restricted.intersects(candidates)
    }

    /// Removes the policies that a member of just these groups would fall through.
    pub fn narrow(&self, candidates: &mut PolicySet, groups: &[Id<Group>]) {
        let mut admitting = PolicySet::default();
        for policies in groups.iter().filter_map(|group| self.by_group.get(group)) {
            admitting |= policies;
        }
        candidates.keep_satisfied(&self.restricted, &admitting);
    }
}
