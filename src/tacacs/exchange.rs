//! Who is asking, and what a packet leads to.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;

use super::Shared;
use super::authentication::Conversation;
use crate::audit::{Event, Outcome, Protocol};
use crate::model::{Reason, Timestamp};
use crate::store::{Snapshot, TacacsDevice};
use crate::wire::tacacs::Reply;

/// The device at the other end, as of the packet in hand.
#[derive(Clone)]
pub(super) struct Peer {
    pub shared: Arc<Shared>,
    pub device: Arc<TacacsDevice>,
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
    pub reply: Reply,
    /// Set if the reply is a question.
    pub open: Option<Box<Conversation>>,
}

impl From<Reply> for Answer {
    fn from(reply: Reply) -> Self {
        Self { reply, open: None }
    }
}

impl From<Reply> for Step {
    fn from(reply: Reply) -> Self {
        Self::Now(reply.into())
    }
}

impl Peer {
    pub fn new(
        shared: &Arc<Shared>,
        device: Arc<TacacsDevice>,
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
        let devices = view.tacacs_devices();
        let current = match &self.chain {
            None => devices.at(self.address),
            Some(_)
                if devices.still_shows(&self.device)
                    && self.now.is_within(self.verified_at, 60) =>
            {
                return true;
            }
            Some(chain) => {
                self.verified_at = self.now;
                devices.showing(chain, Some(self.address), self.now).ok()
            }
        };
        if let Some(current) = current.filter(|current| !Arc::ptr_eq(current, &self.device)) {
            self.device = current.clone();
        }
        current.is_some()
    }

    pub fn event(&self, outcome: Outcome, reason: Reason) -> Event<'static> {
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
