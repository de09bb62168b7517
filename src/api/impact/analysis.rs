//! The work of one impact job: it compares who has access, and then replays the recent requests.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::access;
use super::recent::RecentImpact;
use super::summary::Finding;
use crate::api::access_changes::{UNKNOWN_USERS_NOTE, access_changes_to_json};
use crate::api::impact_jobs::{FULL_PROGRESS, JobError, JobResult, ReportProgress};
use crate::audit::Audit;
use crate::auth::{AccessChanges, ComparisonCancelled, ComparisonProgress, Replay};
use crate::model::{PermissionArea, Permissions, Timestamp};
use crate::store::Snapshot;

/// How much of a job's progress the comparison stands for. The replay has the rest.
const COMPARISON_SHARE: u64 = 60;

pub struct ImpactAnalysis {
    pub audit: Arc<Audit>,
    /// The permissions of whoever will read the result.
    pub reader: Permissions,
    pub before: Arc<Snapshot>,
    pub after: Arc<Snapshot>,
    pub now: Timestamp,
}

impl ImpactAnalysis {
    pub fn run(self, report_progress: ReportProgress<'_>) -> JobResult {
        let changes = self.compare_access(report_progress)?;
        let access = access_changes_to_json(&changes, self.reader);
        let mut summary = access::findings(&changes, &access);
        if changes.has_remote_users {
            summary.push(Finding::new(UNKNOWN_USERS_NOTE));
        }

        let mut recent = Value::Null;
        if self.may_view(PermissionArea::Logs) {
            let replay = self.replay(report_progress)?;
            let impact = RecentImpact { analysis: &self, replay: &replay };
            summary.extend(impact.findings());
            recent = impact.to_json();
        } else {
            summary.push(Finding::new("Replaying recent requests needs the permission view_logs."));
        }
        let fields = [("access", access), ("recent", recent), ("summary", json!(summary))];
        Ok(Map::from_iter(fields.map(|(name, value)| (name.into(), value))))
    }

    pub fn may_view(&self, area: PermissionArea) -> bool {
        self.reader.contains(Permissions::view(area))
    }

    fn compare_access(
        &self,
        report_progress: ReportProgress<'_>,
    ) -> Result<AccessChanges, JobError> {
        let progress = |ComparisonProgress { done, total }| {
            report_progress(COMPARISON_SHARE * done as u64 / total.max(1) as u64)
        };
        AccessChanges::between(&self.before, &self.after, self.now, progress)
            .map_err(|ComparisonCancelled| JobError::Abandoned)
    }

    fn replay(&self, report_progress: ReportProgress<'_>) -> Result<Replay, JobError> {
        let share = FULL_PROGRESS - COMPARISON_SHARE;
        let progress = |done, total| report_progress(COMPARISON_SHARE + share * done / total);
        Replay::of_recent_events(&self.audit, &self.before, &self.after, self.now, progress)?
            .ok_or(JobError::Abandoned)
    }
}
