//! Takes one datagram to its reply, or to the reason why it gets none.

use std::net::UdpSocket;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use super::duplicates::{Duplicates, Fingerprint, Seen};
use super::exchange::{Arrival, Discard, Exchange, Handled, Timing, Transport};
use super::settler::Parked;
use super::socket::Route;
use super::{PortRole, RadiusShared};
use crate::audit::{EventOutcome, Protocol};
use crate::model::{Reason, Timestamp};
use crate::store::{ResolvedRadiusClient, Snapshot};
use crate::wire::radius::{MalformedPacket, Packet, PacketCode, PrecomputedDigests};

/// One worker's share of the server.
pub(super) struct DatagramHandler {
    pub shared: Arc<RadiusShared>,
    pub socket: UdpSocket,
    port: PortRole,
    /// Locked for the sake of the replies that leave later, from other threads.
    pub duplicates: Mutex<Duplicates>,
}

#[derive(Clone, Copy)]
pub(super) struct DatagramMetadata {
    pub route: Route,
    pub instant: Instant,
    pub time: Timestamp,
}

/// A datagram, read as far as it can be without touching any state.
pub(super) struct IncomingDatagram<'a> {
    pub received: DatagramMetadata,
    pub device: Option<&'a Arc<ResolvedRadiusClient>>,
    pub request: Result<Packet<'a>, MalformedPacket>,
}

impl DatagramHandler {
    pub fn new(shared: Arc<RadiusShared>, socket: UdpSocket, port: PortRole) -> Self {
        Self { shared, socket, port, duplicates: Mutex::new(Duplicates::new(Instant::now())) }
    }

    /// Returns whether `reply` is to be signed and sent now.
    pub fn handle(
        self: &Arc<Self>,
        view: &Snapshot,
        &IncomingDatagram { ref received, device, request }: &IncomingDatagram<'_>,
        (ahead, print): (PrecomputedDigests, Option<Fingerprint>),
        reply: &mut Vec<u8>,
        parked: &mut Vec<Parked>,
    ) -> bool {
        let DatagramMetadata { route, instant, time } = *received;
        let peer = route.peer.ip();
        let arrival = Arrival { peer, port: self.port, transport: Transport::Udp, instant, time };
        let screened = device
            .ok_or(Discard(Reason::UnknownClient, ""))
            .and_then(|device| Exchange::screen(&self.shared, device, request?, ahead, arrival));
        match screened {
            // RFC 5997 section 3: it is never sent twice.
            Ok(mut exchange) if exchange.request.code == PacketCode::STATUS_SERVER => {
                matches!(exchange.serve(view, reply), Handled::Done(Timing::Now))
            }
            Ok(exchange) => {
                print.is_some_and(|print| self.once(view, exchange, print, received, reply, parked))
            }
            Err(Discard(reason, detail)) => {
                let client = device.map_or("", |device| &device.client.name);
                self.shared.dropped(peer, client, reason, detail);
                false
            }
        }
    }

    fn once(
        self: &Arc<Self>,
        view: &Snapshot,
        mut exchange: Exchange<'_>,
        print: Fingerprint,
        received: &DatagramMetadata,
        reply: &mut Vec<u8>,
        parked: &mut Vec<Parked>,
    ) -> bool {
        let DatagramMetadata { route, instant, .. } = *received;
        match self.duplicates.lock().check(print, instant) {
            Seen::New => {}
            Seen::InProgress => {
                exchange.record(exchange.event(EventOutcome::Drop, Reason::Duplicate));
                return false;
            }
            Seen::Answered(cached) => {
                exchange.record(exchange.event(EventOutcome::Resend, Reason::Duplicate));
                cached.clone_into(reply);
                return true;
            }
        }
        match exchange.serve(view, reply) {
            Handled::Done(timing) => {
                if !matches!(timing, Timing::Now) {
                    self.shared.audit.metrics.observe_latency(
                        Protocol::Radius,
                        instant.elapsed(),
                        1,
                    );
                }
                self.dispatch(timing, received, exchange.device, print, reply, false)
            }
            Handled::Later(waiting, place) if waiting.is_for_a_sync() => {
                self.duplicates.lock().begin(print);
                let (device, request) = (exchange.device.clone(), Some(exchange.defer(waiting)));
                parked.push(Parked { received: *received, device, print, request, _place: place });
                false
            }
            Handled::Later(waiting, place) => {
                self.duplicates.lock().begin(print);
                let (this, received, request) = (self.clone(), *received, exchange.defer(waiting));
                let device = exchange.device.clone();
                self.shared.runtime.spawn(async move {
                    let mut reply = Vec::new();
                    let timing = request.finish(&this.shared, &device, &mut reply).await;
                    if this.dispatch(timing, &received, &device, print, &reply, true) {
                        device.precomputed_key.sign_reply(&mut reply);
                        route.send(&this.socket, &reply);
                    }
                    drop(place);
                });
                false
            }
        }
    }

    /// Caches or delays an unsigned reply. Returns whether it is to be sent now.
    pub fn dispatch(
        self: &Arc<Self>,
        timing: Timing,
        received: &DatagramMetadata,
        device: &Arc<ResolvedRadiusClient>,
        print: Fingerprint,
        reply: &[u8],
        begun: bool,
    ) -> bool {
        let mut duplicates = self.duplicates.lock();
        if begun {
            duplicates.end(print);
        }
        let now = if begun { Instant::now() } else { received.instant };
        match timing {
            Timing::Never => false,
            Timing::Now => {
                duplicates.remember(print, reply, now);
                true
            }
            // With no room to delay it, the reject waits in the cache for the client's retry.
            Timing::Unsent => {
                duplicates.remember(print, reply, now);
                false
            }
            Timing::Delayed(place) => {
                duplicates.begin(print);
                let (this, received, device) = (self.clone(), *received, device.clone());
                let mut reply = reply.to_vec();
                self.shared.runtime.spawn(async move {
                    tokio::time::sleep_until((received.instant + this.shared.reject_delay).into())
                        .await;
                    this.dispatch(Timing::Now, &received, &device, print, &reply, true);
                    device.precomputed_key.sign_reply(&mut reply);
                    received.route.send(&this.socket, &reply);
                    drop(place);
                });
                false
            }
        }
    }
}
