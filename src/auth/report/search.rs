//! Compares the routes of one subject at one class of clients, pair by pair.

use std::rc::Rc;

use super::changes::ChangeKind;
use super::differences::{Difference, Findings, Versions};
use super::requests::{Condition, RequestSpace};
use super::rights::Right;
use super::second_factor::SecondFactorDemand;
use super::site::{ClientSetup, Protocol, ReportedClient};
use super::standing::{Route, Standing};
use super::verdict::{Admission, MethodSet, Verdict};
use crate::model::Reason;

/// The search for differences at one class of clients.
pub struct Search<'s> {
    pub requests: &'s RequestSpace<'s>,
    pub standings: Versions<&'s Standing<'s>>,
    /// Any one client of the class.
    pub client: &'s ReportedClient,
    pub setups: Versions<&'s ClientSetup>,
    pub found: Findings,
}

/// The requests on a pair of routes that only the second admits.
struct Gain {
    methods: MethodSet,
    /// The conditions that those requests miss.
    missed: Vec<Condition>,
    /// Why the first route refuses them, if a policy does so.
    refusal: Option<Reason>,
}

impl Search<'_> {
    /// Compares the outcomes of the requests that take both of these routes.
    pub fn compare(&mut self, routes: Versions<Route>, missed: &[Condition]) {
        let admissions = routes.map(|route| route.verdict.admission());
        if admissions.before.is_none() && admissions.after.is_none() {
            return;
        }
        let met = routes.map(|route| route.condition);
        if !self.requests.has_request(&[met.before, met.after], missed) {
            return;
        }
        let needed = Versions {
            before: self.standings.before.admitting_conditions(self.setups.before, routes.before),
            after: self.standings.after.admitting_conditions(self.setups.after, routes.after),
        };
        let needed = needed.map(Vec::as_slice);

        if let Some(gain) = self.find_gain(routes, needed, missed) {
            let lacks_second_factor = self.lacks_second_factor(routes, needed, &gain);
            self.add(Difference {
                refusal: gain.refusal,
                lacks_second_factor,
                ..example(ChangeKind::AccessWidened, routes)
            });
        }
        if let Some(loss) = self.find_gain(routes.reversed(), needed.reversed(), missed) {
            let loss =
                Difference { refusal: loss.refusal, ..example(ChangeKind::AccessNarrowed, routes) };
            if matches!(loss.refusal, Some(Reason::SecondFactorRequired | Reason::FidoOnly)) {
                self.add(Difference { kind: ChangeKind::SecondFactorMissing, ..loss.clone() });
            }
            self.add(loss);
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
    ) -> Option<Gain> {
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
            Verdict::Admitted(before) => Some(before.refusal_of(new_methods)),
        };
        let methods = if new_methods.is_empty() { after.methods } else { new_methods };
        Some(Gain { methods, missed, refusal })
    }

    /// Returns true if some newly admitted request is not asked for a second factor.
    fn lacks_second_factor(
        &self,
        routes: Versions<Route>,
        needed: Versions<&[Condition]>,
        gain: &Gain,
    ) -> bool {
        gain.methods.by_credential().any(|methods| {
            let demand = self.demands(routes, methods).after;
            needed.after.iter().any(|needed| {
                let met = [routes.before.condition, routes.after.condition, *needed];
                SecondFactorDemand::cases([&demand], self.requests, &met, &gain.missed)
                    .contains(&[false])
            })
        })
    }

    fn demands(
        &self,
        routes: Versions<Route>,
        methods: MethodSet,
    ) -> Versions<SecondFactorDemand<'_>> {
        let Versions { before, after } = self.standings;
        let client = self.client.link;
        Versions {
            before: before.second_factor_demand(client, self.setups.before, routes.before, methods),
            after: after.second_factor_demand(client, self.setups.after, routes.after, methods),
        }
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
            let Versions { before, after } = self.demands(routes, methods);
            let cases = SecondFactorDemand::cases([&before, &after], self.requests, met, missed);
            if cases.contains(&[true, false]) {
                self.add(example(ChangeKind::SecondFactorDropped, routes));
            }
            if cases.contains(&[false, true]) {
                self.add(example(ChangeKind::SecondFactorAdded, routes));
            }
        }
        if common_methods.is_empty() || self.has_found(ChangeKind::RightsChanged) {
            return;
        }
        if self.client.protocol == Protocol::Radius {
            let policies = routes.map(|route| route.policy);
            if !self.found.replies_to_compare.contains(&policies) {
                self.found.replies_to_compare.push(policies);
            }
            return;
        }
        let before = self.standings.before.rights_at(self.setups.before, routes.before);
        let after = self.standings.after.rights_at(self.setups.after, routes.after);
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
        self.found.differences.iter().any(|found| found.kind == kind)
    }

    /// Keeps the first example of a kind. One that needs no second factor is the worse news, so it
    /// takes the place of a gain that needs one.
    fn add(&mut self, difference: Difference) {
        match self.found.differences.iter_mut().find(|found| found.kind == difference.kind) {
            None => self.found.differences.push(difference),
            Some(found) if difference.lacks_second_factor && !found.lacks_second_factor => {
                *found = difference;
            }
            Some(_) => {}
        }
    }

    /// Tells access that is new, or is gone altogether, from access that only changes in extent.
    pub fn finish(mut self) -> Findings {
        let Versions { before, after } = self.standings;
        for found in &mut self.found.differences {
            if found.kind == ChangeKind::AccessWidened
                && !before.has_access(self.requests, self.setups.before)
            {
                found.kind = ChangeKind::AccessGained;
            } else if found.kind == ChangeKind::AccessNarrowed
                && !after.has_access(self.requests, self.setups.after)
            {
                found.kind = ChangeKind::AccessLost;
            }
        }
        self.found
    }
}

fn example(kind: ChangeKind, routes: Versions<Route>) -> Difference {
    Difference::new(kind, routes.map(|route| route.policy))
}
