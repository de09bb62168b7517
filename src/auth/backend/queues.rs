//! Makes each remote account's logins take turns, so that no more wrong guesses than the lockout
//! limit ever reach its server.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, OwnedMutexGuard};

use crate::model::Reason;

/// The most logins in one account's queue, including the one whose turn it is. A directory serves
/// no more logins at once than this, so the limit cannot show which of its names exist.
pub(super) const MAX_LOGINS_PER_ACCOUNT: usize = 24;
/// The longest wait in a queue. After it the device has given up.
const MAX_WAIT: Duration = Duration::from_secs(10);

/// A queue for each account that has a login under way. A queue lives as long as its logins do.
#[derive(Default)]
pub(in crate::auth) struct AccountQueues(Mutex<HashMap<String, Weak<AsyncMutex<()>>>>);

impl AccountQueues {
    /// Waits until the earlier logins with this key are over. The turn ends when the guard is
    /// dropped.
    pub async fn take_turn(&self, account_key: String) -> Result<OwnedMutexGuard<()>, Reason> {
        let queue = self.queue_for(account_key);
        // Each login in the queue holds one reference to it.
        if Arc::strong_count(&queue) > MAX_LOGINS_PER_ACCOUNT {
            return Err(Reason::Overloaded);
        }
        tokio::time::timeout(MAX_WAIT, queue.lock_owned()).await.map_err(|_| Reason::Overloaded)
    }

    fn queue_for(&self, account_key: String) -> Arc<AsyncMutex<()>> {
        let mut queues = self.0.lock();
        // Finished queues are cleared out whenever the map would otherwise have to grow.
        if queues.len() == queues.capacity() {
            queues.retain(|_, queue| queue.strong_count() > 0);
        }
        let queue = queues.get(&account_key).and_then(Weak::upgrade).unwrap_or_default();
        queues.insert(account_key, Arc::downgrade(&queue));
        queue
    }
}
