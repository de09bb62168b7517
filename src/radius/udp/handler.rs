//! Takes one datagram to its reply, or to the reason why it gets none.

use std::net::UdpSocket;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;

use super::duplicates::{DuplicateCache, DuplicateStatus, Fingerprint};
use super::socket::UdpRoute;
use super::sync_waiter::RequestAwaitingSync;
use crate::audit::{EventOutcome, Protocol};
use crate::model::{Reason, Timestamp};
use crate::radius::deferred::DeferredRequest;
use crate::radius::exchange::{
    Arrival, DropCause, Exchange, RadiusTransport, ReplyAction, RequestProgress,
};
use crate::radius::{PortRole, RadiusShared};
use crate::store::{ResolvedRadiusClient, Snapshot};
use crate::wire::radius::{MalformedPacket, Packet, PacketCode, PrecomputedDigests};

/// One socket, with the state that its two threads and its tasks share.
pub(super) struct DatagramHandler {
    pub shared: Arc<RadiusShared>,
    pub socket: UdpSocket,
    port: PortRole,
    /// The lock is needed because deferred and delayed replies are cached from other threads.
    pub duplicates: Mutex<DuplicateCache>,
}

/// Where a datagram came from, and when.
#[derive(Clone, Copy)]
pub(super) struct DatagramMetadata {
    pub route: UdpRoute,
    pub instant: Instant,
    pub time: Timestamp,
}

/// A datagram that has been read as far as is possible without touching any state.
pub(super) struct IncomingDatagram<'a> {
    pub metadata: DatagramMetadata,
    /// The client that is configured for the source address, if there is one.
    pub nas: Option<&'a Arc<ResolvedRadiusClient>>,
    pub request: Result<Packet<'a>, MalformedPacket>,
}

/// When a reply became ready.
#[derive(Clone, Copy)]
pub(super) enum ReplyReady {
    /// The packet loop wrote the reply as soon as the request arrived.
    Immediately,
    /// The request has waited, and the duplicate cache has it marked as in progress.
    AfterWaiting,
}

impl DatagramHandler {
    pub fn new(shared: Arc<RadiusShared>, socket: UdpSocket, port: PortRole) -> Self {
        Self { shared, socket, port, duplicates: Mutex::new(DuplicateCache::new(Instant::now())) }
    }

    /// Takes one datagram through its whole path. Returns true if `reply` now holds a reply that
    /// the caller must sign and send.
    ///
    /// The worker has computed `digests` and `fingerprint` for the whole batch. A request that
    /// waits only for a sync is added to `awaiting_sync`.
    pub fn handle(
        self: &Arc<Self>,
        view: &Snapshot,
        datagram: &IncomingDatagram<'_>,
        digests: PrecomputedDigests,
        fingerprint: Option<Fingerprint>,
        reply: &mut Vec<u8>,
        awaiting_sync: &mut Vec<RequestAwaitingSync>,
    ) -> bool {
        let metadata = &datagram.metadata;

        // 1. Drop the datagram unless it is a valid request from a known client.
        let mut exchange = match self.validate(datagram, digests) {
            Ok(exchange) => exchange,
            Err(DropCause { reason, detail }) => {
                let client = datagram.nas.map_or("", |nas| &nas.client.name);
                self.shared.record_drop(metadata.route.peer.ip(), client, reason, detail);
                return false;
            }
        };

        // 2. Status-Server is never retransmitted (RFC 5997 section 3), so it skips the cache.
        if exchange.request.code == PacketCode::STATUS_SERVER {
            let progress = exchange.handle(view, reply);
            return matches!(progress, RequestProgress::Done(ReplyAction::SendNow));
        }

        // 3. Do not evaluate a retransmission again. Every valid request has a fingerprint.
        let Some(fingerprint) = fingerprint else {
            return false;
        };
        match self.duplicates.lock().check(fingerprint, metadata.instant) {
            DuplicateStatus::New => {}
            DuplicateStatus::InProgress => {
                exchange.record(exchange.event(EventOutcome::Drop, Reason::Duplicate));
                return false;
            }
            DuplicateStatus::Answered(cached_reply) => {
                exchange.record(exchange.event(EventOutcome::Resend, Reason::Duplicate));
                cached_reply.clone_into(reply);
                return true;
            }
        }

        // 4. Handle the request. Then reply, or hand it to whatever will finish it.
        match exchange.handle(view, reply) {
            RequestProgress::Done(action) => {
                // The worker measures the latency of the replies that leave with its batch.
                if !matches!(action, ReplyAction::SendNow) {
                    let latency = metadata.instant.elapsed();
                    self.shared.audit.metrics.observe_latency(Protocol::Radius, latency, 1);
                }
                let ready = ReplyReady::Immediately;
                self.dispatch_reply(action, metadata, exchange.nas, fingerprint, reply, ready)
            }
            RequestProgress::Deferred { work, slot } => {
                self.duplicates.lock().mark_in_progress(fingerprint);
                let waits_only_for_sync = work.waits_only_for_sync();
                let request = exchange.defer(work);
                let nas = exchange.nas.clone();
                if waits_only_for_sync {
                    awaiting_sync.push(RequestAwaitingSync {
                        metadata: *metadata,
                        nas,
                        fingerprint,
                        request: Some(request),
                        _slot: slot,
                    });
                } else {
                    self.finish_in_task(request, *metadata, nas, fingerprint, slot);
                }
                false
            }
        }
    }

    fn validate<'a>(
        &'a self,
        datagram: &IncomingDatagram<'a>,
        digests: PrecomputedDigests,
    ) -> Result<Exchange<'a>, DropCause> {
        let nas = datagram.nas.ok_or(Reason::UnknownClient)?;
        let request = datagram.request?;
        let DatagramMetadata { route, instant, time } = datagram.metadata;
        let peer = route.peer.ip();
        let arrival =
            Arrival { peer, port: self.port, transport: RadiusTransport::Udp, instant, time };
        Exchange::validate(&self.shared, nas, request, digests, arrival)
    }

    /// Starts a task that finishes a deferred request, and sends its reply.
    fn finish_in_task(
        self: &Arc<Self>,
        request: DeferredRequest,
        metadata: DatagramMetadata,
        nas: Arc<ResolvedRadiusClient>,
        fingerprint: Fingerprint,
        slot: OwnedSemaphorePermit,
    ) {
        let handler = self.clone();
        self.shared.runtime.spawn(async move {
            let mut reply = Vec::new();
            let action = request.finish(&handler.shared, &nas, &mut reply).await;
            let ready = ReplyReady::AfterWaiting;
            if handler.dispatch_reply(action, &metadata, &nas, fingerprint, &reply, ready) {
                nas.precomputed_key.sign_reply(&mut reply);
                metadata.route.send(&handler.socket, &reply);
            }
            drop(slot);
        });
    }

    /// Caches or delays an unsigned reply, as `action` says. Returns true if the caller must sign
    /// and send it now.
    pub fn dispatch_reply(
        self: &Arc<Self>,
        action: ReplyAction,
        metadata: &DatagramMetadata,
        nas: &Arc<ResolvedRadiusClient>,
        fingerprint: Fingerprint,
        reply: &[u8],
        ready: ReplyReady,
    ) -> bool {
        // The lock is held throughout, so that a retransmission never finds the request neither
        // in progress nor answered.
        let mut duplicates = self.duplicates.lock();
        let now = match ready {
            ReplyReady::Immediately => metadata.instant,
            ReplyReady::AfterWaiting => {
                duplicates.clear_in_progress(fingerprint);
                Instant::now()
            }
        };
        match action {
            ReplyAction::SendNow => {
                duplicates.insert_reply(fingerprint, reply, now);
                true
            }
            ReplyAction::SendAfterDelay(slot) => {
                duplicates.mark_in_progress(fingerprint);
                self.send_after_delay(reply.to_vec(), *metadata, nas.clone(), fingerprint, slot);
                false
            }
            ReplyAction::CacheOnly => {
                duplicates.insert_reply(fingerprint, reply, now);
                false
            }
            ReplyAction::NoReply => false,
        }
    }

    /// Starts a task that caches, signs and sends a reply when the reject delay has passed.
    fn send_after_delay(
        self: &Arc<Self>,
        mut reply: Vec<u8>,
        metadata: DatagramMetadata,
        nas: Arc<ResolvedRadiusClient>,
        fingerprint: Fingerprint,
        slot: OwnedSemaphorePermit,
    ) {
        let handler = self.clone();
        self.shared.runtime.spawn(async move {
            tokio::time::sleep_until((metadata.instant + handler.shared.reject_delay).into()).await;
            let action = ReplyAction::SendNow;
            let ready = ReplyReady::AfterWaiting;
            handler.dispatch_reply(action, &metadata, &nas, fingerprint, &reply, ready);
            nas.precomputed_key.sign_reply(&mut reply);
            metadata.route.send(&handler.socket, &reply);
            drop(slot);
        });
    }
}
