//! Gives numbers to what the snapshots of one report have in common, so that they can be compared.

use std::collections::HashMap;

use super::bit_set::BitSet;
use super::requests::RequestSpace;
use crate::model::{
    AttributeMatch, Id, Link, RadiusPolicy, Realm, RemoteServer, TacacsPolicy, TacacsRule,
    Timestamp, UsernameFormat,
};
use crate::store::Snapshot;

pub struct Catalog<'v> {
    pub now: Timestamp,
    pub requests: RequestSpace<'v>,
    /// The number of each policy of either protocol, counting from 0.
    pub policy_numbers: HashMap<Link, usize>,
    /// The number of each TACACS+ rule, counting from 0.
    rule_numbers: HashMap<Id<TacacsRule>, usize>,
    name_matches: Vec<&'v AttributeMatch>,
    name_forms: Vec<UsernameFormat>,
    realms: Vec<&'v Realm>,
}

/// One way in which a user can write their name.
pub struct TypedName {
    pub text: String,
    /// The numbers of the matches on the name that it meets.
    pub met_matches: BitSet,
}

impl<'v> Catalog<'v> {
    pub fn new(views: &[&'v Snapshot], now: Timestamp) -> Self {
        let mut catalog = Self {
            now,
            requests: RequestSpace::new(views, now),
            policy_numbers: HashMap::new(),
            rule_numbers: HashMap::new(),
            name_matches: Vec::new(),
            name_forms: Vec::new(),
            realms: Vec::new(),
        };
        for view in views {
            for policy in view.table::<RadiusPolicy>().iter() {
                catalog.add_policy(policy.id.link(), policy.access_rules.name_form);
            }
            for policy in view.table::<TacacsPolicy>().iter() {
                catalog.add_policy(policy.id.link(), policy.access_rules.name_form);
            }
            for rule in view.table::<TacacsRule>().iter() {
                let next_number = catalog.rule_numbers.len();
                catalog.rule_numbers.entry(rule.id).or_insert(next_number);
            }
            for realm in view.table::<Realm>().iter() {
                let is_same =
                    |known: &&Realm| known.name == realm.name && known.server == realm.server;
                if !catalog.realms.iter().any(is_same) {
                    catalog.realms.push(realm);
                }
            }
        }
        catalog
    }

    pub fn numbers_of_rules(&self, rules: impl Iterator<Item = Id<TacacsRule>>) -> BitSet {
        rules.filter_map(|rule| self.rule_numbers.get(&rule).copied()).collect()
    }

    /// Returns the number of a match on the name.
    pub fn add_name_match(&mut self, wanted: &'v AttributeMatch) -> usize {
        self.name_matches.iter().position(|known| *known == wanted).unwrap_or_else(|| {
            self.name_matches.push(wanted);
            self.name_matches.len() - 1
        })
    }

    /// Lists the spellings of a user's name: the bare one, and then with each realm of their server
    /// in each form that a policy has.
    pub fn spellings(&self, name: &str, server: Option<RemoteServer>) -> Vec<TypedName> {
        let mut spellings = vec![self.typed_name(name.into())];
        for realm in self.realms.iter().filter(|realm| realm.server == server) {
            for form in &self.name_forms {
                spellings.push(self.typed_name(form.join(&realm.name, name)));
            }
        }
        spellings
    }

    fn typed_name(&self, text: String) -> TypedName {
        let matches = self.name_matches.iter().enumerate();
        let met = matches.filter(|(_, wanted)| wanted.matches_username(&text));
        TypedName { met_matches: met.map(|(number, _)| number).collect(), text }
    }

    fn add_policy(&mut self, policy: Link, name_form: UsernameFormat) {
        let next_number = self.policy_numbers.len();
        self.policy_numbers.entry(policy).or_insert(next_number);
        if !self.name_forms.contains(&name_form) {
            self.name_forms.push(name_form);
        }
    }
}
