//! What the members of a group may do on a device.

use serde::{Deserialize, Serialize};

use crate::model::{CommandRule, Group, Id, Link, Record, TacacsPolicy, UniqueKey};
use crate::wire::tacacs::Argument;

#[derive(Clone, Serialize, Deserialize)]
pub struct TacacsRule {
    pub id: Id<Self>,
    pub name: String,
    pub groups: Vec<Id<Group>>,
    /// Kept apart from `policies`, so that deleting the last of them does not widen the rule.
    pub all_policies: bool,
    pub policies: Vec<Id<TacacsPolicy>>,
    /// `None` grants no shell.
    pub privilege_level: Option<u8>,
    pub commands: Vec<CommandRule>,
    pub services: Vec<TacacsService>,
}

impl TacacsRule {
    pub fn applies_to_policy(&self, policy: Id<TacacsPolicy>) -> bool {
        self.all_policies || self.policies.contains(&policy)
    }
}

impl Default for TacacsRule {
    fn default() -> Self {
        let (id, name, groups, policies, commands, services) = Default::default();
        let privilege_level = Some(1);
        Self { id, name, groups, all_policies: true, policies, privilege_level, commands, services }
    }
}

impl Record for TacacsRule {
    const NOUN: &'static str = "TACACS+ rule";
    const MAX_RECORDS: usize = 1000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        let groups = self.groups.iter().map(|group| group.link());
        groups.chain(self.policies.iter().map(|policy| policy.link())).collect()
    }

    fn on_link_deleted(&self, gone: Link) -> Option<Self> {
        let mut rest = self.clone();
        rest.groups.retain(|group| group.link() != gone);
        rest.policies.retain(|policy| policy.link() != gone);
        Some(rest)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TacacsService {
    pub name: String,
    /// Each is `name=value` or `name*value`.
    pub attributes: Vec<String>,
}

impl TacacsService {
    pub const SHELL: &str = "shell";
    pub const PRIVILEGE_LEVEL: &str = "priv-lvl";

    pub fn arguments(&self) -> impl Iterator<Item = Argument<'_>> + Clone {
        self.attributes.iter().filter_map(|text| Argument::parse(text))
    }

    /// An entry with `protocol=` serves that protocol only.
    pub fn matches(&self, name: &str, protocol: &str) -> bool {
        let mut own = self.arguments().filter(|own| own.name == "protocol" && own.is_mandatory);
        self.name.eq_ignore_ascii_case(name) && own.all(|own| own.value == protocol)
    }
}
