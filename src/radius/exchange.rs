//! One request from a known client, whichever way it came.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use tokio::sync::OwnedSemaphorePermit;

use super::deferred::Waiting;
use super::{Port, Shared};
use crate::accounting::Report;
use crate::audit::{Event, Outcome, Protocol};
use crate::crypto::Secret;
use crate::model::{Method, RadiusPolicy, Reason, Timestamp};
use crate::store::{RadiusDevice, Snapshot};
use crate::wire::radius::{Ahead, Builder, Code, Malformed, Packet, SharedKey, Signature, types};
use crate::wire::text;

/// It has passed [`Exchange::screen`].
#[derive(Clone, Copy)]
pub(super) struct Exchange<'a> {
    pub shared: &'a Arc<Shared>,
    pub device: &'a Arc<RadiusDevice>,
    pub request: Packet<'a>,
    pub signature: Signature,
    pub ahead: Ahead,
    pub arrival: Arrival,
    pub policy: Option<&'a Arc<RadiusPolicy>>,
    pub method: Option<Method>,
}

#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub peer: IpAddr,
    pub port: Port,
    pub transport: Transport,
    pub instant: Instant,
    pub time: Timestamp,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Transport {
    Udp,
    Tls,
    /// RADIUS/1.1.
    PlainTls,
}

impl Transport {
    pub fn key(self, device: &RadiusDevice) -> &SharedKey {
        // RFC 6614 section 2.3.
        static RADSEC: LazyLock<SharedKey> =
            LazyLock::new(|| SharedKey::new(&Secret::new("radsec")));
        static PLAIN: LazyLock<SharedKey> = LazyLock::new(SharedKey::plain);
        match self {
            Self::Udp => &device.key,
            Self::Tls => &RADSEC,
            Self::PlainTls => &PLAIN,
        }
    }
}

/// Why a packet is dropped unread, with any detail.
pub(super) struct Discard(pub Reason, pub &'static str);

impl From<Malformed> for Discard {
    fn from(fault: Malformed) -> Self {
        Self(Reason::Malformed, fault.0)
    }
}

pub(super) enum Handled {
    Done(Timing),
    /// For [`Exchange::defer`].
    Later(Waiting, OwnedSemaphorePermit),
}

/// When a reply leaves.
pub(super) enum Timing {
    Now,
    Delayed(OwnedSemaphorePermit),
    Unsent,
    Never,
}

impl<'a> Exchange<'a> {
    /// Everything that must hold before a packet may touch any state.
    pub fn screen(
        shared: &'a Arc<Shared>,
        device: &'a Arc<RadiusDevice>,
        request: Packet<'a>,
        ahead: Ahead,
        arrival: Arrival,
    ) -> Result<Self, Discard> {
        let key = arrival.transport.key(device);
        let (must_sign, signed_with) = match (request.code, arrival.port) {
            // RFC 5997 section 3.
            (Code::STATUS_SERVER, _) => (true, request.authenticator),
            // Proxy-State is how CVE-2024-3596 smuggles in its MD5 collision.
            (Code::ACCESS_REQUEST, Port::Authentication | Port::Both) => {
                let is_risky =
                    device.client.require_message_authenticator || request.has_proxy_state;
                (
                    is_risky && arrival.transport == Transport::Udp || request.has_eap,
                    request.authenticator,
                )
            }
            // RFC 2866 section 3.
            (Code::ACCOUNTING_REQUEST, Port::Accounting | Port::Both) => {
                if !key.is_plain() && !key.answers(&request, &[0; 16]) {
                    return Err(Discard(Reason::WrongSharedSecret, "accounting"));
                }
                (false, &[0; 16])
            }
            (Code::DISCONNECT_REQUEST | Code::COA_REQUEST, Port::Both) => (false, &[0; 16]),
            _ => return Err(Discard(Reason::UnsupportedPacket, "")),
        };
        let signature = match key.is_plain() {
            // RFC 9765 section 5.2.
            true => Signature::Right,
            false => ahead.signature.unwrap_or_else(|| key.signature(&request, signed_with)),
        };
        match signature {
            Signature::Wrong => Err(Discard(Reason::WrongMessageAuthenticator, "")),
            Signature::Absent if must_sign => Err(Discard(Reason::MissingMessageAuthenticator, "")),
            _ => Ok(Self {
                shared,
                device,
                request,
                signature,
                ahead,
                arrival,
                policy: None,
                method: None,
            }),
        }
    }

    /// The reply is left unsigned, for whoever sends it.
    pub fn serve(&mut self, view: &Snapshot, reply: &mut Vec<u8>) -> Handled {
        match self.request.code {
            Code::ACCESS_REQUEST if self.request.has_eap => self.eap(view, reply),
            Code::ACCESS_REQUEST => self.access(view, reply),
            Code::ACCOUNTING_REQUEST => self.account(view),
            // RFC 6614 section 2.5: a NAK, for an unsupported extension.
            Code(code @ (40 | 43)) => {
                self.record(self.event(Outcome::Reject, Reason::UnsupportedPacket));
                let mut builder = self.builder(Code(code + 2), reply);
                builder.add(types::ERROR_CAUSE, &406u32.to_be_bytes());
                Handled::Done(builder.finish_unsigned().map_or(Timing::Never, |()| Timing::Now))
            }
            _ => {
                self.record(self.event(Outcome::Accept, Reason::StatusServer));
                let is_accounting = self.arrival.port == Port::Accounting;
                let code =
                    if is_accounting { Code::ACCOUNTING_RESPONSE } else { Code::ACCESS_ACCEPT };
                Handled::Done(self.acknowledge(code, reply))
            }
        }
    }

    fn account(&self, view: &Snapshot) -> Handled {
        let refuse = |outcome, reason, detail| {
            self.record(Event { detail, ..self.event(outcome, reason) });
            Handled::Done(Timing::Never)
        };
        if self.device.policies.is_empty() {
            return refuse(Outcome::Drop, Reason::ClientInNoPolicy, "accounting");
        }
        let Arrival { peer, time, .. } = self.arrival;
        let Some(report) = Report::read(&self.request, &self.device.client, peer, time) else {
            return refuse(Outcome::Drop, Reason::Malformed, "no Acct-Status-Type");
        };
        let status = report.status.name();
        let waiting = self.place().and_then(|place| {
            let recording = self.shared.sessions.record(view, report)?;
            Some(Handled::Later(Waiting::Record(recording, status), place))
        });
        waiting.unwrap_or_else(|| refuse(Outcome::Error, Reason::Overloaded, status))
    }

    pub fn acknowledge(&self, code: Code, reply: &mut Vec<u8>) -> Timing {
        self.builder(code, reply).finish_unsigned().map_or(Timing::Never, |()| Timing::Now)
    }

    /// Among the requests that wait.
    pub fn place(&self) -> Option<OwnedSemaphorePermit> {
        self.shared.waiting.clone().try_acquire_owned().ok()
    }

    pub fn key(&self) -> &'a SharedKey {
        self.arrival.transport.key(self.device)
    }

    pub fn builder<'b>(&'b self, code: Code, reply: &'b mut Vec<u8>) -> Builder<'b> {
        Builder::reply(reply, self.key(), code, &self.request)
    }

    pub fn username(&self) -> Cow<'a, str> {
        text::from_c_string(self.request.user_name.unwrap_or_default())
    }

    pub fn origin(&self) -> Cow<'a, str> {
        text::from_c_string(self.request.calling_station.unwrap_or_default())
    }

    pub fn event(&self, outcome: Outcome, reason: Reason) -> Event<'static> {
        Event::new(self.arrival.time, Protocol::Radius, outcome, reason)
    }

    pub fn record(&self, event: Event<'_>) {
        self.shared.audit.record(&Event {
            username: &self.username(),
            client: &self.device.client.name,
            address: Some(self.arrival.peer),
            policy: self.policy.map_or("", |policy| &policy.name),
            method: self.method.map_or("", Method::name),
            origin: &self.origin(),
            ..event
        });
    }
}
