//! Remembers which configuration files each administrator last planned, so that applying one without
//! a plan id is still refused if the configuration has changed in between.
//!
//! This is kept in one node's memory. A plan id gives the same protection across nodes and restarts.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::model::{Id, Timestamp, User};

const MAX_PLANS: usize = 256;
const MAX_AGE_DAYS: u64 = 1;

#[derive(Default)]
pub struct RecentPlans {
    newest_first: Mutex<VecDeque<PlanSummary>>,
}

#[derive(Clone, Copy)]
pub struct PlanSummary {
    pub admin: Id<User>,
    pub file_digest: [u8; 32],
    pub server_digest: [u8; 32],
    pub has_changes: bool,
    pub has_deletions: bool,
    pub made_at: Timestamp,
}

impl PlanSummary {
    fn has_same_admin_and_file(&self, other: &Self) -> bool {
        self.admin == other.admin && self.file_digest == other.file_digest
    }
}

impl RecentPlans {
    /// Notes that `plan` has been shown.
    pub fn remember(&self, plan: PlanSummary) {
        self.forget(&plan);
        let mut plans = self.newest_first.lock();
        plans.push_front(plan);
        plans.truncate(MAX_PLANS);
    }

    pub fn forget(&self, plan: &PlanSummary) {
        self.newest_first.lock().retain(|shown| !shown.has_same_admin_and_file(plan));
    }

    /// Returns true if the administrator was last shown a plan of this file for another configuration.
    ///
    /// A plan that found no changes was only a check. Putting right what has drifted since then is
    /// what an apply is for, so such a plan stands in the way of deletions alone.
    pub fn is_outdated(&self, plan: &PlanSummary) -> bool {
        self.newest_first.lock().iter().any(|shown| {
            shown.has_same_admin_and_file(plan)
                && (shown.has_changes || plan.has_deletions)
                && plan.made_at < shown.made_at.plus_days(MAX_AGE_DAYS)
                && shown.server_digest != plan.server_digest
        })
    }
}
