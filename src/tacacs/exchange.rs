//! Who is asking, and what a packet leads to.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;

use super::TacacsShared;
use super::authentication::Conversation;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::{RequestContext, Requester};
use crate::model::{AuthMethod, Reason, Timestamp};
use crate::store::{ResolvedTacacsClient, Snapshot};
use crate::wire::tacacs::ReplyBody;

/// The device at the other end, as of the packet in hand.
#[derive(Clone)]
pub(super) struct Peer {
    pub shared: Arc<TacacsShared>,
    pub device: Arc<ResolvedTacacsClient>,
    pub address: IpAddr,
    /// When the packet arrived.
    pub now: Timestamp,
    /// What it showed, if it came over TLS.
    chain: Option<Arc<[CertificateDer<'static>]>>,
    verified_at: Timestamp,
}

pub(super) enum Step {
    Now(Answer),
    /// It must be run to its end, even if the connection is lost.
    Later(Pin<Box<dyn Future<Output = Answer> + Send>>),
}

pub(super) struct Answer {
    pub reply: ReplyBody,
    /// Set if the reply is a question.
    pub open: Option<Box<Conversation>>,
}

impl From<ReplyBody> for Answer {
    fn from(reply: ReplyBody) -> Self {
        Self { reply, open: None }
    }
}

impl From<ReplyBody> for Step {
    fn from(reply: ReplyBody) -> Self {
        Self::Now(reply.into())
    }
}

impl Peer {
    pub fn new(
        shared: &Arc<TacacsShared>,
        device: Arc<ResolvedTacacsClient>,
        address: IpAddr,
        chain: Option<Arc<[CertificateDer<'static>]>>,
    ) -> Self {
        Self {
            shared: shared.clone(),
            device,
            address,
            now: Timestamp::default(),
            chain,
            verified_at: Timestamp::default(),
        }
    }

    pub fn is_tls(&self) -> bool {
        self.chain.is_some()
    }

    /// Finds the client again, so that a change applies to a connection that is already open.
    /// Returns whether there still is one.
    pub fn refresh(&mut self, view: &Snapshot) -> bool {
        self.now = Timestamp::now();
        let devices = view.tacacs_clients();
        let current = match &self.chain {
            None => devices.find_by_address(self.address),
            Some(_)
                if devices.is_tls_client_current(&self.device)
                    && self.now.is_within(self.verified_at, 60) =>
            {
                return true;
            }
            Some(chain) => {
                self.verified_at = self.now;
                devices.verify_certificate(chain, Some(self.address), self.now).ok()
            }
        };
        if let Some(current) = current.filter(|current| !Arc::ptr_eq(current, &self.device)) {
            self.device = current.clone();
        }
        current.is_some()
    }

    /// Describes the packet in hand to the access decision.
    pub fn context<'a>(
        &self,
        remote_address: &'a str,
        method: AuthMethod,
        enable_level: Option<u8>,
    ) -> RequestContext<'a> {
        let requester = Requester::Tacacs { client: self.device.client.id, enable_level };
        RequestContext { time: self.now, requester, source: remote_address.into(), method }
    }

    pub fn event(&self, outcome: EventOutcome, reason: Reason) -> Event<'static> {
        Event::new(self.now, Protocol::Tacacs, outcome, reason)
    }

    pub fn record(&self, event: Event<'_>) {
        let (client, address) = (&self.device.client.name, Some(self.address));
        self.shared.audit.record(&Event { client, address, ..event });
    }

    /// For what needs no knowledge of the shared secret.
    pub fn dropped(&self, reason: Reason, detail: &str) {
        self.shared.dropped(self.address, &self.device.client.name, reason, detail);
    }
}
