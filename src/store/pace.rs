//! Lets more answers share each sync while the server is busy.

use std::time::Duration;

/// About what it takes to send one answer and read the request that follows it.
const EACH: Duration = Duration::from_micros(10);
const FEWEST: usize = 8;
const MOST: usize = 100;

/// Pauses a writer, for up to 1 ms, after a sync that had many `waiters`. Without it, busy devices
/// settle into two groups that take turns, and a sync takes as much CPU time as 30 logins.
pub fn pause_for_group_commit(waiters: usize) {
    if waiters >= FEWEST {
        std::thread::sleep(EACH * waiters.min(MOST) as u32);
    }
}
