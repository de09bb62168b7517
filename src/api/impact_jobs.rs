//! Keeps the impact jobs of this node, and runs them in turn on one thread of the lowest priority.
//!
//! A job holds two snapshots until it ends, so only a few may be unfinished. One that nobody polls
//! any more is cancelled. Jobs are not kept over a restart.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use std::{io, thread};

use hyper::StatusCode;
use parking_lot::Mutex;
use serde_json::{Map, Value};
use tokio::sync::SetOnce;

use super::paths::API_ROOT;
use crate::crypto::random;
use crate::http::HttpError;
use crate::model::{Id, Permissions, Reason, User};
use crate::provision::admins::AuthenticatedAdmin;

/// The path below the API's root under which jobs are polled.
pub const JOBS_PATH: &str = "config/impact";

/// How many jobs may be running or waiting for their turn.
const MAX_UNFINISHED_JOBS: usize = 4;
/// How many of the latest jobs can still be asked about.
const MAX_KEPT_JOBS: usize = 32;
/// An unfinished job is cancelled when nobody has asked about it for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(30);
/// The niceness that gives a thread the smallest share of the CPU.
const LOWEST_PRIORITY: i32 = 19;

/// A job reports its progress in percent.
pub const FULL_PROGRESS: u64 = 100;

/// Notes how far a job has come. It breaks if the job should stop.
pub type ReportProgress<'a> = &'a dyn Fn(u64) -> ControlFlow<()>;
pub type JobResult = Result<Map<String, Value>, JobError>;
type Work = Box<dyn FnOnce(ReportProgress<'_>) -> JobResult + Send>;

#[derive(Debug, thiserror::Error)]
pub enum JobError {
    #[error("Nobody asked for the result, so the job was cancelled.")]
    Abandoned,
    #[error("The logs cannot be read: {0}.")]
    Logs(#[from] io::Error),
    #[error("The job failed; see the server's log.")]
    Panicked,
}

#[derive(Default)]
pub struct ImpactJobs {
    state: Arc<Mutex<JobTable>>,
}

#[derive(Default)]
struct JobTable {
    oldest_first: VecDeque<Arc<ImpactJob>>,
    waiting: VecDeque<(Arc<ImpactJob>, Work)>,
    /// The thread ends when no job is waiting, and the next job starts another.
    has_thread: bool,
}

pub struct ImpactJob {
    id: String,
    owner: Id<User>,
    /// The owner's permissions at the start, which decide what the result shows.
    permissions: Permissions,
    percent_done: AtomicU64,
    wanted_until: Mutex<Instant>,
    result: SetOnce<JobResult>,
}

impl ImpactJobs {
    /// Queues `work`. Fails with 503 if too many jobs are unfinished.
    pub fn submit(
        &self,
        caller: &AuthenticatedAdmin,
        work: Work,
    ) -> Result<Arc<ImpactJob>, HttpError> {
        let mut table = self.state.lock();
        let unfinished = table.oldest_first.iter().filter(|job| !job.result.initialized());
        if unfinished.count() >= MAX_UNFINISHED_JOBS {
            let message = format!(
                "The impact of {MAX_UNFINISHED_JOBS} other changes is being worked out. Try again \
                in a few seconds."
            );
            return Err(HttpError::unavailable(Reason::Overloaded, message));
        }
        if !table.has_thread {
            let state = self.state.clone();
            let builder = thread::Builder::new().name("impact".into());
            builder.spawn(move || run_waiting_jobs(&state)).map_err(|error| {
                let message = format!("No thread can be started: {error}.");
                HttpError::unavailable(Reason::Overloaded, message)
            })?;
            table.has_thread = true;
        }

        let job = Arc::new(ImpactJob {
            id: data_encoding::HEXLOWER.encode(&random::bytes::<8>()),
            owner: caller.user.id,
            permissions: caller.permissions,
            percent_done: AtomicU64::new(0),
            wanted_until: Mutex::new(Instant::now() + ABANDONED_AFTER),
            result: SetOnce::new(),
        });
        // Jobs end in the order in which they came, so the oldest of so many has ended.
        if table.oldest_first.len() >= MAX_KEPT_JOBS {
            table.oldest_first.pop_front();
        }
        table.oldest_first.push_back(job.clone());
        table.waiting.push_back((job.clone(), work));
        Ok(job)
    }

    /// Finds a job. To anyone but the administrator who started it, it does not exist.
    pub fn find(&self, caller: &AuthenticatedAdmin, id: &str) -> Result<Arc<ImpactJob>, HttpError> {
        let table = self.state.lock();
        let mut jobs = table.oldest_first.iter();
        let Some(job) = jobs.find(|job| job.id == id && job.owner == caller.user.id) else {
            let message = "You have no such job on this node. Ask for the impact again.";
            return Err(HttpError::new(StatusCode::NOT_FOUND, message));
        };
        if !caller.permissions.contains(job.permissions) {
            return Err(HttpError::forbidden(
                "You have lost permissions since you started this job.",
            ));
        }
        Ok(job.clone())
    }
}

fn run_waiting_jobs(state: &Mutex<JobTable>) {
    // On Linux this applies to the calling thread alone. If a sandbox refuses it, the job still runs.
    rustix::process::setpriority_process(None, LOWEST_PRIORITY).ok();
    loop {
        let mut table = state.lock();
        let Some((job, work)) = table.waiting.pop_front() else {
            table.has_thread = false;
            return;
        };
        drop(table);
        job.run(work);
    }
}

impl ImpactJob {
    fn run(&self, work: Work) {
        let report_progress = |percent| {
            self.percent_done.fetch_max(percent, Ordering::Relaxed);
            let is_wanted = Instant::now() < *self.wanted_until.lock();
            if is_wanted { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let result = catch_unwind(AssertUnwindSafe(|| work(&report_progress)));
        self.result.set(result.unwrap_or(Err(JobError::Panicked))).ok();
    }

    /// Waits up to `limit` for the job to end, and then describes it as the API shows it.
    pub async fn status_within(&self, limit: Duration) -> Value {
        *self.wanted_until.lock() = Instant::now() + ABANDONED_AFTER;
        let mut body = Map::new();
        let mut done = FULL_PROGRESS;
        let status = match tokio::time::timeout(limit, self.result.wait()).await {
            Ok(Ok(result)) => {
                body.clone_from(result);
                "completed"
            }
            Ok(Err(error)) => {
                body.insert("message".into(), error.to_string().into());
                "failed"
            }
            Err(_elapsed) => {
                done = self.percent_done.load(Ordering::Relaxed);
                "running"
            }
        };
        body.insert("status".into(), status.into());
        body.insert("done".into(), done.into());
        body.insert("total".into(), FULL_PROGRESS.into());
        body.insert("resource_uri".into(), format!("{API_ROOT}{JOBS_PATH}/{}/", self.id).into());
        body.into()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    const UNTIL_DONE: Duration = Duration::from_secs(60);

    fn admin(id: u32, permissions: Permissions) -> AuthenticatedAdmin {
        let mut user = User::default();
        user.id = Id::new(id);
        AuthenticatedAdmin { user: Arc::new(user), permissions }
    }

    /// Returns work that ends when the sender is dropped, and then reports progress once.
    fn held_work() -> (mpsc::Sender<()>, Work) {
        let (release, released) = mpsc::channel();
        let work: Work = Box::new(move |report_progress| {
            released.recv().ok();
            match report_progress(50) {
                ControlFlow::Continue(()) => Ok(Map::new()),
                ControlFlow::Break(()) => Err(JobError::Abandoned),
            }
        });
        (release, work)
    }

    fn instant_work() -> Work {
        Box::new(|_| Ok(Map::new()))
    }

    fn submit(jobs: &ImpactJobs, work: Work) -> Arc<ImpactJob> {
        jobs.submit(&admin(1, Permissions::ALL), work).ok().unwrap()
    }

    #[tokio::test]
    async fn a_job_is_running_until_its_work_ends() {
        let (release, work) = held_work();
        let job = submit(&ImpactJobs::default(), work);

        assert_eq!(job.status_within(Duration::ZERO).await["status"], "running");
        drop(release);
        assert_eq!(job.status_within(UNTIL_DONE).await["status"], "completed");
    }

    #[tokio::test]
    async fn a_job_that_nobody_asks_about_is_cancelled() {
        let (release, work) = held_work();
        let job = submit(&ImpactJobs::default(), work);

        *job.wanted_until.lock() = Instant::now();
        drop(release);

        assert!(matches!(job.result.wait().await, Err(JobError::Abandoned)));
    }

    #[tokio::test]
    async fn a_full_queue_refuses_jobs_until_one_ends() {
        let jobs = ImpactJobs::default();
        let (release, work) = held_work();
        let first = submit(&jobs, work);
        for _ in 1..MAX_UNFINISHED_JOBS {
            submit(&jobs, instant_work());
        }

        let refusal = jobs.submit(&admin(1, Permissions::ALL), instant_work()).err().unwrap();
        assert_eq!(refusal.status, StatusCode::SERVICE_UNAVAILABLE);

        drop(release);
        first.result.wait().await;
        assert_eq!(submit(&jobs, instant_work()).status_within(UNTIL_DONE).await["done"], 100);
    }

    #[tokio::test]
    async fn a_job_that_panics_fails_and_the_next_one_runs() {
        let jobs = ImpactJobs::default();
        let broken = submit(&jobs, Box::new(|_| panic!("broken work")));
        let next = submit(&jobs, instant_work());

        assert_eq!(broken.status_within(UNTIL_DONE).await["status"], "failed");
        assert_eq!(next.status_within(UNTIL_DONE).await["status"], "completed");
    }

    #[tokio::test]
    async fn work_runs_at_the_lowest_priority_and_other_threads_keep_theirs() {
        let niceness = || rustix::process::getpriority_process(None).unwrap();
        let own_niceness = niceness();
        let work: Work =
            Box::new(move |_| Ok(Map::from_iter([("nice".into(), niceness().into())])));

        let status = submit(&ImpactJobs::default(), work).status_within(UNTIL_DONE).await;

        assert_eq!(status["nice"], LOWEST_PRIORITY);
        assert_eq!(niceness(), own_niceness);
    }

    #[test]
    fn only_its_owner_finds_a_job_and_only_with_the_same_permissions() {
        let jobs = ImpactJobs::default();
        let job = submit(&jobs, instant_work());
        let refusal_for = |caller| jobs.find(&caller, &job.id).err().map(|error| error.status);

        assert_eq!(refusal_for(admin(1, Permissions::ALL)), None);
        assert_eq!(refusal_for(admin(2, Permissions::ALL)), Some(StatusCode::NOT_FOUND));
        assert_eq!(refusal_for(admin(1, Permissions::read_only())), Some(StatusCode::FORBIDDEN));
    }
}
