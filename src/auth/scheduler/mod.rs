//! Shares slow work, such as Argon2 and directory binds, fairly among the logins that want it.
//!
//! `fair_queue.rs` has the order, and `recent_results.rs` tells an attack from a busy morning.

mod fair_queue;
mod recent_results;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use fair_queue::FairQueue;
pub(super) use fair_queue::Priority;
use futures_util::FutureExt;
use parking_lot::Mutex;
pub(super) use recent_results::RecentResults;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::origin::Origin;
use crate::model::{Reason, Timestamp};
use crate::net::hangup;

/// The longest wait for a slot. After it the device has given up, so the work would be wasted.
const MAX_WAIT: Duration = Duration::from_secs(10);

/// A fixed number of slots, and the queue for them.
pub(super) struct Scheduler(Mutex<SchedulerState>);

struct SchedulerState {
    /// This is above zero only while nobody waits.
    free_slots: usize,
    waiting: FairQueue<oneshot::Sender<()>>,
}

/// The right to do one piece of work. Dropping it passes it to the next in the queue.
pub(super) struct Slot(Arc<Scheduler>);

/// A login's claim to a slot.
#[derive(Clone, Copy)]
pub(super) struct Claim<'a> {
    pub origin: Origin,
    pub priority: Priority,
    pub arrived: Instant,
    /// Set if the login should be refused, rather than kept waiting, when its client is sprayed.
    pub spray_limit: Option<SprayLimit<'a>>,
}

/// How long a login waits at a client that is being sprayed.
#[derive(Clone, Copy)]
pub(super) struct SprayLimit<'a> {
    pub max_wait: Duration,
    pub recent_results: &'a RecentResults,
    pub time: Timestamp,
}

/// A place in the queue.
struct Waiter {
    scheduler: Arc<Scheduler>,
    turn: oneshot::Receiver<()>,
}

impl Scheduler {
    /// Makes a scheduler in which `queue_capacity` logins from familiar sources may wait, and as
    /// many from others.
    pub fn new(slots: usize, queue_capacity: usize) -> Arc<Self> {
        let state = SchedulerState { free_slots: slots, waiting: FairQueue::new(queue_capacity) };
        Arc::new(Self(Mutex::new(state)))
    }

    pub fn waiting_count(&self) -> usize {
        self.0.lock().waiting.len()
    }

    /// Waits for a slot. An error means that the work must not be done.
    pub async fn wait_for_slot(self: &Arc<Self>, claim: Claim<'_>) -> Result<Slot, Reason> {
        let waiter = {
            let mut state = self.0.lock();
            if state.free_slots > 0 {
                state.free_slots -= 1;
                return Ok(Slot(self.clone()));
            }
            let (sender, turn) = oneshot::channel();
            if !state.waiting.push(claim.origin, claim.priority, sender) {
                let reason =
                    if claim.is_shed() { Reason::ShedDuringSpray } else { Reason::Overloaded };
                return Err(reason);
            }
            Waiter { scheduler: self.clone(), turn }
        };
        tracing::debug!(priority = ?claim.priority, "waiting in the queue of a password back end");

        claim.wait_for(waiter.turn_comes()).await?.ok_or(Reason::Overloaded)
    }

    fn release_slot(&self) {
        let mut state = self.0.lock();
        while let Some(sender) = state.waiting.pop(|sender| !sender.is_closed()) {
            if sender.send(()).is_ok() {
                return;
            }
        }
        state.free_slots += 1;
    }
}

impl Claim<'_> {
    /// Makes a claim for work that no stranger can ask for, such as storing a user's new password.
    pub fn trusted() -> Self {
        let arrived = Instant::now();
        Self { origin: Origin::INTERNAL, priority: Priority::Familiar, arrived, spray_limit: None }
    }

    /// Waits for a turn of any kind, for as long as this login may wait. An error means that its
    /// work must not be done.
    pub async fn wait_for<T>(&self, turn: impl Future<Output = T>) -> Result<T, Reason> {
        let mut turn = pin!(turn);
        // A peer that has closed only its sending half still gets an answer if there is no wait.
        if let Some(output) = turn.as_mut().now_or_never() {
            return Ok(output);
        }
        let mut output = None;
        if let Some(limit) = self.spray_limit {
            output = timeout_at(self.arrived + limit.max_wait, turn.as_mut()).await.ok();
            if output.is_none() && self.is_shed() {
                return Err(Reason::ShedDuringSpray);
            }
        }
        if output.is_none() {
            output = timeout_at(self.arrived + MAX_WAIT, turn).await.ok();
        }
        output.filter(|_| !hangup::peer_has_hung_up()).ok_or(Reason::Overloaded)
    }

    /// Returns true if this login is to be refused once it has waited its limit.
    fn is_shed(&self) -> bool {
        self.spray_limit
            .is_some_and(|limit| limit.recent_results.is_sprayed(self.origin.client, limit.time))
    }
}

impl Waiter {
    async fn turn_comes(mut self) -> Option<Slot> {
        (&mut self.turn).await.ok()?;
        Some(Slot(self.scheduler.clone()))
    }
}

impl Drop for Waiter {
    /// Passes on a slot that arrived just as the wait was given up.
    fn drop(&mut self) {
        self.turn.close();
        if self.turn.try_recv().is_ok() {
            self.scheduler.release_slot();
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.0.release_slot();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::hangup::WaitingPeer;

    const NOW: Timestamp = Timestamp::from_seconds(1_900_000_000);
    const SPRAY_WAIT: Duration = Duration::from_secs(4);

    fn claim<'a>() -> Claim<'a> {
        Claim {
            origin: Origin::for_test("vpn", 1),
            priority: Priority::Unfamiliar,
            arrived: Instant::now(),
            spray_limit: None,
        }
    }

    #[tokio::test]
    async fn a_login_waits_less_long_at_a_client_that_is_sprayed() {
        // The columns are the client's failures, how long ago the login came, and its refusal.
        for (failures, waited, expected) in [
            (10, SPRAY_WAIT / 2, None),
            (10, SPRAY_WAIT * 2, Some(Reason::ShedDuringSpray)),
            (0, SPRAY_WAIT * 2, None),
            (0, MAX_WAIT * 2, Some(Reason::Overloaded)),
        ] {
            let recent_results = &RecentResults::default();
            for _ in 0..failures {
                recent_results.record_failure(claim().origin, NOW);
            }
            let limit = SprayLimit { max_wait: SPRAY_WAIT, recent_results, time: NOW };
            let claim =
                Claim { arrived: Instant::now() - waited, spray_limit: Some(limit), ..claim() };
            let scheduler = Scheduler::new(0, 100);
            let waiting =
                tokio::time::timeout(Duration::from_millis(20), scheduler.wait_for_slot(claim));
            let refusal = waiting.await.ok().and_then(Result::err);
            assert_eq!(refusal, expected, "{failures} failures, after {waited:?}");
        }
    }

    #[tokio::test]
    async fn a_peer_that_hung_up_while_it_waited_gets_no_slot() {
        let scheduler = Scheduler::new(1, 100);
        let busy = scheduler.wait_for_slot(claim()).await.unwrap();
        let peer = WaitingPeer::default();
        let mut waiting = Box::pin(peer.serve(scheduler.wait_for_slot(claim())));
        assert!(waiting.as_mut().now_or_never().is_none());
        drop(peer);
        drop(busy);
        assert_eq!(waiting.await.err(), Some(Reason::Overloaded));
        assert_eq!(scheduler.0.lock().free_slots, 1);
    }

    #[tokio::test]
    async fn a_slot_is_not_lost_when_its_waiter_gives_up_at_the_same_moment() {
        let scheduler = Scheduler::new(1, 100);
        let busy = scheduler.wait_for_slot(claim()).await.unwrap();
        let mut waiting = Box::pin(scheduler.wait_for_slot(claim()));
        assert!(waiting.as_mut().now_or_never().is_none());
        drop(busy);
        drop(waiting);
        assert_eq!(scheduler.0.lock().free_slots, 1);
    }
}
