//! Finds how one subject's access to one class of clients differs between two snapshots.

use std::rc::Rc;

use super::bit_set::BitSet;
use super::changes::ChangeKind;
use super::requests::{Condition, RequestSpace};
use super::rights::Right;
use super::search::Search;
use super::site::{ClientSetup, ReportedClient};
use super::standing::{Route, Standing};
use crate::model::Reason;

/// A value in the first snapshot, and the same value in the second.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Versions<T> {
    pub before: T,
    pub after: T,
}

impl<T> Versions<T> {
    pub fn map<'a, U>(&'a self, mut convert: impl FnMut(&'a T) -> U) -> Versions<U> {
        Versions { before: convert(&self.before), after: convert(&self.after) }
    }

    /// Swaps the two, so that looking for gains finds the losses.
    pub fn reversed(self) -> Self {
        Self { before: self.after, after: self.before }
    }
}

/// The first example that was found of one kind of change.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Difference {
    pub kind: ChangeKind,
    /// The numbers of the policies that decide on the request.
    pub policies: Versions<Option<usize>>,
    /// Why the request is refused, in the snapshot that refuses it, if a policy does so.
    pub refusal: Option<Reason>,
    /// True if the request is newly admitted, and needs no second factor.
    pub lacks_second_factor: bool,
    /// The rights that only the first snapshot gives, and those that only the second gives.
    pub rights: Versions<Vec<Rc<str>>>,
}

impl Difference {
    pub fn new(kind: ChangeKind, policies: Versions<Option<usize>>) -> Self {
        Self {
            kind,
            policies,
            refusal: None,
            lacks_second_factor: false,
            rights: Versions::default(),
        }
    }
}

/// What a search finds at one class of clients.
#[derive(Default, PartialEq, Eq, Hash)]
pub struct Findings {
    /// There is at most one of each kind.
    pub differences: Vec<Difference>,
    /// The pairs of RADIUS policies that admit one request before and after. Their replies are
    /// compared later, so that subjects who have different attributes can share the findings.
    pub replies_to_compare: Vec<Versions<Option<usize>>>,
}

/// Compares one subject's standings, at one class of clients after another.
pub struct SubjectComparison<'s> {
    requests: &'s RequestSpace<'s>,
    standings: Versions<&'s Standing<'s>>,
    /// The spellings that fare differently from every earlier one.
    spellings: Vec<usize>,
    /// The policies that treat the subject in any other way than before.
    changed_policies: BitSet,
    /// The policies at which some request of the subject may stop, or to which one may look ahead,
    /// in either snapshot.
    stopping_policies: BitSet,
    routes: Versions<Vec<Route>>,
    missed: Vec<Condition>,
}

impl<'s> SubjectComparison<'s> {
    pub fn new(requests: &'s RequestSpace<'s>, standings: Versions<&'s Standing<'s>>) -> Self {
        let Versions { before, after } = standings;
        let mut spellings = Vec::new();
        let mut changed_policies = BitSet::default();
        let mut stopping_policies = BitSet::default();
        for spelling in 0..before.spelling_count().max(after.spelling_count()) {
            let verdicts = |spelling| standings.map(|standing| standing.verdicts(spelling));
            if spellings.iter().any(|earlier| verdicts(*earlier) == verdicts(spelling)) {
                continue;
            }
            spellings.push(spelling);
            for policy in 0..before.site.policies.len() {
                let stops = standings.map(|standing| standing.route(spelling, policy).is_some());
                if !stops.before && !stops.after {
                    continue;
                }
                stopping_policies.insert(policy);
                if !treats_alike(standings, spelling, policy) {
                    changed_policies.insert(policy);
                }
            }
        }
        if before.looks_ahead() || after.looks_ahead() {
            for policy in 0..before.site.policies.len() {
                let ahead = standings.map(|standing| standing.policy_ahead(policy));
                if ahead.before.is_some() || ahead.after.is_some() {
                    stopping_policies.insert(policy);
                }
                if ahead.before != ahead.after {
                    changed_policies.insert(policy);
                }
            }
        }
        Self {
            requests,
            standings,
            spellings,
            changed_policies,
            stopping_policies,
            routes: Versions::default(),
            missed: Vec::new(),
        }
    }

    pub fn changed_policies(&self) -> &BitSet {
        &self.changed_policies
    }

    pub fn stopping_policies(&self) -> &BitSet {
        &self.stopping_policies
    }

    /// Searches for differences at a client, which has `setups`.
    pub fn search_at(
        &mut self,
        client: &ReportedClient,
        setups: Versions<&ClientSetup>,
    ) -> Findings {
        let mut search = Search {
            requests: self.requests,
            standings: self.standings,
            client,
            setups,
            found: Findings::default(),
        };
        let has_same_rules = setups.before.excluded_rules == setups.after.excluded_rules;
        for spelling in &self.spellings {
            self.standings.before.list_routes(*spelling, setups.before, &mut self.routes.before);
            self.standings.after.list_routes(*spelling, setups.after, &mut self.routes.after);
            let routes = self.routes.map(Vec::as_slice);
            for_each_pair(routes, &mut self.missed, |pair, missed| {
                let policy = pair.after.policy;
                let is_unchanged = has_same_rules
                    && pair.before.policy == policy
                    && policy.is_none_or(|policy| !self.changed_policies.contains(policy));
                // A login that looks ahead depends on the client's other policies too.
                if !is_unchanged || pair.after.verdict.looks_ahead() {
                    search.compare(pair, missed);
                }
            });
        }
        search.finish()
    }

    /// Lists the differences that `findings` amount to for this subject.
    pub fn differences_in(&self, findings: &Findings) -> Vec<Difference> {
        let mut differences = findings.differences.clone();
        let mut pairs = findings.replies_to_compare.iter();
        differences.extend(pairs.find_map(|policies| self.compare_replies(*policies)));
        differences
    }

    fn compare_replies(&self, policies: Versions<Option<usize>>) -> Option<Difference> {
        let before = self.standings.before.rights_under(policies.before?);
        let after = self.standings.after.rights_under(policies.after?);
        let rights = Versions { before: only_in(&before, &after), after: only_in(&after, &before) };
        if rights.before.is_empty() && rights.after.is_empty() {
            return None;
        }
        Some(Difference { rights, ..Difference::new(ChangeKind::RightsChanged, policies) })
    }
}

/// Names those of `rights` that are not among `others`.
fn only_in(rights: &[Right], others: &[Right]) -> Vec<Rc<str>> {
    let is_missing = |right: &&Right| others.iter().all(|other| other.digest != right.digest);
    rights.iter().filter(is_missing).map(|right| right.text.clone()).collect()
}

/// Returns true if a policy is sure to do the same with the subject in both snapshots.
fn treats_alike(standings: Versions<&Standing<'_>>, spelling: usize, policy: usize) -> bool {
    let treatment = standings.map(|standing| {
        let route = standing.route(spelling, policy)?;
        let policy_digest = standing.site.policy(policy)?.rights_digest;
        let rights = route.verdict.admission().map(|_| (standing.rights_digest, policy_digest));
        Some((route.condition, route.verdict, rights))
    });
    treatment.before == treatment.after
}

/// Calls `visit` with each pair of routes that one request might take in the two snapshots, and with
/// the conditions of the earlier routes, which that request must miss.
///
/// Where the lists have the same conditions, only the routes in the same place form a pair.
fn for_each_pair(
    mut routes: Versions<&[Route]>,
    missed: &mut Vec<Condition>,
    mut visit: impl FnMut(Versions<Route>, &[Condition]),
) {
    missed.clear();
    while let Some((before, later_before)) = routes.before.split_first()
        && let Some((after, later_after)) = routes.after.split_first()
    {
        let takes_after_first = before.condition != after.condition
            && later_after.iter().any(|route| route.condition == before.condition);
        let taken = if takes_after_first { after } else { before };
        let others = if takes_after_first { routes.before } else { routes.after };

        let missed_so_far = missed.len();
        for other in others {
            let pair = Versions { before: *taken, after: *other };
            visit(if takes_after_first { pair.reversed() } else { pair }, missed);
            if other.condition == taken.condition {
                break;
            }
            missed.push(other.condition);
        }
        missed.truncate(missed_so_far);
        missed.push(taken.condition);

        if before.condition == taken.condition {
            routes.before = later_before;
        }
        if after.condition == taken.condition {
            routes.after = later_after;
        }
    }
}
