//! Answers, a batch at a time, the requests that wait only for a sync.
//!
//! They all become ready together and in order, so they need no task each, and their replies can
//! leave in one call.

use std::pin::pin;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use futures_util::FutureExt;
use tokio::sync::OwnedSemaphorePermit;

use super::deferred::Deferred;
use super::duplicates::Fingerprint;
use super::handler::{DatagramHandler, DatagramMetadata};
use super::outbox::Outbox;
use crate::store::ResolvedRadiusClient;

pub(super) struct Parked {
    pub received: DatagramMetadata,
    pub device: Arc<ResolvedRadiusClient>,
    pub print: Fingerprint,
    /// Taken when its turn comes. The rest stays until its reply has left.
    pub request: Option<Deferred>,
    /// It bounds the channel.
    pub _place: OwnedSemaphorePermit,
}

pub(super) fn run(handler: &Arc<DatagramHandler>, batches: Receiver<Vec<Parked>>) {
    let (mut outbox, runtime) = (Outbox::new(&handler.socket), &handler.shared.runtime);
    let (_within, mut reply) = (runtime.enter(), Vec::new());
    for mut batch in batches {
        let mut replies = outbox.begin();
        for Parked { received, device, print, request, .. } in &mut batch {
            let Some(request) = request.take() else { continue };
            let timing = {
                let mut finishing = pin!(request.finish(&handler.shared, device, &mut reply));
                finishing.as_mut().now_or_never().unwrap_or_else(|| {
                    replies.send();
                    futures_executor::block_on(finishing)
                })
            };
            replies.add(received.route, |out| {
                out.clone_from(&reply);
                handler
                    .dispatch(timing, received, device, *print, out, true)
                    .then_some(&device.precomputed_key)
            });
        }
        replies.send();
    }
}
