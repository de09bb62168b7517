//! Answers, a batch at a time, the requests that wait only for a sync.
//!
//! They all become ready together and in order, so they need no task each, and their replies can
//! leave in one call.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use futures_util::FutureExt;
use tokio::sync::OwnedSemaphorePermit;

use super::duplicates::Fingerprint;
use super::exchange::Timing;
use super::handler::{Handler, Received};
use super::outbox::{BATCH, Outbox};

pub(super) struct Parked {
    pub received: Received,
    pub print: Fingerprint,
    pub answer: Pin<Box<dyn Future<Output = (Timing, Vec<u8>)> + Send>>,
    /// It bounds the channel.
    pub place: OwnedSemaphorePermit,
}

pub(super) fn run(handler: &Arc<Handler>, batches: Receiver<Vec<Parked>>) {
    let (mut outbox, runtime) = (Outbox::new(&handler.socket), &handler.shared.runtime);
    let _within = runtime.enter();
    for batch in batches {
        let mut places = Vec::with_capacity(BATCH);
        for Parked { received, print, mut answer, place } in batch {
            let (timing, reply) = (&mut answer).now_or_never().unwrap_or_else(|| {
                outbox.send();
                futures_executor::block_on(answer)
            });
            outbox.add(received.route, |out| {
                out.clone_from(&reply);
                handler.dispatch(timing, &received, print, &reply, true)
            });
            places.push(place);
        }
        outbox.send();
    }
}
