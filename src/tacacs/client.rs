//! The client at the other end of a connection, which is identified again for every packet.

use std::net::IpAddr;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;

use super::TacacsShared;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::{RequestContext, Requester};
use crate::model::{AuthMethod, Reason, Timestamp};
use crate::store::{ResolvedTacacsClient, Snapshot};

/// A client's certificate is verified again this often, so that its expiry ends the connection.
const REVERIFY_INTERVAL_SECONDS: u64 = 60;

/// A connection's client, as it was when the current packet arrived. A reply that has to wait takes
/// a clone of this.
#[derive(Clone)]
pub(super) struct ConnectedClient {
    pub shared: Arc<TacacsShared>,
    /// The client's settings and policies.
    pub device: Arc<ResolvedTacacsClient>,
    pub address: IpAddr,
    /// The time at which the current packet arrived.
    pub packet_time: Timestamp,
    /// The certificates that the client presented, if the connection uses TLS.
    certificate_chain: Option<Arc<[CertificateDer<'static>]>>,
    /// This starts at the epoch, so the first packet verifies the certificate again.
    certificate_verified_at: Timestamp,
}

impl ConnectedClient {
    pub fn new(
        shared: &Arc<TacacsShared>,
        device: Arc<ResolvedTacacsClient>,
        address: IpAddr,
        certificate_chain: Option<Arc<[CertificateDer<'static>]>>,
    ) -> Self {
        Self {
            shared: shared.clone(),
            device,
            address,
            packet_time: Timestamp::default(),
            certificate_chain,
            certificate_verified_at: Timestamp::default(),
        }
    }

    pub fn is_tls(&self) -> bool {
        self.certificate_chain.is_some()
    }

    /// Identifies the client again for a packet that has arrived at `now`, so that a change applies
    /// to a connection that is already open. Returns false if it is no longer a known client.
    pub fn refresh(&mut self, view: &Snapshot, now: Timestamp) -> bool {
        self.packet_time = now;
        let clients = view.tacacs_clients();
        let current = match &self.certificate_chain {
            None => clients.find_by_address(self.address),
            Some(chain) => {
                if clients.is_tls_client_current(&self.device)
                    && now.is_within(self.certificate_verified_at, REVERIFY_INTERVAL_SECONDS)
                {
                    return true;
                }
                self.certificate_verified_at = now;
                clients.verify_certificate(chain, Some(self.address), now).ok()
            }
        };
        let Some(current) = current else {
            return false;
        };
        if !Arc::ptr_eq(current, &self.device) {
            self.device = current.clone();
        }
        true
    }

    /// Describes the current packet to the access decision.
    pub fn request_context<'a>(
        &self,
        remote_address: &'a str,
        method: AuthMethod,
        enable_level: Option<u8>,
    ) -> RequestContext<'a> {
        let requester = Requester::Tacacs { client: self.device.client.id, enable_level };
        RequestContext { time: self.packet_time, requester, source: remote_address.into(), method }
    }

    /// Starts an event for the current packet, to be passed to [`Self::record`].
    pub fn event(&self, outcome: EventOutcome, reason: Reason) -> Event<'static> {
        Event::new(self.packet_time, Protocol::Tacacs, outcome, reason)
    }

    /// Adds the client's name and address to an event, and records it.
    pub fn record(&self, event: Event<'_>) {
        self.shared.audit.record(&Event {
            client: &self.device.client.name,
            address: Some(self.address),
            ..event
        });
    }

    /// Records a failure that someone could cause without knowing the shared secret.
    pub fn record_drop(&self, reason: Reason, detail: &str) {
        self.shared.record_drop(self.address, &self.device.client.name, reason, detail);
    }
}
