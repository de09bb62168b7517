//! Replays the requests in the event log, to find those that a proposed change would end differently.
//!
//! Each request is decided twice at its own time, once on the records before the change and once on
//! those after it. So an earlier change is not blamed on this one. Only steps 1 to 3 are taken: no
//! password is checked, nothing is counted or logged, and no other server is asked.
//!
//! - `request` reads a request from its event.
//! - `decision` decides it on one snapshot.
//! - `gaps` finds the other ways in which it could end, if its event lacks what a policy looks at.
//! - `comparison` compares the two sides.

mod comparison;
mod decision;
mod gaps;
mod request;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;
use std::ops::ControlFlow;

use self::comparison::Comparison;
pub use self::comparison::OutcomeChange;
pub use self::decision::{ReplayedDecision, ReplayedOutcome};
pub use self::request::RequestKind;
use self::request::{RecordedRequest, is_replayable};
use crate::audit::Audit;
use crate::audit::search::{EventCoverage, LoggedEvent};
use crate::model::Timestamp;
use crate::store::Snapshot;

/// Older events are not read.
const RECENT_DAYS: u64 = 30;
/// A replay stops after this many requests.
const MAX_REPLAYED_REQUESTS: u64 = 100_000;
/// The most groups for each kind of change. Further requests are only counted in the totals.
const MAX_GROUPS: usize = 5_000;
/// Progress is reported once in this many events.
const EVENTS_PER_REPORT: u64 = 512;

/// What a change would have done to the recent requests on this node.
#[derive(Default)]
pub struct Replay {
    /// The requests that were looked at, including those in `cannot_tell`.
    pub coverage: EventCoverage,
    /// The number of requests whose events lack something that could make a difference.
    pub cannot_tell: u64,
    /// The number of requests that would change, for each kind of change.
    totals: BTreeMap<OutcomeChange, u64>,
    groups: BTreeMap<OutcomeChange, BTreeMap<ChangedRequest, Occurrences>>,
}

/// What the requests of one group have in common.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct ChangedRequest {
    pub change: OutcomeChange,
    pub protocol: &'static str,
    pub kind: RequestKind,
    /// The name in lower case, so that one user is not listed for each spelling.
    pub username: String,
    pub client: String,
    /// The command, the service or the level of an enable request. It is empty for a login.
    pub subject: String,
}

/// How often the requests of one group were made, and how the latest of them is decided.
pub struct Occurrences {
    pub count: u64,
    pub latest: Timestamp,
    pub before: ReplayedDecision,
    pub after: ReplayedDecision,
}

impl Replay {
    /// Replays this node's recent requests, newest first. This blocks on the disk.
    ///
    /// `progress` is told how many requests are done, and the most that there can be. If it breaks,
    /// the replay ends with `None`.
    pub fn of_recent_events(
        audit: &Audit,
        before: &Snapshot,
        after: &Snapshot,
        now: Timestamp,
        progress: impl Fn(u64, u64) -> ControlFlow<()>,
    ) -> io::Result<Option<Self>> {
        let mut replay = Self::default();
        let mut event_count = 0;
        let mut is_cancelled = false;
        audit.visit_recent_events(now.minus_days(RECENT_DAYS), |event, time| {
            replay.add(before, after, event, time);
            event_count += 1;
            if replay.coverage.count == MAX_REPLAYED_REQUESTS {
                return ControlFlow::Break(());
            }
            if event_count % EVENTS_PER_REPORT == 0 {
                is_cancelled = progress(replay.coverage.count, MAX_REPLAYED_REQUESTS).is_break();
            }
            if is_cancelled { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        Ok(if is_cancelled { None } else { Some(replay) })
    }

    /// Returns the number of requests that would change in one way.
    pub fn total(&self, change: OutcomeChange) -> u64 {
        self.totals.get(&change).copied().unwrap_or(0)
    }

    /// Lists the groups of requests that would change in one way, the most frequent first.
    pub fn groups(&self, change: OutcomeChange) -> Vec<(&ChangedRequest, &Occurrences)> {
        let mut groups: Vec<_> = self.groups.get(&change).into_iter().flatten().collect();
        groups.sort_by_key(|(_, occurrences)| Reverse(occurrences.count));
        groups
    }

    /// Replays one event, which must be older than those that were added before it.
    fn add(
        &mut self,
        before: &Snapshot,
        after: &Snapshot,
        event: &LoggedEvent<'_>,
        time: Timestamp,
    ) {
        if !is_replayable(event) {
            return;
        }
        self.coverage.count += 1;
        self.coverage.since = Some(time);
        let Some(request) = RecordedRequest::read(event, time) else {
            self.cannot_tell += 1;
            return;
        };
        match comparison::compare(before, after, &request) {
            Comparison::Same => {}
            Comparison::CannotTell => self.cannot_tell += 1,
            Comparison::Changed { change, before, after } => {
                *self.totals.entry(change).or_default() += 1;
                let key = ChangedRequest {
                    change,
                    protocol: request.protocol.name(),
                    kind: request.kind,
                    username: event.username.to_lowercase(),
                    client: event.client.to_string(),
                    subject: request.subject(),
                };
                let groups = self.groups.entry(change).or_default();
                if let Some(occurrences) = groups.get_mut(&key) {
                    occurrences.count += 1;
                } else if groups.len() < MAX_GROUPS {
                    groups.insert(key, Occurrences { count: 1, latest: time, before, after });
                }
            }
        }
    }
}
