//! A request that has left the packet loop to wait, and how it is finished.

use std::sync::Arc;

use super::RadiusShared;
use super::exchange::{Arrival, Exchange, Timing};
use crate::accounting::AccountingReceipt;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::PendingLogin;
use crate::model::{AuthMethod, Reason};
use crate::store::ResolvedRadiusClient;
use crate::wire::radius::{MessageAuthenticatorStatus, Packet, PacketCode, PrecomputedDigests};

/// What an [`Exchange`] borrows, but for the server and the device.
pub(super) struct Deferred {
    waiting: Waiting,
    bytes: Box<[u8]>,
    signature: MessageAuthenticatorStatus,
    arrival: Arrival,
    method: Option<AuthMethod>,
}

pub(super) enum Waiting {
    Login(PendingLogin),
    Record(AccountingReceipt, &'static str),
    Eap(Box<super::eap::Round>),
}

impl Waiting {
    pub fn is_for_a_sync(&self) -> bool {
        match self {
            Self::Login(pending) => pending.waits_only_for_sync(),
            Self::Record(recording, _) => !recording.is_metered,
            Self::Eap(_) => false,
        }
    }
}

impl Deferred {
    /// Run it to its end. The reply is left unsigned.
    pub async fn finish(
        self,
        shared: &Arc<RadiusShared>,
        device: &Arc<ResolvedRadiusClient>,
        reply: &mut Vec<u8>,
    ) -> Timing {
        let Self { waiting, bytes, signature, arrival, method } = self;
        let Ok(request) = Packet::parse(&bytes) else { return Timing::Never };
        let ahead = PrecomputedDigests::default();
        let exchange = Exchange { shared, device, request, signature, ahead, arrival, method };
        let timing = exchange.finish(waiting, reply).await;
        shared.audit.metrics.observe_latency(Protocol::Radius, arrival.instant.elapsed(), 1);
        timing
    }
}

impl Exchange<'_> {
    pub fn defer(&self, waiting: Waiting) -> Deferred {
        let Self { signature, arrival, method, .. } = *self;
        let bytes = self.request.bytes().into();
        Deferred { waiting, bytes, signature, arrival, method }
    }

    async fn finish(&self, waiting: Waiting, reply: &mut Vec<u8>) -> Timing {
        match waiting {
            Waiting::Login(pending) => {
                let result = self.shared.auth.finish_login(pending).await;
                self.respond(&self.shared.store.view(), result, reply)
            }
            Waiting::Eap(round) => Box::pin(self.finish_round(*round, reply)).await,
            Waiting::Record(recording, detail) => {
                if !self.shared.sessions.wait_until_synced(recording).await {
                    self.record(Event {
                        detail,
                        ..self.event(EventOutcome::Error, Reason::StoreUnavailable)
                    });
                    return Timing::Never;
                }
                self.record(Event {
                    detail,
                    ..self.event(EventOutcome::Accept, Reason::Accounted)
                });
                self.acknowledge(PacketCode::ACCOUNTING_RESPONSE, reply)
            }
        }
    }
}
