//! Works out the impact of a proposed change, which has been made only on a copy of the records.
//!
//! - `analysis` is the work, which runs as one of the `impact_jobs`.
//! - `access`, `recent` and `summary` write its result as JSON, and as sentences.

mod access;
mod analysis;
mod recent;
mod summary;

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use self::analysis::ImpactAnalysis;
use super::context::ApiContext;
use crate::http::HttpError;
use crate::model::Timestamp;
use crate::provision::admins::AuthenticatedAdmin;
use crate::store::Snapshot;

/// How long the request that starts a job waits for it. That is enough for a small site.
const FIRST_WAIT: Duration = Duration::from_secs(1);
/// How long a poll waits for the job to end before it reports the progress.
const POLL_WAIT: Duration = Duration::from_millis(500);

/// Starts working out what going from `before` to `after` would do. The views of `after` must be up
/// to date.
///
/// Returns the result if it is ready within a second. Otherwise the status is `running`, and the
/// caller polls the `resource_uri`.
pub async fn start(
    api: &Arc<ApiContext>,
    caller: &AuthenticatedAdmin,
    before: Arc<Snapshot>,
    after: Arc<Snapshot>,
    now: Timestamp,
) -> Result<Value, HttpError> {
    let analysis =
        ImpactAnalysis { audit: api.audit.clone(), reader: caller.permissions, before, after, now };
    let job = api.impact_jobs.submit(caller, Box::new(|progress| analysis.run(progress)))?;
    Ok(job.status_within(FIRST_WAIT).await)
}

/// Returns the progress or the result of a job that `caller` started.
pub async fn poll(
    api: &ApiContext,
    caller: &AuthenticatedAdmin,
    job_id: &str,
) -> Result<Value, HttpError> {
    let job = api.impact_jobs.find(caller, job_id)?;
    Ok(job.status_within(POLL_WAIT).await)
}
