//! A request that has left the packet loop to wait, and how it is finished.

use std::sync::Arc;

use super::RadiusShared;
use super::exchange::{Arrival, Exchange, Timing};
use crate::accounting::AccountingReceipt;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::PendingLogin;
use crate::model::{AuthMethod, RadiusPolicy, Reason};
use crate::store::ResolvedRadiusClient;
use crate::wire::radius::{MessageAuthenticatorStatus, Packet, PacketCode, PrecomputedDigests};

/// What an [`Exchange`] borrows, but for the server and the device.
pub(super) struct Deferred {
    waiting: Waiting,
    bytes: Box<[u8]>,
    signature: MessageAuthenticatorStatus,
    arrival: Arrival,
    policy: Option<Arc<RadiusPolicy>>,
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
        let Self { waiting, bytes, signature, arrival, policy, method } = self;
        let Ok(request) = Packet::parse(&bytes) else { return Timing::Never };
        let (ahead, policy) = (PrecomputedDigests::default(), policy.as_ref());
        let exchange =
            Exchange { shared, device, request, signature, ahead, arrival, policy, method };
        let timing = exchange.finish(waiting, reply).await;
        shared.audit.metrics.observe_latency(Protocol::Radius, arrival.instant.elapsed(), 1);
        timing
    }
}

impl Exchange<'_> {
    pub fn defer(&self, waiting: Waiting) -> Deferred {
        let Self { signature, arrival, method, .. } = *self;
        let (bytes, policy) = (self.request.bytes().into(), self.policy.cloned());
        Deferred { waiting, bytes, signature, arrival, policy, method }
    }

    async fn finish(&self, waiting: Waiting, reply: &mut Vec<u8>) -> Timing {
        match waiting {
            Waiting::Login(pending) => {
                let decision = self.shared.auth.finish(pending).await;
                self.respond(&self.shared.store.view(), decision, reply)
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
