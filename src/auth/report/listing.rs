//! The access report: each way in which some users can log in to some clients.

use std::ops::Range;

use foldhash::{HashMap, HashMapExt};

use super::catalog::{Catalog, TypedName};
use super::profile::{Profile, Records};
use super::requests::{Condition, RequestSpace};
use super::row::{AccessRow, RowSource};
use super::site::{ClientSetup, ReportedClient, Site};
use super::standing::{Evidence, Route, Standing, VerdictMemory};
use super::subject::Subject;
use crate::model::Timestamp;
use crate::store::Snapshot;

/// The classes of subjects beyond this many are counted afresh for each of their members.
const MAX_REMEMBERED_CLASSES: usize = 20_000;

/// Asks how each of `subjects` can log in to each of `clients`.
pub struct AccessReport<'v> {
    pub view: &'v Snapshot,
    pub now: Timestamp,
    pub subjects: Vec<Subject<'v>>,
    pub clients: Vec<ReportedClient>,
}

/// One policy that admits a subject at one class of clients.
pub struct WayIn {
    pub route: Route,
    /// The position of the spelling of the name that gets there.
    pub spelling: usize,
    /// The earlier routes that take some of the requests which meet this route's condition.
    pub exceptions: Vec<Route>,
    /// The conditions of all the earlier routes.
    pub missed: Vec<Condition>,
}

impl AccessReport<'_> {
    /// Calls `visit` with the rows whose positions are in `wanted`, and returns the number of all
    /// rows. They are in the order of the subjects, then of the clients, and then of the policies.
    pub fn visit_rows(&self, wanted: Range<usize>, mut visit: impl FnMut(AccessRow)) -> usize {
        let mut catalog = Catalog::new(&[self.view], self.now);
        let site = Site::new(self.view, &mut catalog);
        let setups: Vec<_> =
            self.clients.iter().map(|client| site.client_setup(&catalog, client.link)).collect();
        let mut verdicts = VerdictMemory::default();
        let mut row_counts: HashMap<Profile, usize> = HashMap::new();

        let mut position = 0;
        for subject in self.subjects.iter().copied() {
            let records = Records::find(&site, subject);
            let names = subject.spellings(&catalog);
            let profile = Profile::new(&site, subject, &records, &names, self.now);
            if let Some(count) = row_counts.get(&profile)
                && (position + count <= wanted.start || position >= wanted.end || *count == 0)
            {
                position += count;
                continue;
            }

            let evidence =
                Evidence { subject, records: &records, names: &names, profile: &profile };
            let standing = Standing::new(&site, &evidence, &mut verdicts, self.now);
            let requests = &catalog.requests;
            let first_position = position;
            let mut ways_by_setup = HashMap::new();
            for (client, setup) in self.clients.iter().zip(&setups) {
                let ways = ways_by_setup
                    .entry(setup)
                    .or_insert_with(|| ways_in(requests, &standing, setup));
                for way in ways.iter() {
                    if wanted.contains(&position) {
                        let login_name = login_name(subject, &names, way);
                        let source = RowSource { requests, standing: &standing, setup, way };
                        if let Some(row) = source.describe(subject, login_name, client, self.now) {
                            visit(row);
                        }
                    }
                    position += 1;
                }
            }
            if row_counts.len() < MAX_REMEMBERED_CLASSES {
                row_counts.insert(profile, position - first_position);
            }
        }
        position
    }
}

/// Lists the policies that admit some request of the subject, each once and in order of priority.
fn ways_in(
    requests: &RequestSpace<'_>,
    standing: &Standing<'_>,
    client: &ClientSetup,
) -> Vec<WayIn> {
    let mut ways: Vec<WayIn> = Vec::new();
    let mut routes = Vec::new();
    for spelling in 0..standing.spelling_count() {
        if (0..spelling).any(|earlier| standing.verdicts(earlier) == standing.verdicts(spelling)) {
            continue;
        }
        standing.list_routes(spelling, client, &mut routes);
        let mut missed = Vec::new();
        for (position, route) in routes.iter().copied().enumerate() {
            if standing.can_be_admitted(requests, client, route, &missed) {
                let earlier = routes.iter().take(position).copied();
                let overlaps =
                    |other: &Route| requests.has_request(&[route.condition, other.condition], &[]);
                let exceptions = earlier.filter(overlaps).collect();
                let way = WayIn { route, spelling, exceptions, missed: missed.clone() };
                // Of two spellings that reach a policy, the one with fewer exceptions is listed.
                match ways.iter_mut().find(|known| known.route.policy == route.policy) {
                    Some(known) if way.exceptions.len() < known.exceptions.len() => *known = way,
                    Some(_) => {}
                    None => ways.push(way),
                }
            }
            missed.push(route.condition);
        }
    }
    ways.sort_by_key(|way| client.policies.iter().position(|each| Some(*each) == way.route.policy));
    ways
}

fn login_name(subject: Subject<'_>, names: &[TypedName], way: &WayIn) -> String {
    match (subject, names.get(way.spelling)) {
        (Subject::User(_), Some(name)) => name.text.clone(),
        _ => subject.name(),
    }
}
