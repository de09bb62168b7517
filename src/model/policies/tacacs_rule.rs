//! TACACS+ authorization rules, which say what the members of a group may do on a device.

use serde::{Deserialize, Serialize};

use crate::model::{
    CommandRule, DenyMistakeCache, Group, Id, Link, Record, RequestConditions, TacacsPolicy,
    UniqueKey,
};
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
    #[serde(default)]
    pub conditions: RequestConditions,
    /// The privilege level of the user's shell. `None` grants no shell.
    pub privilege_level: Option<u8>,
    /// A lower level at which the shell starts, so that the user must enable to go higher.
    pub initial_privilege_level: Option<u8>,
    /// The commands that are permitted or denied. The first entry that matches decides.
    pub commands: Vec<CommandRule>,
    pub services: Vec<TacacsService>,
    #[serde(skip)]
    pub deny_mistakes: DenyMistakeCache,
}

impl TacacsRule {
    pub fn applies_to_policy(&self, policy: Id<TacacsPolicy>) -> bool {
        self.all_policies || self.policies.contains(&policy)
    }

    /// Returns the level at which this rule starts a shell, or `None` if it grants no shell.
    pub fn starting_level(&self) -> Option<u8> {
        let highest = self.privilege_level?;
        Some(self.initial_privilege_level.map_or(highest, |initial| initial.min(highest)))
    }

    /// Returns the entry that lists the service `name` with `protocol`.
    pub fn named_service(&self, name: &str, protocol: &str) -> Option<&TacacsService> {
        self.services.iter().find(|service| {
            !service.is_wildcard()
                && service.name.eq_ignore_ascii_case(name)
                && service.serves_protocol(protocol)
        })
    }

    /// Returns the entry for any service, if it covers the service `name` with `protocol`.
    ///
    /// The entry never covers `shell`. Services such as `junos-exec` are a shell by another name, so it
    /// covers those only if this rule grants a shell.
    pub fn wildcard_service(&self, name: &str, protocol: &str) -> Option<&TacacsService> {
        let mut services = self.services.iter();
        let wildcard =
            services.find(|service| service.is_wildcard() && service.serves_protocol(protocol))?;
        let name = name.trim().to_ascii_lowercase();
        if name.is_empty() || name == TacacsService::SHELL {
            return None;
        }
        let opens_shell = name == "exec" || name.ends_with("-exec");
        if opens_shell && self.privilege_level.is_none() {
            return None;
        }
        Some(wildcard)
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
            conditions: RequestConditions::NONE,
            privilege_level: Some(1),
            initial_privilege_level: None,
            commands: Vec::new(),
            services: Vec::new(),
            deny_mistakes: DenyMistakeCache::default(),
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
        groups.chain(policies).chain(self.conditions.links()).collect()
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
    /// The name of an entry that stands for any service.
    pub const WILDCARD: &str = "*";
    /// The name of the argument that carries a shell's privilege level.
    pub const PRIVILEGE_LEVEL: &str = "priv-lvl";

    /// Returns the parsed form of [`Self::attributes`].
    pub fn arguments(&self) -> impl Iterator<Item = Argument<'_>> + Clone {
        self.attributes.iter().filter_map(|text| Argument::parse(text))
    }

    pub fn is_wildcard(&self) -> bool {
        self.name == Self::WILDCARD
    }

    /// Returns true if `argument` sets a privilege level, under any of the names that devices take
    /// for one, such as `priv_lvl` and `shell:priv-lvl`.
    pub fn is_privilege_level(argument: &Argument<'_>) -> bool {
        argument.name.to_ascii_lowercase().replace('_', "-").ends_with(Self::PRIVILEGE_LEVEL)
    }

    /// Returns the arguments to grant. The entry for any service never grants a privilege level.
    pub fn granted_arguments(&self) -> impl Iterator<Item = Argument<'_>> {
        self.arguments()
            .filter(|argument| !self.is_wildcard() || !Self::is_privilege_level(argument))
    }

    /// An entry that has `protocol=` serves only that protocol.
    fn serves_protocol(&self, protocol: &str) -> bool {
        self.arguments()
            .filter(|argument| argument.name == "protocol" && argument.is_mandatory)
            .all(|argument| argument.value == protocol)
    }
}
