//! Takes one datagram to its reply, or to the reason why it gets none.

use std::borrow::Cow;
use std::net::UdpSocket;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;

use super::duplicates::{Duplicates, Fingerprint, Seen};
use super::respond::{Exchange, Timing};
use super::socket::Route;
use super::{Port, Shared};
use crate::audit::{Event, Outcome, Protocol};
use crate::auth::{Channel, Decision, Login, Pending, Proof, Step};
use crate::model::{RadiusPolicy, Reason, Timestamp};
use crate::store::{RadiusDevice, Snapshot};
use crate::wire::radius::{Builder, Code, Malformed, Packet, Signature, types};
use crate::wire::text;

/// One worker's share of the server.
pub(super) struct Handler {
    pub shared: Arc<Shared>,
    pub socket: UdpSocket,
    port: Port,
    /// Locked for the sake of the replies that leave later, from other threads.
    duplicates: Mutex<Duplicates>,
}

#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub route: Route,
    pub instant: Instant,
    pub time: Timestamp,
}

/// Why a datagram is dropped unread, with any detail.
struct Discard(Reason, &'static str);

impl From<Malformed> for Discard {
    fn from(fault: Malformed) -> Self {
        Self(Reason::Malformed, fault.0)
    }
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
        arrival: &Arrival,
        reply: &mut Vec<u8>,
    ) -> bool {
        let address = arrival.route.peer.ip();
        let device = view.radius_devices().at(address);
        let screened = device.ok_or(Discard(Reason::UnknownClient, "")).and_then(|device| {
            let (request, signature) = self.screen(device, datagram)?;
            Ok(Exchange { shared: &self.shared, device, request, signature, arrival, policy: None })
        });
        match screened {
            Ok(exchange) if exchange.request.code == Code::STATUS_SERVER => {
                self.status(&exchange, reply)
            }
            Ok(exchange) => self.access(view, exchange, reply),
            Err(Discard(reason, detail)) => {
                self.shared.audit.record_summed(&Event {
                    client: device.map_or("", |device| &device.client.name),
                    address: Some(address),
                    detail,
                    ..Event::new(arrival.time, Protocol::Radius, Outcome::Drop, reason)
                });
                false
            }
        }
    }

    /// Everything that must hold before a packet may touch any state.
    fn screen<'a>(
        &self,
        device: &RadiusDevice,
        datagram: &'a [u8],
    ) -> Result<(Packet<'a>, Signature), Discard> {
        let request = Packet::parse(datagram)?;
        let must_sign = match (request.code, self.port) {
            // RFC 5997 section 3.
            (Code::STATUS_SERVER, _) => true,
            // Proxy-State is how CVE-2024-3596 smuggles in its MD5 collision.
            (Code::ACCESS_REQUEST, Port::Authentication) => {
                device.client.require_message_authenticator
                    || request.has_proxy_state
                    || request.has_eap
            }
            _ => return Err(Discard(Reason::UnsupportedPacket, "")),
        };
        match device.key.signature(&request, request.authenticator) {
            Signature::Wrong => Err(Discard(Reason::WrongMessageAuthenticator, "")),
            Signature::Absent if must_sign => Err(Discard(Reason::MissingMessageAuthenticator, "")),
            signature => Ok((request, signature)),
        }
    }

    fn status(&self, exchange: &Exchange<'_>, reply: &mut Vec<u8>) -> bool {
        let code = match self.port {
            Port::Authentication => Code::ACCESS_ACCEPT,
            Port::Accounting => Code::ACCOUNTING_RESPONSE,
        };
        exchange.record(exchange.event(Outcome::Accept, Reason::StatusServer));
        Builder::reply(reply, &exchange.device.key, code, &exchange.request).finish_reply().is_ok()
    }

    fn access<'a>(
        self: &Arc<Self>,
        view: &Snapshot,
        mut exchange: Exchange<'a>,
        reply: &mut Vec<u8>,
    ) -> bool {
        let arrival = exchange.arrival;
        let print = match self.duplicates.lock().check(
            &arrival.route,
            &exchange.request,
            arrival.instant,
        ) {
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
        let step = self.ask(view, &mut exchange);
        let decision = match step.unwrap_or_else(|reason| Step::Done(Decision::reject(reason))) {
            Step::Done(decision) => decision,
            Step::Wait(pending) => match self.shared.waiting.clone().try_acquire_owned() {
                Ok(place) => {
                    self.defer(&exchange, print, pending, place);
                    return false;
                }
                Err(_) => Decision::Unavailable(Reason::Overloaded),
            },
        };
        let timing = exchange.respond(view, decision, reply);
        if !matches!(timing, Timing::Now) {
            self.shared.audit.metrics.observe(Protocol::Radius, arrival.instant.elapsed(), 1);
        }
        self.dispatch(timing, arrival, print, reply, false)
    }

    /// Chooses the policy, and puts the request to `auth`.
    fn ask<'a>(&self, view: &Snapshot, exchange: &mut Exchange<'a>) -> Result<Step, Reason> {
        let (request, device) = (&exchange.request, exchange.device);
        if device.policies.is_empty() {
            return Err(Reason::ClientInNoPolicy);
        }
        let (policy, challenge) = match request.state {
            None => {
                let policy = device.policies.iter().find(|policy| policy.applies_to(request));
                (policy.ok_or(Reason::NoPolicyMatched)?, None)
            }
            Some(state) => {
                let open = self
                    .shared
                    .challenges
                    .take(state, device.client.id)
                    .ok_or(Reason::StaleChallenge)?;
                let policy = device.policies.iter().find(|policy| policy.id == open.policy);
                (policy.ok_or(Reason::StaleChallenge)?, Some(open.challenge))
            }
        };
        exchange.policy = Some(policy);

        let is_pap = !request.has_eap && request.values(types::CHAP_PASSWORD).next().is_none();
        let hidden = request.user_password.filter(|_| is_pap).ok_or(Reason::UnsupportedMethod)?;
        let clear = device
            .key
            .reveal_password(hidden, request.authenticator)
            .map_err(|_| Reason::Malformed)?;
        if exchange.signature == Signature::Absent && clear.is_noise() {
            return Err(Reason::WrongSharedSecret);
        }
        let typed = text::from_device(clear.expose()).into();
        let login = Login {
            username: exchange.username(),
            proof: match challenge {
                Some(challenge) => Proof::Answer(challenge, typed),
                None => Proof::Typed(typed),
            },
            channel: Channel::Interactive,
            admission: Cow::Borrowed(&policy.admission),
        };
        Ok(self.shared.auth.decide(view, &login, exchange.arrival.time))
    }

    /// Takes a login that must wait off the packet loop.
    fn defer(
        self: &Arc<Self>,
        exchange: &Exchange<'_>,
        print: Fingerprint,
        pending: Pending,
        place: OwnedSemaphorePermit,
    ) {
        self.duplicates.lock().begin(print);
        let (this, device, policy): (_, _, Option<Arc<RadiusPolicy>>) =
            (self.clone(), exchange.device.clone(), exchange.policy.cloned());
        let (bytes, signature, arrival) =
            (exchange.request.bytes().to_vec(), exchange.signature, *exchange.arrival);
        self.shared.runtime.spawn(async move {
            let decision = this.shared.auth.finish(pending).await;
            let (shared, device, policy, arrival) =
                (&this.shared, &device, policy.as_ref(), &arrival);
            shared.audit.metrics.observe(Protocol::Radius, arrival.instant.elapsed(), 1);
            let mut reply = Vec::new();
            let timing = Packet::parse(&bytes).map_or(Timing::Never, |request| {
                let exchange = Exchange { shared, device, request, signature, arrival, policy };
                exchange.respond(&shared.store.view(), decision, &mut reply)
            });
            if this.dispatch(timing, arrival, print, &reply, true) {
                arrival.route.send(&this.socket, &reply);
            }
            drop(place);
        });
    }

    /// Caches or delays a reply. Returns whether it is to be sent now.
    fn dispatch(
        self: &Arc<Self>,
        timing: Timing,
        arrival: &Arrival,
        print: Fingerprint,
        reply: &[u8],
        begun: bool,
    ) -> bool {
        let mut duplicates = self.duplicates.lock();
        if begun {
            duplicates.end(print);
        }
        let now = if begun { Instant::now() } else { arrival.instant };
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
                let (this, arrival, reply) = (self.clone(), *arrival, reply.to_vec());
                self.shared.runtime.spawn(async move {
                    tokio::time::sleep_until((arrival.instant + this.shared.reject_delay).into())
                        .await;
                    this.dispatch(Timing::Now, &arrival, print, &reply, true);
                    arrival.route.send(&this.socket, &reply);
                    drop(place);
                });
                false
            }
        }
    }
}
