//! Compares two snapshots, deciding once for each class of subjects and each class of clients.

use std::ops::ControlFlow;
use std::rc::Rc;

use foldhash::{HashMap, HashMapExt};

use super::bit_set::BitSet;
use super::catalog::Catalog;
use super::changes::{AccessChanges, ComparisonCancelled, ComparisonProgress};
use super::differences::{Difference, Findings, SubjectComparison, Versions};
use super::profile::{Profile, Records};
use super::shared_findings::SharedFindings;
use super::site::{ClientSetup, Protocol, ReportedClient, Site};
use super::standing::{Evidence, Standing, VerdictMemory};
use super::subject::Subject;
use super::tally::{ClassTally, Tally};
use crate::model::Timestamp;
use crate::store::Snapshot;

/// The number of subjects between two calls of the progress function.
const PROGRESS_INTERVAL: usize = 64;
/// The classes of subjects beyond this many are decided on afresh for each of their members.
const MAX_REMEMBERED_CLASSES: usize = 20_000;

/// Clients that the decision cannot tell apart, in either snapshot.
pub struct ClientClass {
    pub protocol: Protocol,
    pub members: Vec<ReportedClient>,
    setups: Versions<ClientSetup>,
    is_changed: bool,
    /// The numbers of the clients' policies.
    policies: Versions<BitSet>,
    /// The numbers of the TACACS+ rules whose device groups leave the clients out.
    excluded_rules: Versions<BitSet>,
}

/// A class of clients as one subject sees it, without the policies that pass the subject over and the
/// rules of other groups. Every client tries its policies in the same order, so equal outlines have
/// equal findings.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Outline {
    policies: Versions<BitSet>,
    excluded_rules: Versions<BitSet>,
}

struct Comparison<'v> {
    catalog: &'v Catalog<'v>,
    sites: Versions<&'v Site<'v>>,
    clients: &'v [ClientClass],
    verdicts: Versions<VerdictMemory>,
    classes: HashMap<Versions<Profile>, ClassTally>,
    shared: SharedFindings,
    tally: Tally<'v>,
}

impl AccessChanges {
    /// Finds whose access differs between two snapshots. It changes nothing, and asks no other server.
    ///
    /// Accounts and memberships are judged as they are at `now`. Policies are judged for every time,
    /// source, attribute and method. `progress` is called at the start, at the end and often in
    /// between, and cancels the comparison by returning `Break`.
    pub fn between(
        before: &Snapshot,
        after: &Snapshot,
        now: Timestamp,
        mut progress: impl FnMut(ComparisonProgress) -> ControlFlow<()>,
    ) -> Result<Self, ComparisonCancelled> {
        let subjects = Subject::all_in(&[before, after]);
        let mut report_progress =
            |done| match progress(ComparisonProgress { done, total: subjects.len() }) {
                ControlFlow::Continue(()) => Ok(()),
                ControlFlow::Break(()) => Err(ComparisonCancelled),
            };
        report_progress(0)?;

        let mut catalog = Catalog::new(&[before, after], now);
        let sites = Versions { before, after }.map(|view| Site::new(view, &mut catalog));
        let sites = sites.map(|site| site);
        let clients = classify_clients(&catalog, sites);
        let mut comparison = Comparison {
            catalog: &catalog,
            sites,
            clients: &clients,
            verdicts: Versions::default(),
            classes: HashMap::new(),
            shared: SharedFindings::default(),
            tally: Tally::new(&clients),
        };
        let mut done = 0;
        for batch in subjects.chunks(PROGRESS_INTERVAL) {
            for subject in batch {
                comparison.add(*subject);
            }
            done += batch.len();
            report_progress(done)?;
        }
        let has_remote_users = sites.before.has_remote_realm() || sites.after.has_remote_realm();
        Ok(Self { has_remote_users, ..comparison.tally.finish(sites) })
    }
}

impl Comparison<'_> {
    fn add(&mut self, subject: Subject<'_>) {
        let now = self.catalog.now;
        let sites = self.sites;
        let records = sites.map(|site| Records::find(site, subject));

        let names_before = subject.spellings(self.catalog);
        let new_names = match (&records.after, subject) {
            (Records::Account(renamed), Subject::User(user)) if renamed.user.name != user.name => {
                Some(Subject::User(&renamed.user).spellings(self.catalog))
            }
            _ => None,
        };
        let names_after = new_names.as_ref().unwrap_or(&names_before);

        let profiles = Versions {
            before: Profile::new(sites.before, subject, &records.before, &names_before, now),
            after: Profile::new(sites.after, subject, &records.after, names_after, now),
        };
        if let Some(class) = self.classes.get(&profiles) {
            self.tally.add_member(class, subject);
            return;
        }

        let evidence = Versions {
            before: Evidence {
                subject,
                records: &records.before,
                names: &names_before,
                profile: &profiles.before,
            },
            after: Evidence {
                subject,
                records: &records.after,
                names: names_after,
                profile: &profiles.after,
            },
        };
        let before = Standing::new(sites.before, &evidence.before, &mut self.verdicts.before, now);
        let after = Standing::new(sites.after, &evidence.after, &mut self.verdicts.after, now);
        let standings = Versions { before: &before, after: &after };
        let differences = self.find_differences(&profiles, standings);
        let class = self.tally.add_class(subject.kind(), differences);
        self.tally.add_member(&class, subject);
        if self.classes.len() < MAX_REMEMBERED_CLASSES {
            self.classes.insert(profiles, class);
        }
    }

    /// Lists a subject's differences, each with the classes of clients at which it is found.
    fn find_differences(
        &mut self,
        profiles: &Versions<Profile>,
        standings: Versions<&Standing<'_>>,
    ) -> Vec<(Difference, BitSet)> {
        let mut comparison = SubjectComparison::new(&self.catalog.requests, standings);
        let by_membership = standings.map(|standing| standing.policies_by_membership());
        let rules = standings.map(|standing| self.catalog.numbers_of_rules(standing.rules()));
        let mut case = self.shared.first_case(profiles);
        let mut outline = Outline::default();
        let mut by_outline: HashMap<Outline, Rc<Findings>> = HashMap::new();
        let mut found = ClassesByFindings::default();

        for (position, class) in self.clients.iter().enumerate() {
            if !class.is_changed && !class.policies.after.intersects(comparison.changed_policies())
            {
                continue;
            }
            let Some(client) = class.members.first() else {
                continue;
            };
            let mut search = || {
                outline.set_to(class, comparison.stopping_policies(), &rules);
                if let Some(known) = by_outline.get(&outline) {
                    return known.clone();
                }
                let findings = Rc::new(comparison.search_at(client, class.setups.map(|each| each)));
                by_outline.insert(outline.clone(), findings.clone());
                findings
            };
            let findings = match &mut case {
                Some(case) if class.protocol == Protocol::Radius => {
                    case.move_to(position, &class.policies, &by_membership);
                    self.shared.get_or_search(case, search)
                }
                _ => search(),
            };
            found.add(findings, position);
        }
        found.into_differences(&comparison)
    }
}

impl Outline {
    fn set_to(
        &mut self,
        class: &ClientClass,
        stopping_policies: &BitSet,
        rules: &Versions<BitSet>,
    ) {
        self.policies.before.assign_intersection(&class.policies.before, stopping_policies);
        self.policies.after.assign_intersection(&class.policies.after, stopping_policies);
        self.excluded_rules.before.assign_intersection(&class.excluded_rules.before, &rules.before);
        self.excluded_rules.after.assign_intersection(&class.excluded_rules.after, &rules.after);
    }
}

/// Gathers the classes of clients at which one subject has the same findings.
#[derive(Default)]
struct ClassesByFindings {
    entries: Vec<(Rc<Findings>, BitSet)>,
    /// Findings are told apart by their addresses, which is much quicker than by their content.
    positions: HashMap<*const Findings, usize>,
}

impl ClassesByFindings {
    fn add(&mut self, findings: Rc<Findings>, client_class: usize) {
        if findings.differences.is_empty() && findings.replies_to_compare.is_empty() {
            return;
        }
        let position = *self.positions.entry(Rc::as_ptr(&findings)).or_insert_with(|| {
            self.entries.push((findings, BitSet::default()));
            self.entries.len() - 1
        });
        if let Some((_, classes)) = self.entries.get_mut(position) {
            classes.insert(client_class);
        }
    }

    fn into_differences(self, comparison: &SubjectComparison<'_>) -> Vec<(Difference, BitSet)> {
        let mut differences: Vec<(Difference, BitSet)> = Vec::new();
        for (findings, classes) in self.entries {
            for difference in comparison.differences_in(&findings) {
                match differences.iter_mut().find(|(known, _)| *known == difference) {
                    Some((_, known_classes)) => *known_classes = known_classes.union(&classes),
                    None => differences.push((difference, classes.clone())),
                }
            }
        }
        differences
    }
}

fn classify_clients(catalog: &Catalog<'_>, sites: Versions<&Site<'_>>) -> Vec<ClientClass> {
    // The sort is stable, so a renamed client is listed under its name in the first snapshot.
    let mut clients = ReportedClient::all_in(sites.before.view);
    clients.extend(ReportedClient::all_in(sites.after.view));
    clients.sort_by_key(|client| client.link);
    clients.dedup_by_key(|client| client.link);

    let mut classes: Vec<ClientClass> = Vec::new();
    let mut positions = HashMap::new();
    for client in clients {
        let setups = sites.map(|site| site.client_setup(catalog, client.link));
        let position = *positions.entry(setups).or_insert_with_key(|setups| {
            classes.push(ClientClass {
                protocol: client.protocol,
                members: Vec::new(),
                is_changed: setups.before != setups.after,
                policies: setups.map(|setup| setup.policies.iter().copied().collect()),
                excluded_rules: setups
                    .map(|setup| catalog.numbers_of_rules(setup.excluded_rules.iter().copied())),
                setups: setups.clone(),
            });
            classes.len() - 1
        });
        if let Some(class) = classes.get_mut(position) {
            class.members.push(client);
        }
    }
    classes
}
