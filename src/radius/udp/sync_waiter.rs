//! The thread that answers, a batch at a time, the requests that wait only for a sync of the disk.
//!
//! Examples are a login that has used up an OTP, and an accounting record. Such requests become
//! ready together and in order, so they need no task each, and their replies can leave in one call.

use std::pin::pin;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use futures_util::FutureExt;
use tokio::sync::OwnedSemaphorePermit;

use super::duplicates::Fingerprint;
use super::handler::{DatagramHandler, DatagramMetadata, ReplyReady};
use super::outbox::Outbox;
use crate::radius::deferred::DeferredRequest;
use crate::store::ResolvedRadiusClient;

pub(super) struct RequestAwaitingSync {
    pub metadata: DatagramMetadata,
    pub nas: Arc<ResolvedRadiusClient>,
    pub fingerprint: Fingerprint,
    /// This is taken when the request's turn comes. The other fields stay until its reply has left.
    pub request: Option<DeferredRequest>,
    /// The request's slot in the queue of deferred requests, which is what bounds the channel.
    pub _slot: OwnedSemaphorePermit,
}

/// Finishes each batch that the socket's worker sends, until the worker has stopped.
pub(super) fn run(handler: &Arc<DatagramHandler>, batches: Receiver<Vec<RequestAwaitingSync>>) {
    let mut outbox = Outbox::new(&handler.socket);
    let _runtime_guard = handler.shared.runtime.enter();
    let mut finished_reply = Vec::new();

    for mut batch in batches {
        let mut replies = outbox.start_batch();
        for RequestAwaitingSync { metadata, nas, fingerprint, request, .. } in &mut batch {
            let Some(request) = request.take() else {
                continue;
            };
            let action = {
                let mut finish = pin!(request.finish(&handler.shared, nas, &mut finished_reply));
                match finish.as_mut().now_or_never() {
                    Some(action) => action,
                    None => {
                        // This request needs a later sync. The replies that are ready do not wait.
                        replies.sign_and_send();
                        futures_executor::block_on(finish)
                    }
                }
            };
            replies.add(metadata.route, |reply| {
                reply.clone_from(&finished_reply);
                let ready = ReplyReady::AfterWaiting;
                let send_now =
                    handler.dispatch_reply(action, metadata, nas, *fingerprint, reply, ready);
                send_now.then_some(&nas.precomputed_key)
            });
        }
        replies.sign_and_send();
    }
}
