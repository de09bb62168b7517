//! The work of one impact job.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::jobs::{FULL_PROGRESS, JobError, JobResult, ReportProgress};
use super::recent::RecentImpact;
use super::summary::Finding;
use crate::audit::Audit;
use crate::auth::Replay;
use crate::model::{PermissionArea, Permissions, Timestamp};
use crate::store::Snapshot;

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
        let mut summary = Vec::new();
        let mut recent = Value::Null;
        if self.may_view(PermissionArea::Logs) {
            let replay = self.replay(report_progress)?;
            let impact = RecentImpact { analysis: &self, replay: &replay };
            summary.extend(impact.findings());
            recent = impact.to_json();
        } else {
            summary.push(Finding::new("Replaying recent requests needs the permission view_logs."));
        }
        Ok(Map::from_iter([("recent".into(), recent), ("summary".into(), json!(summary))]))
    }

    pub fn may_view(&self, area: PermissionArea) -> bool {
        self.reader.contains(Permissions::view(area))
    }

    fn replay(&self, report_progress: ReportProgress<'_>) -> Result<Replay, JobError> {
        let progress = |done, total| report_progress(FULL_PROGRESS * done / total);
        Replay::of_recent_events(&self.audit, &self.before, &self.after, self.now, progress)?
            .ok_or(JobError::Abandoned)
    }
}
