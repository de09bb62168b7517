//! One snapshot's policies, rules and clients, prepared for deciding on many users.

use foldhash::{HashMap, HashMapExt};

use super::catalog::Catalog;
use super::requests::Condition;
use super::rights::{self, Right};
use crate::auth::access::SelectedPolicy;
use crate::model::{
    AccessRules, AttributeMatch, AttributeOwner, Group, Id, Link, Policy, RadiusClient,
    RadiusPolicy, TacacsClient, TacacsPolicy, TacacsRule,
};
use crate::store::Snapshot;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Protocol {
    Radius,
    Tacacs,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::Radius => "radius",
            Self::Tacacs => "tacacs",
        }
    }
}

/// A RADIUS or TACACS+ client.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReportedClient {
    pub protocol: Protocol,
    pub link: Link,
    pub name: String,
}

impl ReportedClient {
    /// Lists the RADIUS clients and then the TACACS+ clients, each in order of id.
    pub fn all_in(view: &Snapshot) -> Vec<Self> {
        let radius = view.table::<RadiusClient>().iter().map(|client| Self {
            protocol: Protocol::Radius,
            link: client.id.link(),
            name: client.name.clone(),
        });
        let tacacs = view.table::<TacacsClient>().iter().map(|client| Self {
            protocol: Protocol::Tacacs,
            link: client.id.link(),
            name: client.name.clone(),
        });
        radius.chain(tacacs).collect()
    }
}

pub struct Site<'v> {
    pub view: &'v Snapshot,
    /// The policies by their numbers in the catalog. One that this snapshot lacks is `None`.
    pub policies: Vec<Option<SitePolicy<'v>>>,
    /// One policy's rules for each different way of reading a name.
    pub name_rules: Vec<&'v AccessRules>,
    pub rules: HashMap<Id<TacacsRule>, Right>,
    /// A digest of the rights that each group gives. It is 0 for a group that only admits, and a
    /// group that no decision looks at is left out.
    pub group_digests: HashMap<Id<Group>, u64>,
}

pub struct SitePolicy<'v> {
    pub policy: SelectedPolicy<'v>,
    pub condition_for_users: Condition,
    /// A switch may spell an address in many ways, so this includes the matches on the name.
    pub condition_for_mac_devices: Condition,
    /// The catalog's numbers for the matches that a user's name must meet.
    pub name_matches: Vec<usize>,
    /// The position in [`Site::name_rules`] of this policy's way of reading a name.
    pub name_rules: usize,
    /// A digest of what the policy itself adds to the rights of those whom it admits.
    pub rights_digest: u64,
}

/// Everything about a client that a decision depends on. Clients with equal set-ups form a class.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct ClientSetup {
    /// The numbers of the policies whose device groups allow the client, in order of priority.
    pub policies: Vec<usize>,
    /// The TACACS+ rules whose device groups leave the client out.
    pub excluded_rules: Vec<Id<TacacsRule>>,
}

impl<'v> Site<'v> {
    pub fn new(view: &'v Snapshot, catalog: &mut Catalog<'v>) -> Self {
        let mut site = Self {
            view,
            policies: (0..catalog.policy_numbers.len()).map(|_| None).collect(),
            name_rules: Vec::new(),
            rules: HashMap::new(),
            group_digests: HashMap::new(),
        };
        for policy in view.table::<RadiusPolicy>().iter() {
            site.add_policy(catalog, &**policy, SelectedPolicy::Radius(policy), &policy.matches);
        }
        for policy in view.table::<TacacsPolicy>().iter() {
            site.add_policy(catalog, &**policy, SelectedPolicy::Tacacs(policy), &[]);
        }
        for rule in view.table::<TacacsRule>().iter() {
            let condition = catalog.requests.add(view, &rule.conditions, &[]);
            let right = Right::for_rule(rule, condition);
            let digest = rights::digest((&right, rule.all_policies, &rule.policies));
            for group in &rule.groups {
                site.add_to_group_digest(*group, digest);
            }
            site.rules.insert(rule.id, right);
        }
        for group in view.table::<Group>().iter() {
            if let Some(digest) = rights::owner_digest(view, AttributeOwner::Group(group.id)) {
                site.add_to_group_digest(group.id, digest);
            }
        }
        site
    }

    pub fn policy(&self, number: usize) -> Option<&SitePolicy<'v>> {
        self.policies.get(number)?.as_ref()
    }

    /// Returns true if some policy has a realm whose users another server keeps.
    pub fn has_remote_realm(&self) -> bool {
        let realms = self.name_rules.iter().flat_map(|rules| rules.all_realms());
        realms.filter_map(|id| self.view.get(id)).any(|realm| realm.server.is_some())
    }

    /// Describes a client. One that this snapshot lacks has no policies.
    pub fn client_setup(&self, catalog: &Catalog<'_>, client: Link) -> ClientSetup {
        let view = self.view;
        let mut attached = Vec::new();
        let mut excluded_rules = Vec::new();
        if let Some(found) = client.as_id().and_then(|id| view.radius_clients().find_by_id(id)) {
            attached.extend(found.policies.iter().map(|each| (each.id.link(), &each.conditions)));
        }
        if let Some(found) = client.as_id().and_then(|id| view.tacacs_clients().find_by_id(id)) {
            attached.extend(found.policies.iter().map(|each| (each.id.link(), &each.conditions)));
            let rules = view.table::<TacacsRule>().iter();
            let excluded = rules.filter(|rule| !view.allows_device(&rule.conditions, client));
            excluded_rules.extend(excluded.map(|rule| rule.id));
        }
        attached.retain(|(_, conditions)| view.allows_device(conditions, client));
        let numbers = attached.iter().filter_map(|(policy, _)| catalog.policy_numbers.get(policy));
        ClientSetup { policies: numbers.copied().collect(), excluded_rules }
    }

    fn add_policy(
        &mut self,
        catalog: &mut Catalog<'v>,
        record: &'v impl Policy,
        policy: SelectedPolicy<'v>,
        matches: &'v [AttributeMatch],
    ) {
        let view = self.view;
        let rules = record.access_rules();
        for group in &rules.groups {
            self.group_digests.entry(*group).or_default();
        }
        let known = self.name_rules.iter().position(|known| known.reads_names_like(rules));
        let name_rules = known.unwrap_or_else(|| {
            self.name_rules.push(rules);
            self.name_rules.len() - 1
        });

        // Users can add any Windows domain, so a match on one depends on the request.
        let all_matches: Vec<_> = matches.iter().collect();
        let (on_name, on_request): (Vec<_>, Vec<_>) =
            matches.iter().partition(|wanted| wanted.is_on_bare_username());
        let prepared = SitePolicy {
            condition_for_users: catalog.requests.add(view, record.conditions(), &on_request),
            condition_for_mac_devices: catalog.requests.add(
                view,
                record.conditions(),
                &all_matches,
            ),
            name_matches: on_name
                .into_iter()
                .map(|wanted| catalog.add_name_match(wanted))
                .collect(),
            name_rules,
            rights_digest: rights::policy_digest(view, &policy),
            policy,
        };
        let number = catalog.policy_numbers.get(&record.id().link());
        if let Some(slot) = number.and_then(|number| self.policies.get_mut(*number)) {
            *slot = Some(prepared);
        }
    }

    fn add_to_group_digest(&mut self, group: Id<Group>, addition: u64) {
        let digest = self.group_digests.entry(group).or_default();
        *digest = rights::digest((*digest, addition));
    }
}
