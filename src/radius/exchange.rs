//! One request from a known client, whether it came over UDP or TLS.
//!
//! A transport calls [`Exchange::validate`] and then [`Exchange::handle`], which writes the reply
//! and says when to send it. Replies are left unsigned, so that UDP can sign many at once.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use tokio::sync::OwnedSemaphorePermit;

use super::deferred::DeferredWork;
use super::{PortRole, RadiusShared};
use crate::audit::{Event, EventOutcome, LoggedAttributes, Protocol, RequestSigning, Sighting};
use crate::crypto::Secret;
use crate::model::{AuthMethod, Reason, Timestamp};
use crate::store::{ResolvedRadiusClient, Snapshot};
use crate::wire::radius::{
    Authenticator, MalformedPacket, MessageAuthenticatorStatus, Packet, PacketBuilder, PacketCode,
    PrecomputedDigests, SharedSecret, types,
};
use crate::wire::text;

/// Stands in for the Request Authenticator while an accounting, Disconnect or CoA request is
/// hashed, because their authenticator is itself a hash of the packet.
const ZERO_AUTHENTICATOR: &Authenticator = &[0; 16];

// RFC 5176 sections 2.3 and 3.5.
const DISCONNECT_NAK: PacketCode = PacketCode(42);
const COA_NAK: PacketCode = PacketCode(45);
const ERROR_CAUSE_UNSUPPORTED_EXTENSION: u32 = 406;

/// A request that has passed [`Exchange::validate`], with all that is needed to answer it.
#[derive(Clone, Copy)]
pub(super) struct Exchange<'a> {
    pub shared: &'a Arc<RadiusShared>,
    /// The client that sent the request, which RFC 2865 calls the network access server.
    pub nas: &'a Arc<ResolvedRadiusClient>,
    pub request: Packet<'a>,
    pub message_authenticator: MessageAuthenticatorStatus,
    /// The MD5 work that was done for the packet's whole UDP batch. Without it, each digest is
    /// computed when it is needed.
    pub digests: PrecomputedDigests,
    pub arrival: Arrival,
    /// The authentication method, once it is known.
    pub method: Option<AuthMethod>,
}

/// Where, how and when a request arrived.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub peer: IpAddr,
    pub port: PortRole,
    pub transport: RadiusTransport,
    /// The monotonic time, for delays and latency.
    pub instant: Instant,
    /// The wall-clock time, for decisions and events.
    pub time: Timestamp,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RadiusTransport {
    Udp,
    /// RADIUS over TLS (RFC 6614).
    RadSec,
    /// RADIUS/1.1 (RFC 9765), which relies on TLS alone and uses no MD5.
    Radius11,
}

/// Why a packet is dropped without being handled, as its event records it.
pub(super) struct DropCause {
    pub reason: Reason,
    pub detail: &'static str,
}

/// How far [`Exchange::handle`] could take a request.
pub(super) enum RequestProgress {
    Done(ReplyAction),
    /// The request must wait. The transport passes `work` to [`Exchange::defer`], and holds `slot`
    /// until the request is finished.
    Deferred {
        work: DeferredWork,
        slot: OwnedSemaphorePermit,
    },
}

/// What the transport must do with the reply.
pub(super) enum ReplyAction {
    SendNow,
    /// Send the reply when the reject delay has passed, and hold this slot until then.
    SendAfterDelay(OwnedSemaphorePermit),
    /// The reply should be delayed, but too many already are. UDP keeps it in the duplicate cache,
    /// where the client's retransmission finds it. RadSec has no such cache, and drops the reply.
    CacheOnly,
    NoReply,
}

impl RadiusTransport {
    /// Returns the secret that signs and encrypts this client's packets on this transport.
    pub fn shared_secret(self, nas: &ResolvedRadiusClient) -> &SharedSecret {
        // RFC 6614 section 2.3 gives every RadSec client the same secret.
        static RADSEC: LazyLock<SharedSecret> =
            LazyLock::new(|| SharedSecret::new(&Secret::new("radsec")));
        static RADIUS_1_1: LazyLock<SharedSecret> = LazyLock::new(SharedSecret::for_radius_1_1);
        match self {
            Self::Udp => &nas.precomputed_key,
            Self::RadSec => &RADSEC,
            Self::Radius11 => &RADIUS_1_1,
        }
    }
}

impl DropCause {
    pub fn new(reason: Reason, detail: &'static str) -> Self {
        Self { reason, detail }
    }
}

impl From<Reason> for DropCause {
    fn from(reason: Reason) -> Self {
        Self::new(reason, "")
    }
}

impl From<MalformedPacket> for DropCause {
    fn from(error: MalformedPacket) -> Self {
        Self::new(Reason::Malformed, error.0)
    }
}

impl<'a> Exchange<'a> {
    /// Checks that the packet belongs on this port, and is signed as it must be. No packet may
    /// touch any state before it has passed.
    pub fn validate(
        shared: &'a Arc<RadiusShared>,
        nas: &'a Arc<ResolvedRadiusClient>,
        request: Packet<'a>,
        digests: PrecomputedDigests,
        arrival: Arrival,
    ) -> Result<Self, DropCause> {
        let secret = arrival.transport.shared_secret(nas);
        let needs_message_authenticator = match (request.code, arrival.port) {
            // RFC 5997 section 3 requires it of every Status-Server.
            (PacketCode::STATUS_SERVER, _) => true,
            (PacketCode::ACCESS_REQUEST, PortRole::Authentication | PortRole::Both) => {
                // Proxy-State is how Blast-RADIUS (CVE-2024-3596) smuggles in its MD5 collision.
                let needed_over_udp =
                    nas.client.require_message_authenticator || request.has_proxy_state;
                (needed_over_udp && arrival.transport == RadiusTransport::Udp)
                    || request.has_eap_message
            }
            (PacketCode::ACCOUNTING_REQUEST, PortRole::Accounting | PortRole::Both) => {
                // RFC 2866 section 3: the Request Authenticator is computed like that of a reply.
                if !secret.is_radius_1_1()
                    && !secret.verify_response_authenticator(&request, ZERO_AUTHENTICATOR)
                {
                    return Err(DropCause::new(Reason::WrongSharedSecret, "accounting"));
                }
                false
            }
            (PacketCode::DISCONNECT_REQUEST | PacketCode::COA_REQUEST, PortRole::Both) => false,
            _ => return Err(Reason::UnsupportedPacket.into()),
        };

        let message_authenticator = check_message_authenticator(secret, &request, &digests);
        match message_authenticator {
            MessageAuthenticatorStatus::Invalid => Err(Reason::WrongMessageAuthenticator.into()),
            MessageAuthenticatorStatus::Absent if needs_message_authenticator => {
                Err(Reason::MissingMessageAuthenticator.into())
            }
            MessageAuthenticatorStatus::Absent | MessageAuthenticatorStatus::Valid => Ok(Self {
                shared,
                nas,
                request,
                message_authenticator,
                digests,
                arrival,
                method: None,
            }),
        }
    }

    /// Handles the request as far as that is possible without waiting. If it is done, `reply` holds
    /// the unsigned reply, and the event has been recorded.
    pub fn handle(&mut self, view: &Snapshot, reply: &mut Vec<u8>) -> RequestProgress {
        match self.request.code {
            PacketCode::ACCESS_REQUEST if self.request.has_eap_message => {
                self.handle_eap(view, reply)
            }
            PacketCode::ACCESS_REQUEST => {
                self.note_signing();
                self.handle_access_request(view, reply)
            }
            PacketCode::ACCOUNTING_REQUEST => self.handle_accounting_request(view),
            PacketCode::DISCONNECT_REQUEST => self.reply_unsupported(DISCONNECT_NAK, reply),
            PacketCode::COA_REQUEST => self.reply_unsupported(COA_NAK, reply),
            // This is Status-Server, since validation lets no other code through.
            _ => self.handle_status_server(reply),
        }
    }

    /// Notes whether a client that may leave the Message-Authenticator out has sent one. EAP and
    /// Status-Server always have one, so they say nothing about the client's other requests.
    fn note_signing(&self) {
        let client = &self.nas.client;
        if client.require_message_authenticator || self.arrival.transport != RadiusTransport::Udp {
            return;
        }
        let signing = match self.message_authenticator {
            MessageAuthenticatorStatus::Valid => RequestSigning::Signed,
            MessageAuthenticatorStatus::Absent | MessageAuthenticatorStatus::Invalid => {
                RequestSigning::Unsigned
            }
        };
        let sighting = Sighting { time: self.arrival.time, address: self.arrival.peer };
        self.shared.audit.signing.note(client.id, signing, sighting);
    }

    /// Answers with a NAK, as RFC 6614 section 2.5 asks of a server that takes no CoA or Disconnect
    /// requests.
    fn reply_unsupported(&self, nak: PacketCode, reply: &mut Vec<u8>) -> RequestProgress {
        self.record(self.event(EventOutcome::Reject, Reason::UnsupportedPacket));
        let mut builder = self.start_reply(nak, reply);
        builder.add(types::ERROR_CAUSE, &ERROR_CAUSE_UNSUPPORTED_EXTENSION.to_be_bytes());
        let written = builder.finish_unsigned();
        RequestProgress::Done(written.map_or(ReplyAction::NoReply, |()| ReplyAction::SendNow))
    }

    /// Answers a client that asks if the server is alive (RFC 5997).
    fn handle_status_server(&self, reply: &mut Vec<u8>) -> RequestProgress {
        self.record(self.event(EventOutcome::Accept, Reason::StatusServer));
        let code = match self.arrival.port {
            PortRole::Accounting => PacketCode::ACCOUNTING_RESPONSE,
            PortRole::Authentication | PortRole::Both => PacketCode::ACCESS_ACCEPT,
        };
        RequestProgress::Done(self.write_empty_reply(code, reply))
    }

    /// Writes a reply that has no attributes of our own.
    pub fn write_empty_reply(&self, code: PacketCode, reply: &mut Vec<u8>) -> ReplyAction {
        let written = self.start_reply(code, reply).finish_unsigned();
        written.map_or(ReplyAction::NoReply, |()| ReplyAction::SendNow)
    }

    pub fn start_reply<'b>(
        &'b self,
        code: PacketCode,
        reply: &'b mut Vec<u8>,
    ) -> PacketBuilder<'b> {
        PacketBuilder::reply(reply, self.shared_secret(), code, &self.request)
    }

    pub fn shared_secret(&self) -> &'a SharedSecret {
        self.arrival.transport.shared_secret(self.nas)
    }

    pub fn username(&self) -> Cow<'a, str> {
        text::decode_c_string(self.request.user_name.unwrap_or_default())
    }

    pub fn calling_station_id(&self) -> Cow<'a, str> {
        text::decode_c_string(self.request.calling_station_id.unwrap_or_default())
    }

    /// Starts an event for this request, to be passed to [`Self::record`].
    pub fn event(&self, outcome: EventOutcome, reason: Reason) -> Event<'static> {
        Event::new(self.arrival.time, Protocol::Radius, outcome, reason)
    }

    /// Adds the request's user, client and method to an event, and records it. The event that ends
    /// a login also gets what is needed to replay the request.
    pub fn record(&self, event: Event<'_>) {
        let request = &self.request;
        let ends_login = request.code == PacketCode::ACCESS_REQUEST
            && matches!(event.outcome, EventOutcome::Accept | EventOutcome::Reject);
        let attributes = if ends_login { LoggedAttributes::from_request(request) } else { None };
        self.shared.audit.record(&Event {
            username: &self.username(),
            client: &self.nas.client.name,
            address: Some(self.arrival.peer),
            method: self.method.map_or("", AuthMethod::name),
            origin: &self.calling_station_id(),
            attributes: attributes.as_ref(),
            answers_challenge: ends_login && request.state.is_some() && !request.has_eap_message,
            ..event
        });
    }
}

/// Checks the Message-Authenticator (RFC 3579 section 3.2), unless the packet's batch already has.
fn check_message_authenticator(
    secret: &SharedSecret,
    request: &Packet<'_>,
    digests: &PrecomputedDigests,
) -> MessageAuthenticatorStatus {
    // RFC 9765 section 5.2: TLS authenticates the packet, and the attribute is ignored.
    if secret.is_radius_1_1() {
        return MessageAuthenticatorStatus::Valid;
    }
    if let Some(status) = digests.message_authenticator {
        return status;
    }
    let authenticator = match request.code {
        PacketCode::ACCESS_REQUEST | PacketCode::STATUS_SERVER => request.authenticator,
        _ => ZERO_AUTHENTICATOR,
    };
    secret.check_message_authenticator(request, authenticator)
}
