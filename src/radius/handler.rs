//! Takes one datagram to its reply, or to the reason why it gets none.

use std::net::UdpSocket;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use super::duplicates::{Duplicates, Fingerprint, Seen};
use super::exchange::{Arrival, Discard, Exchange, Handled, Timing, Transport};
use super::settler::Parked;
use super::socket::Route;
use super::{Port, Shared};
use crate::audit::{Outcome, Protocol};
use crate::model::{Reason, Timestamp};
use crate::store::Snapshot;
use crate::wire::radius::Code;

/// One worker's share of the server.
pub(super) struct Handler {
    pub shared: Arc<Shared>,
    pub socket: UdpSocket,
    port: Port,
    /// Locked for the sake of the replies that leave later, from other threads.
    duplicates: Mutex<Duplicates>,
}

#[derive(Clone, Copy)]
pub(super) struct Received {
    pub route: Route,
    pub instant: Instant,
    pub time: Timestamp,
}

impl Handler {
    pub fn new(shared: Arc<Shared>, socket: UdpSocket, port: Port) -> Self {
        Self { shared, socket, port, duplicates: Mutex::new(Duplicates::new(Instant::now())) }
    }

    /// Returns whether `reply` is to be sent now.
    pub fn handle(
        self: &Arc<Self>,
        view: &Snapshot,
        datagram: &[u8],
        received: &Received,
        reply: &mut Vec<u8>,
        parked: &mut Vec<Parked>,
    ) -> bool {
        let Received { route, instant, time } = *received;
        let (peer, device) = (route.peer.ip(), view.radius_devices().at(route.peer.ip()));
        let arrival = Arrival { peer, port: self.port, transport: Transport::Udp, instant, time };
        let screened = device
            .ok_or(Discard(Reason::UnknownClient, ""))
            .and_then(|device| Exchange::screen(&self.shared, device, datagram, arrival));
        match screened {
            // RFC 5997 section 3: it is never sent twice.
            Ok(mut exchange) if exchange.request.code == Code::STATUS_SERVER => {
                matches!(exchange.serve(view, reply), Handled::Done(Timing::Now))
            }
            Ok(exchange) => self.once(view, exchange, received, reply, parked),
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
        received: &Received,
        reply: &mut Vec<u8>,
        parked: &mut Vec<Parked>,
    ) -> bool {
        let Received { route, instant, .. } = *received;
        let print = match self.duplicates.lock().check(&route, &exchange.request, instant) {
            Seen::New(print) => print,
            Seen::InProgress => {
                exchange.record(exchange.event(Outcome::Drop, Reason::Duplicate));
                return false;
            }
            Seen::Answered(cached) => {
                exchange.record(exchange.event(Outcome::Resend, Reason::Duplicate));
                cached.clone_into(reply);
                return true;
            }
        };
        match exchange.serve(view, reply) {
            Handled::Done(timing) => {
                if !matches!(timing, Timing::Now) {
                    self.shared.audit.metrics.observe(Protocol::Radius, instant.elapsed(), 1);
                }
                self.dispatch(timing, received, print, reply, false)
            }
            Handled::Later(waiting, place) if waiting.is_for_a_sync() => {
                self.duplicates.lock().begin(print);
                let answer = Box::pin(exchange.defer(waiting));
                parked.push(Parked { received: *received, print, answer, place });
                false
            }
            Handled::Later(waiting, place) => {
                self.duplicates.lock().begin(print);
                let (this, received, answer) = (self.clone(), *received, exchange.defer(waiting));
                self.shared.runtime.spawn(async move {
                    let (timing, reply) = answer.await;
                    if this.dispatch(timing, &received, print, &reply, true) {
                        route.send(&this.socket, &reply);
                    }
                    drop(place);
                });
                false
            }
        }
    }

    /// Caches or delays a reply. Returns whether it is to be sent now.
    pub fn dispatch(
        self: &Arc<Self>,
        timing: Timing,
        received: &Received,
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
                let (this, received, reply) = (self.clone(), *received, reply.to_vec());
                self.shared.runtime.spawn(async move {
                    tokio::time::sleep_until((received.instant + this.shared.reject_delay).into())
                        .await;
                    this.dispatch(Timing::Now, &received, print, &reply, true);
                    received.route.send(&this.socket, &reply);
                    drop(place);
                });
                false
            }
        }
    }
}
