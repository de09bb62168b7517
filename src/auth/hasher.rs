//! Runs Argon2, on at most one thread for each CPU and for one login of an account at a time.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};
use tokio::time::Instant;

use super::scheduler::{Claim, Scheduler, Slot};
use crate::audit::Metrics;
use crate::model::{Id, Reason, User};

/// The most logins from familiar sources that may wait, and the most from other sources.
const QUEUE_CAPACITY: usize = 2048;
/// Accounts are spread over this many locks by their id. Two accounts that share a lock wait for
/// each other, which is harmless.
const ACCOUNT_LOCKS: usize = 4096;
/// What a password check is taken to cost until one has been timed.
const INITIAL_CHECK_MICROS: u64 = 30_000;

pub(super) struct Hasher {
    /// There is one slot for each CPU, so Argon2 takes at most 19 MiB for each.
    scheduler: Arc<Scheduler>,
    account_locks: Box<[Mutex<()>]>,
    /// A moving average of the time that checking a password takes.
    typical_check_micros: AtomicU64,
}

/// An account's turn to hash. While it lives, no other Argon2 work runs for that account.
pub(super) struct HashingTurn<'a> {
    hasher: &'a Hasher,
    slot: Arc<Slot>,
    _account_lock: MutexGuard<'a, ()>,
}

impl Hasher {
    pub fn new() -> Self {
        let cpus = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            scheduler: Scheduler::new(cpus, QUEUE_CAPACITY),
            account_locks: (0..ACCOUNT_LOCKS).map(|_| Mutex::new(())).collect(),
            typical_check_micros: AtomicU64::new(INITIAL_CHECK_MICROS),
        }
    }

    pub fn register_metrics(&self, metrics: &Metrics) {
        let scheduler = self.scheduler.clone();
        let waiting_count = move || scheduler.waiting_count();
        metrics.register_queue_gauge("password_hashing", QUEUE_CAPACITY, waiting_count);
    }

    pub fn has_backlog(&self) -> bool {
        self.scheduler.waiting_count() > 0
    }

    /// Waits for a CPU, and then for the account. In the other order, a stranger's guess could hold
    /// the account while it waited at the back of the queue.
    pub async fn take_turn(
        &self,
        claim: Claim<'_>,
        user: Id<User>,
    ) -> Result<HashingTurn<'_>, Reason> {
        let slot = Arc::new(self.scheduler.wait_for_slot(claim).await?);
        let index = user.number() as usize % ACCOUNT_LOCKS;
        let lock = self.account_locks.get(index).ok_or(Reason::Overloaded)?;
        let account_lock = claim.wait_for(lock.lock()).await?;
        Ok(HashingTurn { hasher: self, slot, _account_lock: account_lock })
    }

    /// Waits for a CPU as a password check would, but does no work. The caller should then hold the
    /// slot for [`Self::typical_check_time`].
    pub async fn wait_for_idle_turn(&self, claim: Claim<'_>) -> Result<Slot, Reason> {
        self.scheduler.wait_for_slot(claim).await
    }

    pub fn typical_check_time(&self) -> Duration {
        Duration::from_micros(self.typical_check_micros.load(Ordering::Relaxed))
    }
}

impl HashingTurn<'_> {
    /// Runs `work` on a blocking thread.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Reason> {
        // The thread keeps the slot even if the caller stops waiting.
        let slot = self.slot.clone();
        let task = tokio::task::spawn_blocking(move || {
            let _slot = slot;
            work()
        });
        task.await.map_err(|_| Reason::Overloaded)
    }

    /// Runs a password check on a blocking thread, and notes how long it took.
    pub async fn run_check<T: Send + 'static>(
        &self,
        check: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Reason> {
        let started = Instant::now();
        let result = self.run(check).await;
        let typical = &self.hasher.typical_check_micros;
        let average =
            (7 * typical.load(Ordering::Relaxed) + started.elapsed().as_micros() as u64) / 8;
        typical.store(average, Ordering::Relaxed);
        result
    }

    /// Ends the account's turn, and keeps the CPU.
    pub fn into_slot(self) -> Arc<Slot> {
        self.slot
    }
}
