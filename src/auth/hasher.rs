//! The bounded queue for Argon2 work.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout_at};

use crate::model::{Id, User};

const MAX_WAITING: usize = 2048;
/// By now the device has given up, so the work would be wasted.
const MAX_WAIT: Duration = Duration::from_secs(10);
/// Accounts that share a gate only take turns with each other.
const GATES: usize = 4096;

pub(super) struct Hasher {
    pub waiting: Arc<Semaphore>,
    gates: Box<[Mutex<()>]>,
    /// One for each CPU, so Argon2 takes at most 19 MiB a CPU.
    running: Semaphore,
}

/// While this lives, no other Argon2 work runs for the account.
pub(super) struct Turn<'a> {
    running: &'a Semaphore,
    deadline: Instant,
    _held: (SemaphorePermit<'a>, MutexGuard<'a, ()>),
}

impl Hasher {
    pub fn new() -> Self {
        Self {
            waiting: Arc::new(Semaphore::new(MAX_WAITING)),
            gates: (0..GATES).map(|_| Mutex::new(())).collect(),
            running: Semaphore::new(std::thread::available_parallelism().map_or(1, usize::from)),
        }
    }

    /// `None` if the queue is full or too slow.
    pub async fn turn(&self, user: Id<User>) -> Option<Turn<'_>> {
        let deadline = Instant::now() + MAX_WAIT;
        let place = self.waiting.try_acquire().ok()?;
        let gate = self.gates.get(user.number() as usize % GATES)?;
        let gate = timeout_at(deadline, gate.lock()).await.ok()?;
        Some(Turn { running: &self.running, deadline, _held: (place, gate) })
    }
}

impl Turn<'_> {
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let _running = timeout_at(self.deadline, self.running.acquire()).await.ok()?.ok()?;
        tokio::task::spawn_blocking(work).await.ok()
    }
}
