//! One request from a known client, whichever way it came.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use tokio::sync::OwnedSemaphorePermit;

use super::deferred::Waiting;
use super::{PortRole, RadiusShared};
use crate::accounting::RadiusAccountingRecord;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::crypto::Secret;
use crate::model::{AuthMethod, Reason, Timestamp};
use crate::store::{ResolvedRadiusClient, Snapshot};
use crate::wire::radius::{
    MalformedPacket, MessageAuthenticatorStatus, Packet, PacketBuilder, PacketCode,
    PrecomputedDigests, SharedSecret, types,
};
use crate::wire::text;

/// It has passed [`Exchange::screen`].
#[derive(Clone, Copy)]
pub(super) struct Exchange<'a> {
    pub shared: &'a Arc<RadiusShared>,
    pub device: &'a Arc<ResolvedRadiusClient>,
    pub request: Packet<'a>,
    pub signature: MessageAuthenticatorStatus,
    pub ahead: PrecomputedDigests,
    pub arrival: Arrival,
    pub method: Option<AuthMethod>,
}

#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub peer: IpAddr,
    pub port: PortRole,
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
    pub fn key(self, device: &ResolvedRadiusClient) -> &SharedSecret {
        // RFC 6614 section 2.3.
        static RADSEC: LazyLock<SharedSecret> =
            LazyLock::new(|| SharedSecret::new(&Secret::new("radsec")));
        static PLAIN: LazyLock<SharedSecret> = LazyLock::new(SharedSecret::for_radius_1_1);
        match self {
            Self::Udp => &device.precomputed_key,
            Self::Tls => &RADSEC,
            Self::PlainTls => &PLAIN,
        }
    }
}

/// Why a packet is dropped unread, with any detail.
pub(super) struct Discard(pub Reason, pub &'static str);

impl From<MalformedPacket> for Discard {
    fn from(fault: MalformedPacket) -> Self {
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
        shared: &'a Arc<RadiusShared>,
        device: &'a Arc<ResolvedRadiusClient>,
        request: Packet<'a>,
        ahead: PrecomputedDigests,
        arrival: Arrival,
    ) -> Result<Self, Discard> {
        let key = arrival.transport.key(device);
        let (must_sign, signed_with) = match (request.code, arrival.port) {
            // RFC 5997 section 3.
            (PacketCode::STATUS_SERVER, _) => (true, request.authenticator),
            // Proxy-State is how CVE-2024-3596 smuggles in its MD5 collision.
            (PacketCode::ACCESS_REQUEST, PortRole::Authentication | PortRole::Both) => {
                let is_risky =
                    device.client.require_message_authenticator || request.has_proxy_state;
                (
                    is_risky && arrival.transport == Transport::Udp || request.has_eap_message,
                    request.authenticator,
                )
            }
            // RFC 2866 section 3.
            (PacketCode::ACCOUNTING_REQUEST, PortRole::Accounting | PortRole::Both) => {
                if !key.is_radius_1_1() && !key.verify_response_authenticator(&request, &[0; 16]) {
                    return Err(Discard(Reason::WrongSharedSecret, "accounting"));
                }
                (false, &[0; 16])
            }
            (PacketCode::DISCONNECT_REQUEST | PacketCode::COA_REQUEST, PortRole::Both) => {
                (false, &[0; 16])
            }
            _ => return Err(Discard(Reason::UnsupportedPacket, "")),
        };
        let signature = match key.is_radius_1_1() {
            // RFC 9765 section 5.2.
            true => MessageAuthenticatorStatus::Valid,
            false => ahead
                .message_authenticator
                .unwrap_or_else(|| key.check_message_authenticator(&request, signed_with)),
        };
        match signature {
            MessageAuthenticatorStatus::Invalid => {
                Err(Discard(Reason::WrongMessageAuthenticator, ""))
            }
            MessageAuthenticatorStatus::Absent if must_sign => {
                Err(Discard(Reason::MissingMessageAuthenticator, ""))
            }
            _ => Ok(Self { shared, device, request, signature, ahead, arrival, method: None }),
        }
    }

    /// The reply is left unsigned, for whoever sends it.
    pub fn serve(&mut self, view: &Snapshot, reply: &mut Vec<u8>) -> Handled {
        match self.request.code {
            PacketCode::ACCESS_REQUEST if self.request.has_eap_message => self.eap(view, reply),
            PacketCode::ACCESS_REQUEST => self.access(view, reply),
            PacketCode::ACCOUNTING_REQUEST => self.account(view),
            // RFC 6614 section 2.5: a NAK, for an unsupported extension.
            PacketCode(code @ (40 | 43)) => {
                self.record(self.event(EventOutcome::Reject, Reason::UnsupportedPacket));
                let mut builder = self.builder(PacketCode(code + 2), reply);
                builder.add(types::ERROR_CAUSE, &406u32.to_be_bytes());
                Handled::Done(builder.finish_unsigned().map_or(Timing::Never, |()| Timing::Now))
            }
            _ => {
                self.record(self.event(EventOutcome::Accept, Reason::StatusServer));
                let is_accounting = self.arrival.port == PortRole::Accounting;
                let code = if is_accounting {
                    PacketCode::ACCOUNTING_RESPONSE
                } else {
                    PacketCode::ACCESS_ACCEPT
                };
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
            return refuse(EventOutcome::Drop, Reason::ClientInNoPolicy, "accounting");
        }
        let Arrival { peer, time, .. } = self.arrival;
        let Some(report) =
            RadiusAccountingRecord::from_packet(&self.request, &self.device.client, peer, time)
        else {
            return refuse(EventOutcome::Drop, Reason::Malformed, "no Acct-Status-Type");
        };
        let status = report.status.name();
        let waiting = self.place().and_then(|place| {
            let recording = self.shared.sessions.record(view, report)?;
            Some(Handled::Later(Waiting::Record(recording, status), place))
        });
        waiting.unwrap_or_else(|| refuse(EventOutcome::Error, Reason::Overloaded, status))
    }

    pub fn acknowledge(&self, code: PacketCode, reply: &mut Vec<u8>) -> Timing {
        self.builder(code, reply).finish_unsigned().map_or(Timing::Never, |()| Timing::Now)
    }

    /// Among the requests that wait.
    pub fn place(&self) -> Option<OwnedSemaphorePermit> {
        self.shared.waiting.clone().try_acquire_owned().ok()
    }

    pub fn key(&self) -> &'a SharedSecret {
        self.arrival.transport.key(self.device)
    }

    pub fn builder<'b>(&'b self, code: PacketCode, reply: &'b mut Vec<u8>) -> PacketBuilder<'b> {
        PacketBuilder::reply(reply, self.key(), code, &self.request)
    }

    pub fn username(&self) -> Cow<'a, str> {
        text::decode_c_string(self.request.user_name.unwrap_or_default())
    }

    pub fn origin(&self) -> Cow<'a, str> {
        text::decode_c_string(self.request.calling_station_id.unwrap_or_default())
    }

    pub fn event(&self, outcome: EventOutcome, reason: Reason) -> Event<'static> {
        Event::new(self.arrival.time, Protocol::Radius, outcome, reason)
    }

    pub fn record(&self, event: Event<'_>) {
        self.shared.audit.record(&Event {
            username: &self.username(),
            client: &self.device.client.name,
            address: Some(self.arrival.peer),
            method: self.method.map_or("", AuthMethod::name),
            origin: &self.origin(),
            ..event
        });
    }
}
