//! Rules out the policies whose time ranges do not hold the time of a request.

use std::sync::Arc;

use parking_lot::RwLock;

use super::PolicySet;
use crate::model::{RadiusPolicy, TimeRange, Timestamp};
use crate::store::Snapshot;

#[derive(Default)]
pub(super) struct TimeIndex {
    /// The position and the ranges of each policy that has any.
    ranges: Vec<(usize, Vec<Arc<TimeRange>>)>,
    /// The minute that was last asked about, and the policies that are out of hours in it. Periods
    /// and time zones are in whole minutes, so the answer holds for all of that minute.
    latest: RwLock<Option<(u64, PolicySet)>>,
}

impl TimeIndex {
    pub fn build(view: &Snapshot, policies: &[Arc<RadiusPolicy>]) -> Self {
        let mut ranges = Vec::new();
        for (position, policy) in policies.iter().enumerate() {
            let ids = &policy.conditions.time_ranges;
            if !ids.is_empty() {
                ranges
                    .push((position, ids.iter().filter_map(|id| view.get(*id)).cloned().collect()));
            }
        }
        Self { ranges, latest: RwLock::default() }
    }

    pub fn narrow(&self, candidates: &mut PolicySet, time: Timestamp) {
        if self.ranges.is_empty() {
            return;
        }
        let minute = time.seconds() / 60;
        if let Some((latest_minute, out_of_hours)) = &*self.latest.read()
            && *latest_minute == minute
        {
            *candidates -= out_of_hours;
            return;
        }
        let mut out_of_hours = PolicySet::default();
        for (position, ranges) in &self.ranges {
            if !ranges.iter().any(|range| range.contains(time)) {
                out_of_hours.insert(*position);
            }
        }
        *candidates -= &out_of_hours;
        *self.latest.write() = Some((minute, out_of_hours));
    }
}
