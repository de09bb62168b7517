//! Compares two snapshots, deciding once for each class of subjects and each class of clients.

use std::ops::ControlFlow;

use foldhash::{HashMap, HashMapExt};

use super::bit_set::BitSet;
use super::catalog::Catalog;
use super::changes::{AccessChanges, ComparisonCancelled, ComparisonProgress};
use super::differences::{Difference, SubjectComparison, Versions};
use super::profile::{Profile, Records};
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
    /// Classes have the same number here if the same TACACS+ rules leave them out.
    excluded_rules: usize,
}

/// A class of clients as one subject sees it, without the policies that pass the subject over. Every
/// client tries its policies in the same order, so equal outlines have equal differences.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Outline {
    policies: Versions<BitSet>,
    excluded_rules: usize,
}

struct Comparison<'v> {
    catalog: &'v Catalog<'v>,
    sites: Versions<&'v Site<'v>>,
    clients: &'v [ClientClass],
    verdicts: Versions<VerdictMemory>,
    classes: HashMap<Versions<Profile>, ClassTally>,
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
        Ok(comparison.tally.finish(sites))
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
        let differences = self.find_differences(Versions { before: &before, after: &after });
        let class = self.tally.add_class(subject.kind(), differences);
        self.tally.add_member(&class, subject);
        if self.classes.len() < MAX_REMEMBERED_CLASSES {
            self.classes.insert(profiles, class);
        }
    }

    /// Lists a subject's differences, each with the classes of clients at which it is found.
    fn find_differences(&self, standings: Versions<&Standing<'_>>) -> Vec<(Difference, BitSet)> {
        let mut comparison = SubjectComparison::new(&self.catalog.requests, standings);
        let mut differences: Vec<(Difference, BitSet)> = Vec::new();
        // The positions in `differences` of what was found for each outline.
        let mut found_by_outline: HashMap<Outline, Vec<usize>> = HashMap::new();
        let mut outline = Outline::default();
        for (class_position, class) in self.clients.iter().enumerate() {
            if !class.is_changed && !class.policies.after.intersects(comparison.changed_policies())
            {
                continue;
            }
            outline.set_to(class, comparison.stopping_policies());
            let positions = match found_by_outline.get(&outline) {
                Some(positions) => positions,
                None => {
                    let found = comparison.differences_at(class.setups.map(|setup| setup));
                    let positions =
                        found.into_iter().map(|each| position_in(&mut differences, each));
                    found_by_outline.entry(outline.clone()).or_insert(positions.collect())
                }
            };
            for position in positions {
                if let Some((_, classes)) = differences.get_mut(*position) {
                    classes.insert(class_position);
                }
            }
        }
        differences
    }
}

impl Outline {
    fn set_to(&mut self, class: &ClientClass, stopping_policies: &BitSet) {
        self.policies.before.assign_intersection(&class.policies.before, stopping_policies);
        self.policies.after.assign_intersection(&class.policies.after, stopping_policies);
        self.excluded_rules = class.excluded_rules;
    }
}

/// Returns the position of a difference in the list, after adding it if it is new.
fn position_in(differences: &mut Vec<(Difference, BitSet)>, difference: Difference) -> usize {
    differences.iter().position(|(known, _)| *known == difference).unwrap_or_else(|| {
        differences.push((difference, BitSet::default()));
        differences.len() - 1
    })
}

fn classify_clients(catalog: &Catalog<'_>, sites: Versions<&Site<'_>>) -> Vec<ClientClass> {
    // The sort is stable, so a renamed client is listed under its name in the first snapshot.
    let mut clients = ReportedClient::all_in(sites.before.view);
    clients.extend(ReportedClient::all_in(sites.after.view));
    clients.sort_by_key(|client| client.link);
    clients.dedup_by_key(|client| client.link);

    let mut classes: Vec<ClientClass> = Vec::new();
    let mut positions = HashMap::new();
    let mut rule_lists = HashMap::new();
    for client in clients {
        let setups = sites.map(|site| site.client_setup(catalog, client.link));
        let position = *positions.entry(setups).or_insert_with_key(|setups| {
            let excluded = setups.map(|setup| setup.excluded_rules.clone());
            let next_number = rule_lists.len();
            classes.push(ClientClass {
                protocol: client.protocol,
                members: Vec::new(),
                is_changed: setups.before != setups.after,
                policies: setups.map(|setup| setup.policies.iter().copied().collect()),
                excluded_rules: *rule_lists.entry(excluded).or_insert(next_number),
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
