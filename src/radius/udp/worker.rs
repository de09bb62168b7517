//! The packet loop: receives a batch of datagrams, answers what it can, and sends the replies as a
//! batch.
//!
//! The datagrams are handled in groups of [`DigestBatch::SIZE`]. Each preparatory step is done for
//! a whole group before the next begins, so that the CPU's cache misses overlap, and so that MD5
//! can run in vector lanes.

use std::array;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::Sender;
use std::time::Instant;

use super::duplicates::FingerprintInput;
use super::handler::{DatagramHandler, DatagramMetadata, IncomingDatagram};
use super::inbox::Inbox;
use super::outbox::Outbox;
use super::sync_waiter::RequestAwaitingSync;
use crate::audit::Protocol;
use crate::model::Timestamp;
use crate::wire::radius::{DigestBatch, Packet, PacketCode};

/// Runs the packet loop for one socket, until the server stops.
pub(super) fn run(handler: &Arc<DatagramHandler>, sync_waiter: &Sender<Vec<RequestAwaitingSync>>) {
    let shared = &handler.shared;
    let mut inbox = Inbox::new(&handler.socket);
    let mut outbox = Outbox::new(&handler.socket);
    let mut digest_batch = DigestBatch::default();
    let mut awaiting_sync = Vec::new();

    while !shared.is_stopping.load(Ordering::Relaxed) {
        let mut received = inbox.receive().peekable();
        let instant = Instant::now();
        let time = Timestamp::now();
        let view = shared.store.view();
        let mut replies = outbox.start_batch();

        while received.peek().is_some() {
            // Find each datagram's client, and parse it. If the group is not full, it ends in `None`s.
            let group: [_; DigestBatch::SIZE] = array::from_fn(|_| {
                let (route, bytes) = received.next()?;
                Some(IncomingDatagram {
                    metadata: DatagramMetadata { route, instant, time },
                    nas: view.radius_clients().find_by_address(route.peer.ip()),
                    request: Packet::parse(bytes),
                })
            });
            let requests = group.each_ref().map(|datagram| {
                let datagram = datagram.as_ref()?;
                Some((&datagram.nas?.precomputed_key, datagram.request.as_ref().ok()?))
            });

            // Prepare the whole group.
            view.prefetch_accounts(requests.map(|request| {
                let (_secret, packet) = request?;
                login_username(packet)
            }));
            let fingerprints = handler.duplicates.lock().fingerprints(
                group.each_ref().map(|datagram| fingerprint_input(datagram.as_ref()?)),
            );
            let digests = digest_batch.precompute_requests(requests);

            // Handle each datagram in turn.
            let prepared = digests.into_iter().zip(fingerprints);
            for (datagram, (digests, fingerprint)) in group.iter().flatten().zip(prepared) {
                replies.add(datagram.metadata.route, |reply| {
                    let has_reply = handler.handle(
                        &view,
                        datagram,
                        digests,
                        fingerprint,
                        reply,
                        &mut awaiting_sync,
                    );
                    if has_reply { Some(&datagram.nas?.precomputed_key) } else { None }
                });
            }
        }

        if !awaiting_sync.is_empty() {
            sync_waiter.send(awaiting_sync.split_off(0)).ok();
        }
        shared.audit.metrics.observe_latency(Protocol::Radius, instant.elapsed(), replies.len());
        replies.sign_and_send();
    }
}

/// Returns the name whose account is worth prefetching: the User-Name of an Access-Request.
fn login_username<'a>(packet: &Packet<'a>) -> Option<&'a str> {
    if packet.code != PacketCode::ACCESS_REQUEST {
        return None;
    }
    str::from_utf8(packet.user_name?).ok()
}

/// Returns `None` for a datagram that is malformed or from an unknown client.
fn fingerprint_input<'a>(datagram: &'a IncomingDatagram<'a>) -> Option<FingerprintInput<'a>> {
    Some(FingerprintInput {
        route: &datagram.metadata.route,
        secret: &datagram.nas?.precomputed_key,
        request: datagram.request.as_ref().ok()?,
    })
}
