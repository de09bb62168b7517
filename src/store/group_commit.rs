//! Lets more requests share each sync while the server is busy.
//!
//! A device sends its next request when it gets a reply. If a writer started its next sync at once,
//! the devices that it had just answered would miss that sync. Busy devices would then settle into
//! two groups that take turns, which doubles the syncs, and one sync takes as much CPU time as 30
//! logins.

use std::time::Duration;

/// About what it takes to send one reply and to read the request that follows it.
const PAUSE_PER_WAITER: Duration = Duration::from_micros(10);
/// A sync with fewer waiters than this means that the server is not busy.
const MIN_WAITERS: usize = 8;
/// Counting no more waiters than this limits the pause to 1 ms.
const MAX_WAITERS: usize = 100;

/// Pauses the calling writer for up to 1 ms, if the sync that it just made had many `waiters`.
pub fn pause_for_group_commit(waiters: usize) {
    if waiters >= MIN_WAITERS {
        std::thread::sleep(PAUSE_PER_WAITER * waiters.min(MAX_WAITERS) as u32);
    }
}
