//! The bounded queue for Argon2 work.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout_at};

use crate::model::{Id, Reason, User};

/// The most callers that may hold a turn or wait for one.
const MAX_WAITING: usize = 2048;
/// The longest wait for a turn. After it the device has given up, so the work would be wasted.
const MAX_WAIT: Duration = Duration::from_secs(10);
/// Accounts are spread over this many locks by their id. Two accounts that share a lock wait for
/// each other, which is harmless.
const ACCOUNT_LOCKS: usize = 4096;

pub(super) struct Hasher {
    pub queue_slots: Arc<Semaphore>,
    account_locks: Box<[Mutex<()>]>,
    /// One permit for each CPU, so Argon2 takes at most 19 MiB for each.
    cpus: Semaphore,
}

/// An account's turn to hash. While it lives, no other Argon2 work runs for that account.
pub(super) struct HashingTurn<'a> {
    cpus: &'a Semaphore,
    deadline: Instant,
    _queue_slot: SemaphorePermit<'a>,
    _account_lock: MutexGuard<'a, ()>,
}

impl Hasher {
    pub fn new() -> Self {
        Self {
            queue_slots: Arc::new(Semaphore::new(MAX_WAITING)),
            account_locks: (0..ACCOUNT_LOCKS).map(|_| Mutex::new(())).collect(),
            cpus: Semaphore::new(std::thread::available_parallelism().map_or(1, usize::from)),
        }
    }

    /// Waits for the account's turn. Fails with `Overloaded` if the queue is full or too slow.
    pub async fn take_turn(&self, user: Id<User>) -> Result<HashingTurn<'_>, Reason> {
        let deadline = Instant::now() + MAX_WAIT;
        let queue_slot = self.queue_slots.try_acquire().map_err(|_| Reason::Overloaded)?;
        let index = user.number() as usize % ACCOUNT_LOCKS;
        let lock = self.account_locks.get(index).ok_or(Reason::Overloaded)?;
        let account_lock =
            timeout_at(deadline, lock.lock()).await.map_err(|_| Reason::Overloaded)?;
        Ok(HashingTurn {
            cpus: &self.cpus,
            deadline,
            _queue_slot: queue_slot,
            _account_lock: account_lock,
        })
    }
}

impl HashingTurn<'_> {
    /// Runs `work` on a blocking thread, once a CPU is free for it.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Reason> {
        let Ok(Ok(_cpu)) = timeout_at(self.deadline, self.cpus.acquire()).await else {
            return Err(Reason::Overloaded);
        };
        tokio::task::spawn_blocking(work).await.map_err(|_| Reason::Overloaded)
    }
}
