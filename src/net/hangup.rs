//! Lets the code that serves a request find out that its peer has hung up.
//!
//! A request's task always runs to its end, so that a login or a write is never cut short. But
//! expensive work that has not yet begun is wasted on a peer that has gone. The flag is local to the
//! task, so the layers between the connection and that work need not pass it along.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

tokio::task_local! {
    static HAS_HUNG_UP: Arc<AtomicBool>;
}

/// Stands for a peer that is still waiting for its answers. Drop it when the peer has gone.
#[derive(Default)]
pub struct WaitingPeer(Arc<AtomicBool>);

impl WaitingPeer {
    /// Wraps the future that serves one of this peer's requests.
    pub fn serve<F: Future>(&self, request: F) -> impl Future<Output = F::Output> + use<F> {
        HAS_HUNG_UP.scope(self.0.clone(), request)
    }
}

impl Drop for WaitingPeer {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Returns true if the current task serves a peer that has hung up. A request that came in a
/// datagram has no such peer.
pub fn peer_has_hung_up() -> bool {
    HAS_HUNG_UP.try_with(|has_hung_up| has_hung_up.load(Ordering::Relaxed)).unwrap_or(false)
}
