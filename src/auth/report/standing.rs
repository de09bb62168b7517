//! One subject's verdict under every policy of a snapshot, and the routes that follow for a client.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;

use super::bit_set::BitSet;
use super::catalog::TypedName;
use super::profile::{Profile, Reading, Records, Traits};
use super::requests::{Condition, RequestSpace};
use super::rights::{self, Right};
use super::site::{ClientSetup, Site, SitePolicy};
use super::subject::Subject;
use super::verdict::{Admission, Verdict};
use crate::auth::access::SelectedPolicy;
use crate::auth::tacacs::TacacsRights;
use crate::auth::{AcceptAttributes, mac_bypass};
use crate::model::{Account, Group, Id, MacAddress, TacacsRule, Timestamp};

/// The remembered verdicts are forgotten when they cover this many kinds of user.
const MAX_REMEMBERED_KINDS: usize = 1000;

/// Remembers verdicts. A verdict depends on a user's groups only through whether the policy allows
/// them, so users who have little else in common share most verdicts.
#[derive(Default)]
pub struct VerdictMemory(HashMap<(Traits, Vec<Reading>), Vec<PolicyVerdicts>>);

/// One policy's verdicts on users who are alike in all but their groups.
#[derive(Clone, Default)]
struct PolicyVerdicts {
    on_members: OnceCell<Verdict>,
    on_others: OnceCell<Verdict>,
}

pub struct Standing<'s> {
    pub site: &'s Site<'s>,
    records: &'s Records<'s>,
    pub rights_digest: u64,
    /// Each spelling of the name has a list of verdicts, by the numbers of their policies.
    verdicts: Vec<Rc<[Verdict]>>,
    /// This is `None` for a user.
    mac_address: Option<MacAddress>,
    now: Timestamp,
    rights: RefCell<HashMap<usize, Rc<[Right]>>>,
}

/// A policy at which a subject's requests stop if they meet its condition. A request takes the first
/// route whose condition it meets.
#[derive(Clone, Copy)]
pub struct Route {
    /// This is `None` for the last route, which refuses the requests that no policy takes.
    pub policy: Option<usize>,
    pub condition: Condition,
    pub verdict: Verdict,
}

/// The inputs of a [`Standing`].
pub struct Evidence<'s> {
    pub subject: Subject<'s>,
    pub records: &'s Records<'s>,
    pub names: &'s [TypedName],
    pub profile: &'s Profile,
}

impl<'s> Standing<'s> {
    pub fn new(
        site: &'s Site<'s>,
        evidence: &Evidence<'s>,
        memory: &mut VerdictMemory,
        now: Timestamp,
    ) -> Self {
        let verdicts = match (evidence.subject, evidence.records) {
            (Subject::MacDevice { address, .. }, _) => {
                let verdicts = site.policies.iter().map(|prepared| match prepared {
                    Some(prepared) => Verdict::for_mac_device(site.view, &prepared.policy, address),
                    None => Verdict::PassedOver,
                });
                vec![verdicts.collect()]
            }
            (_, Records::Account(account)) => memory.judge_user(site, evidence, account, now),
            _ => Vec::new(),
        };
        Self {
            site,
            records: evidence.records,
            rights_digest: evidence.profile.rights_digest,
            verdicts,
            mac_address: match evidence.subject {
                Subject::MacDevice { address, .. } => Some(address),
                Subject::User(_) => None,
            },
            now,
            rights: RefCell::default(),
        }
    }

    pub fn account(&self) -> Option<&'s Account> {
        match self.records {
            Records::Account(account) => Some(account),
            Records::Missing | Records::MacDevice(_) => None,
        }
    }

    pub fn groups(&self) -> &'s [Id<Group>] {
        self.account().map_or(&[], |account| account.groups.at(self.now))
    }

    /// Lists the TACACS+ rules of the user's groups, under any policy and with repeats.
    pub fn rules(&self) -> impl Iterator<Item = Id<TacacsRule>> {
        let table = self.site.view.table::<TacacsRule>();
        let rules = self.groups().iter().flat_map(|group| table.linking_to(group.link()));
        rules.map(|rule| rule.id)
    }

    /// Returns the numbers of the policies whose groups include the subject.
    pub fn policies_by_membership(&self) -> BitSet {
        let groups = self.groups();
        let includes_subject = |policy: &SelectedPolicy<'_>| match (self.mac_address, policy) {
            (Some(address), SelectedPolicy::Radius(policy)) => {
                mac_bypass::check_device(self.site.view, policy, address).is_ok()
            }
            (Some(_), _) => false,
            (None, _) => policy.access_rules().allows_groups(groups),
        };
        let numbers = 0..self.site.policies.len();
        let is_included = |number: &usize| {
            self.site.policy(*number).is_some_and(|prepared| includes_subject(&prepared.policy))
        };
        numbers.filter(is_included).collect()
    }

    /// Returns true if some TACACS+ login of the subject looks ahead to other policies.
    pub fn looks_ahead(&self) -> bool {
        self.verdicts.iter().flat_map(|each| each.iter()).any(|verdict| verdict.looks_ahead())
    }

    pub fn spelling_count(&self) -> usize {
        self.verdicts.len()
    }

    /// Returns the verdicts on one spelling. The list is empty if the snapshot lacks the subject.
    pub fn verdicts(&self, spelling: usize) -> &[Verdict] {
        self.verdicts.get(spelling).map_or(&[], AsRef::as_ref)
    }

    /// Returns the route through a policy, or `None` if the subject's requests never stop there.
    pub fn route(&self, spelling: usize, policy: usize) -> Option<Route> {
        let verdict = *self.verdicts(spelling).get(policy)?;
        if verdict == Verdict::PassedOver {
            return None;
        }
        let prepared = self.site.policy(policy)?;
        let condition = if self.mac_address.is_some() {
            prepared.condition_for_mac_devices
        } else {
            prepared.condition_for_users
        };
        Some(Route { policy: Some(policy), condition, verdict })
    }

    /// Replaces `routes` with the subject's routes at a client. Only the last has no condition.
    pub fn list_routes(&self, spelling: usize, client: &ClientSetup, routes: &mut Vec<Route>) {
        routes.clear();
        for route in client.policies.iter().filter_map(|policy| self.route(spelling, *policy)) {
            routes.push(route);
            if route.condition == Condition::ALWAYS {
                return;
            }
        }
        routes.push(Route {
            policy: None,
            condition: Condition::ALWAYS,
            verdict: Verdict::PassedOver,
        });
    }

    /// Returns true if a request that takes `route`, and so misses `earlier`, can be admitted.
    pub fn can_be_admitted(
        &self,
        requests: &RequestSpace<'_>,
        client: &ClientSetup,
        route: Route,
        earlier: &[Condition],
    ) -> bool {
        let mut alternatives = self.admitting_conditions(client, route).into_iter();
        alternatives.any(|needed| requests.has_request(&[route.condition, needed], earlier))
    }

    /// Returns true if any request at all gets the subject in at a client.
    pub fn has_access(&self, requests: &RequestSpace<'_>, client: &ClientSetup) -> bool {
        (0..self.spelling_count()).any(|spelling| {
            let mut earlier = Vec::new();
            for route in client.policies.iter().filter_map(|policy| self.route(spelling, *policy)) {
                if self.can_be_admitted(requests, client, route, &earlier) {
                    return true;
                }
                earlier.push(route.condition);
            }
            false
        })
    }

    /// Lists the conditions of which a request on `route` must meet one to be admitted.
    pub fn admitting_conditions(&self, client: &ClientSetup, route: Route) -> Vec<Condition> {
        match route.verdict.admission() {
            None => Vec::new(),
            Some(Admission { needs_rule: false, .. }) => vec![Condition::ALWAYS],
            Some(_) => self.rights_at(client, route).iter().map(|rule| rule.condition).collect(),
        }
    }

    /// Returns the rights that the subject gets on `route`, if it is admitted.
    pub fn rights_at(&self, client: &ClientSetup, route: Route) -> Rc<[Right]> {
        let Some(policy) = route.policy else {
            return Rc::default();
        };
        let rights = self.rights_under(policy);
        let is_excluded = |right: &Right| {
            right.rule.is_some_and(|rule| client.excluded_rules.binary_search(&rule).is_ok())
        };
        if !rights.iter().any(is_excluded) {
            return rights;
        }
        rights.iter().filter(|right| !is_excluded(right)).cloned().collect()
    }

    /// Returns the rights that a policy gives the subject, including rules for other devices.
    pub fn rights_under(&self, policy: usize) -> Rc<[Right]> {
        let mut known = self.rights.borrow_mut();
        let rights = known.entry(policy).or_insert_with(|| {
            let prepared = self.site.policy(policy);
            prepared.map(|prepared| self.collect_rights(prepared)).unwrap_or_default().into()
        });
        rights.clone()
    }

    fn collect_rights(&self, prepared: &SitePolicy<'_>) -> Vec<Right> {
        let view = self.site.view;
        let policy = &prepared.policy;
        let radius_policy = policy.id().radius();
        match (self.records, policy) {
            (Records::Missing, _) => Vec::new(),
            (Records::MacDevice(grant), _) => {
                let device = grant.device.as_ref().map(|device| device.id);
                Right::for_reply(&AcceptAttributes::for_device(
                    view,
                    radius_policy,
                    device,
                    &grant.groups,
                ))
            }
            (Records::Account(account), SelectedPolicy::Tacacs(_)) => {
                let groups = account.groups.at(self.now);
                let rules = TacacsRights::rules_of_groups(view, policy.id(), groups).into_iter();
                rules.filter_map(|rule| self.site.rules.get(&rule.id)).cloned().collect()
            }
            (Records::Account(account), _) => {
                let reply =
                    AcceptAttributes::for_user(view, radius_policy, account, self.now, None);
                let mut rights = Right::for_reply(&reply.without_time_limit());
                for authority in rights::external_authorities(view, policy) {
                    rights.push(Right::unconditional(format!(
                        "EAP-TLS certificates from {authority}"
                    )));
                }
                rights
            }
        }
    }
}

impl VerdictMemory {
    fn judge_user(
        &mut self,
        site: &Site<'_>,
        evidence: &Evidence<'_>,
        account: &Arc<Account>,
        now: Timestamp,
    ) -> Vec<Rc<[Verdict]>> {
        if self.0.len() > MAX_REMEMBERED_KINDS {
            self.0.clear();
        }
        let profile = evidence.profile;
        let mut by_spelling: Vec<Rc<[Verdict]>> = Vec::new();
        for (spelling, name) in profile.spellings.iter().zip(evidence.names) {
            let first_alike = profile.spellings.iter().position(|other| other == spelling);
            if let Some(verdicts) = first_alike.and_then(|position| by_spelling.get(position)) {
                by_spelling.push(verdicts.clone());
                continue;
            }
            let remembered = self.0.entry((profile.traits, spelling.readings.clone())).or_default();
            remembered.resize_with(site.policies.len(), PolicyVerdicts::default);
            let judge = |prepared: &SitePolicy<'_>, known: &PolicyVerdicts| {
                if !prepared.name_matches.iter().all(|each| spelling.met_matches.contains(*each)) {
                    return Verdict::PassedOver;
                }
                let policy = &prepared.policy;
                let is_member = policy.access_rules().allows_groups(&profile.groups);
                let cell = if is_member { &known.on_members } else { &known.on_others };
                *cell.get_or_init(|| {
                    let reading = spelling.readings.get(prepared.name_rules);
                    let reading = reading.unwrap_or(&Reading::Nobody);
                    Verdict::for_user(site.view, policy, account, &name.text, reading, now)
                })
            };
            let policies = site.policies.iter().zip(remembered.iter());
            let verdicts = policies.map(|(prepared, known)| {
                prepared.as_ref().map_or(Verdict::PassedOver, |prepared| judge(prepared, known))
            });
            by_spelling.push(verdicts.collect());
        }
        by_spelling
    }
}
