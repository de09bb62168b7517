//! Finds how one subject's access to one class of clients differs between two snapshots.

use std::rc::Rc;

use super::bit_set::BitSet;
use super::changes::ChangeKind;
use super::requests::{Condition, RequestSpace};
use super::rights::Right;
use super::site::ClientSetup;
use super::standing::{Route, Standing};
use super::verdict::{Admission, Verdict};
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
    fn reversed(self) -> Self {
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

/// Compares one subject's standings, at one class of clients after another.
pub struct SubjectComparison<'s> {
    requests: &'s RequestSpace<'s>,
    standings: Versions<&'s Standing<'s>>,
    /// The spellings that fare differently from every earlier one.
    spellings: Vec<usize>,
    /// The policies that treat the subject in any other way than before.
    changed_policies: BitSet,
    /// The policies at which some request of the subject may stop, in either snapshot.
    stopping_policies: BitSet,
    routes: Versions<Vec<Route>>,
    missed: Vec<Condition>,
}

/// The search for differences at one class of clients.
struct Search<'s> {
    requests: &'s RequestSpace<'s>,
    standings: Versions<&'s Standing<'s>>,
    client: Versions<&'s ClientSetup>,
    found: Vec<Difference>,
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

    /// Lists the differences at a client, with at most one of each kind.
    pub fn differences_at(&mut self, client: Versions<&ClientSetup>) -> Vec<Difference> {
        let mut search = Search {
            requests: self.requests,
            standings: self.standings,
            client,
            found: Vec::new(),
        };
        let has_same_rules = client.before.excluded_rules == client.after.excluded_rules;
        for spelling in &self.spellings {
            self.standings.before.list_routes(*spelling, client.before, &mut self.routes.before);
            self.standings.after.list_routes(*spelling, client.after, &mut self.routes.after);
            let routes = self.routes.map(Vec::as_slice);
            for_each_pair(routes, &mut self.missed, |pair, missed| {
                let is_unchanged = has_same_rules
                    && pair.before.policy == pair.after.policy
                    && pair
                        .after
                        .policy
                        .is_none_or(|policy| !self.changed_policies.contains(policy));
                if !is_unchanged {
                    search.compare(pair, missed);
                }
            });
        }
        search.finish()
    }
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
        let comes_later = later_after.iter().any(|route| route.condition == before.condition);
        let takes_after_first = before.condition != after.condition && comes_later;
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

impl Search<'_> {
    /// Compares the outcomes of the requests that take both of these routes.
    fn compare(&mut self, routes: Versions<Route>, missed: &[Condition]) {
        let admissions = routes.map(|route| route.verdict.admission());
        if admissions.before.is_none() && admissions.after.is_none() {
            return;
        }
        let met = routes.map(|route| route.condition);
        if !self.requests.has_request(&[met.before, met.after], missed) {
            return;
        }
        let needed = Versions {
            before: self.standings.before.admitting_conditions(self.client.before, routes.before),
            after: self.standings.after.admitting_conditions(self.client.after, routes.after),
        };
        let needed = needed.map(Vec::as_slice);

        if let Some(gain) = self.find_gain(routes, needed, missed) {
            self.add(gain);
        }
        if let Some(loss) = self.find_gain(routes.reversed(), needed.reversed(), missed) {
            let policies = loss.policies.reversed();
            let loss = Difference { policies, lacks_second_factor: false, ..loss };
            if matches!(loss.refusal, Some(Reason::SecondFactorRequired | Reason::FidoOnly)) {
                self.add(Difference { kind: ChangeKind::SecondFactorMissing, ..loss.clone() });
            }
            self.add(Difference { kind: ChangeKind::AccessNarrowed, ..loss });
        }

        let Versions { before: Some(before), after: Some(after) } = admissions else {
            return;
        };
        for needed_before in needed.before {
            for needed_after in needed.after {
                let met = [met.before, met.after, *needed_before, *needed_after];
                let is_unconditional = !before.needs_rule && !after.needs_rule;
                if is_unconditional || self.requests.has_request(&met, missed) {
                    self.compare_admitted(routes, Versions { before, after }, &met, missed);
                }
            }
        }
    }

    /// Looks for a request on both routes that only the second admits.
    fn find_gain(
        &self,
        routes: Versions<Route>,
        needed: Versions<&[Condition]>,
        missed: &[Condition],
    ) -> Option<Difference> {
        let after = routes.after.verdict.admission()?;
        let methods_before = routes.before.verdict.admission().map(|before| before.methods);
        let new_methods = after.methods.difference(methods_before.unwrap_or_default());
        if new_methods.is_empty() && needed.before.contains(&Condition::ALWAYS) {
            return None;
        }
        let missed_rules = if new_methods.is_empty() { needed.before } else { &[] };
        let missed = [missed, missed_rules].concat();
        let is_gained = needed.after.iter().any(|needed| {
            let met = [routes.before.condition, routes.after.condition, *needed];
            self.requests.has_request(&met, &missed)
        });
        if !is_gained {
            return None;
        }
        let refusal = match routes.before.verdict {
            Verdict::PassedOver => None,
            Verdict::Refused(reason) => Some(reason),
            Verdict::Admitted(_) if new_methods.is_empty() => Some(Reason::NoRule),
            Verdict::Admitted(_) => Some(Reason::MethodNotAllowed),
        };
        let methods = if new_methods.is_empty() { after.methods } else { new_methods };
        let lacks_second_factor = !after.needs_second_factor(methods);
        Some(Difference {
            refusal,
            lacks_second_factor,
            ..example(ChangeKind::AccessWidened, routes)
        })
    }

    /// Compares the factors and the rights of the requests that both snapshots admit.
    fn compare_admitted(
        &mut self,
        routes: Versions<Route>,
        admissions: Versions<Admission>,
        met: &[Condition],
        missed: &[Condition],
    ) {
        let common_methods = admissions.before.methods.intersection(admissions.after.methods);
        for methods in common_methods.by_credential() {
            let is_needed = admissions.map(|admission| admission.needs_second_factor(methods));
            if is_needed.before && !is_needed.after {
                self.add(example(ChangeKind::SecondFactorDropped, routes));
            } else if is_needed.after && !is_needed.before {
                self.add(example(ChangeKind::SecondFactorAdded, routes));
            }
        }
        if common_methods.is_empty() || self.has_found(ChangeKind::RightsChanged) {
            return;
        }
        let before = self.standings.before.rights_at(self.client.before, routes.before);
        let after = self.standings.after.rights_at(self.client.after, routes.after);
        let rights = Versions {
            before: self.rights_beyond(&before, &after, met, missed),
            after: self.rights_beyond(&after, &before, met, missed),
        };
        if !rights.before.is_empty() || !rights.after.is_empty() {
            self.add(Difference { rights, ..example(ChangeKind::RightsChanged, routes) });
        }
    }

    /// Lists those of `rights` that some request gets without getting the same from `others`.
    fn rights_beyond(
        &self,
        rights: &[Right],
        others: &[Right],
        met: &[Condition],
        missed: &[Condition],
    ) -> Vec<Rc<str>> {
        let is_beyond = |right: &&Right| {
            let equals = others.iter().filter(|other| other.digest == right.digest);
            let conditions = equals.map(|other| other.condition);
            if conditions.clone().any(|condition| condition == right.condition) {
                return false;
            }
            let missed: Vec<_> = missed.iter().copied().chain(conditions).collect();
            self.requests.has_request(&[met, &[right.condition]].concat(), &missed)
        };
        rights.iter().filter(is_beyond).map(|right| right.text.clone()).collect()
    }

    fn has_found(&self, kind: ChangeKind) -> bool {
        self.found.iter().any(|found| found.kind == kind)
    }

    /// Keeps the first example of a kind. One that needs no second factor is the worse news, so it
    /// takes the place of a gain that needs one.
    fn add(&mut self, difference: Difference) {
        match self.found.iter_mut().find(|found| found.kind == difference.kind) {
            None => self.found.push(difference),
            Some(found) if difference.lacks_second_factor && !found.lacks_second_factor => {
                *found = difference;
            }
            Some(_) => {}
        }
    }

    /// Tells access that is new, or is gone altogether, from access that only changes in extent.
    fn finish(mut self) -> Vec<Difference> {
        let Versions { before, after } = self.standings;
        for found in &mut self.found {
            if found.kind == ChangeKind::AccessWidened
                && !before.has_access(self.requests, self.client.before)
            {
                found.kind = ChangeKind::AccessGained;
            } else if found.kind == ChangeKind::AccessNarrowed
                && !after.has_access(self.requests, self.client.after)
            {
                found.kind = ChangeKind::AccessLost;
            }
        }
        self.found
    }
}

fn example(kind: ChangeKind, routes: Versions<Route>) -> Difference {
    Difference {
        kind,
        policies: routes.map(|route| route.policy),
        refusal: None,
        lacks_second_factor: false,
        rights: Versions::default(),
    }
}
