//! Remembers what each administrator last planned, so that applying the same file without a plan id
//! is still refused if the configuration has changed in between.
//!
//! This is kept in one node's memory. A plan id gives the same protection across nodes and restarts.

use std::collections::VecDeque;

use parking_lot::Mutex;

use super::diff::ChangeAction;
use super::plan::{Plan, PlanRequest};
use crate::model::{Id, Timestamp, User};

const MAX_PLANS: usize = 256;
const MAX_AGE_DAYS: u64 = 1;

#[derive(Default)]
pub struct RecentPlans {
    newest_first: Mutex<VecDeque<RecentPlan>>,
}

struct RecentPlan {
    admin: Id<User>,
    file_digest: [u8; 32],
    server_digest: [u8; 32],
    had_changes: bool,
    expires: Timestamp,
}

impl RecentPlan {
    fn is_for(&self, request: &PlanRequest, plan: &Plan) -> bool {
        self.admin == request.caller.user.id && self.file_digest == plan.file_digest
    }
}

impl RecentPlans {
    /// Notes that `plan` has been shown.
    pub fn remember(&self, request: &PlanRequest, plan: &Plan) {
        self.forget(request, plan);
        let mut plans = self.newest_first.lock();
        plans.push_front(RecentPlan {
            admin: request.caller.user.id,
            file_digest: plan.file_digest,
            server_digest: plan.server_digest,
            had_changes: !plan.changes.is_empty(),
            expires: request.now.plus_days(MAX_AGE_DAYS),
        });
        plans.truncate(MAX_PLANS);
    }

    pub fn forget(&self, request: &PlanRequest, plan: &Plan) {
        self.newest_first.lock().retain(|recent| !recent.is_for(request, plan));
    }

    /// Returns true if the caller was last shown a plan of this file for another configuration.
    ///
    /// A plan that found no changes was only a check. Putting right what has drifted since then is
    /// what an apply is for, so such a plan stands in the way of deletions alone.
    pub fn is_outdated(&self, request: &PlanRequest, plan: &Plan) -> bool {
        let deletes = plan.changes.iter().any(|change| change.action == ChangeAction::Delete);
        self.newest_first.lock().iter().any(|recent| {
            recent.is_for(request, plan)
                && (recent.had_changes || deletes)
                && request.now < recent.expires
                && recent.server_digest != plan.server_digest
        })
    }
}
