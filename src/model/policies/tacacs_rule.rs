//! TACACS+ authorization rules, which say what the members of a group may do on a device.

use serde::{Deserialize, Serialize};

use crate::model::{CommandRule, Group, Id, Link, Record, TacacsPolicy, UniqueKey};
use crate::wire::tacacs::Argument;

/// Grants a privilege level, commands and services to the members of some groups.
#[derive(Clone, Serialize, Deserialize)]
pub struct TacacsRule {
    pub id: Id<Self>,
    pub name: String,
    pub groups: Vec<Id<Group>>,
    /// If true, the rule applies under every policy. An empty `policies` does not mean that, so
    /// deleting the last of them cannot widen the rule.
    pub all_policies: bool,
    pub policies: Vec<Id<TacacsPolicy>>,
    /// The privilege level of the user's shell. `None` grants no shell.
    pub privilege_level: Option<u8>,
    /// The commands that are permitted or denied. The first entry that matches decides.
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
        Self {
            id: Id::default(),
            name: String::new(),
            groups: Vec::new(),
            all_policies: true,
            policies: Vec::new(),
            privilege_level: Some(1),
            commands: Vec::new(),
            services: Vec::new(),
        }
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
        let policies = self.policies.iter().map(|policy| policy.link());
        groups.chain(policies).collect()
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        let mut rule = self.clone();
        rule.groups.retain(|group| group.link() != deleted);
        rule.policies.retain(|policy| policy.link() != deleted);
        Some(rule)
    }
}

/// A service that a rule grants, such as `shell` or `ppp`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TacacsService {
    pub name: String,
    /// The arguments that are granted with the service. Each is `name=value` if it is mandatory, or
    /// `name*value` if it is optional.
    pub attributes: Vec<String>,
}

impl TacacsService {
    pub const SHELL: &str = "shell";
    /// The name of the argument that carries a shell's privilege level.
    pub const PRIVILEGE_LEVEL: &str = "priv-lvl";

    /// Returns the parsed form of [`Self::attributes`].
    pub fn arguments(&self) -> impl Iterator<Item = Argument<'_>> + Clone {
        self.attributes.iter().filter_map(|text| Argument::parse(text))
    }

    /// Returns true if this entry covers a request for the service `name` with `protocol`. An entry
    /// that has `protocol=` covers only that protocol.
    pub fn matches(&self, name: &str, protocol: &str) -> bool {
        if !self.name.eq_ignore_ascii_case(name) {
            return false;
        }
        self.arguments()
            .filter(|argument| argument.name == "protocol" && argument.is_mandatory)
            .all(|argument| argument.value == protocol)
    }
}
