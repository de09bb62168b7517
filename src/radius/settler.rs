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
use crate::store::RadiusDevice;

pub(super) struct Parked {
    pub received: Received,
    pub device: Arc<RadiusDevice>,
    pub print: Fingerprint,
    pub answer: Pin<Box<dyn Future<Output = (Timing, Vec<u8>)> + Send>>,
    /// It bounds the channel.
    pub _place: OwnedSemaphorePermit,
}

pub(super) fn run(handler: &Arc<Handler>, batches: Receiver<Vec<Parked>>) {
    let (mut outbox, runtime) = (Outbox::new(&handler.socket), &handler.shared.runtime);
    let _within = runtime.enter();
    for mut batch in batches {
        let mut keys = Vec::with_capacity(BATCH);
        for Parked { received, device, print, answer, .. } in &mut batch {
            let (timing, reply) = answer.now_or_never().unwrap_or_else(|| {
                outbox.send(keys.drain(..));
                futures_executor::block_on(answer)
            });
            let is_due = outbox.add(received.route, |out| {
                out.clone_from(&reply);
                handler.dispatch(timing, received, device, *print, &reply, true)
            });
            keys.extend(is_due.then_some(&device.key));
        }
        outbox.send(keys.into_iter());
    }
}
