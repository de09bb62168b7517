//! A request that has left the packet loop to wait, and how it is finished.

use std::sync::Arc;

use super::Shared;
use super::exchange::{Arrival, Exchange, Timing};
use crate::accounting::Recording;
use crate::audit::{Event, Outcome, Protocol};
use crate::auth::Pending;
use crate::model::{Method, RadiusPolicy, Reason};
use crate::store::RadiusDevice;
use crate::wire::radius::{Ahead, Code, Packet, Signature};

/// What an [`Exchange`] borrows, but for the server and the device.
pub(super) struct Deferred {
    waiting: Waiting,
    bytes: Box<[u8]>,
    signature: Signature,
    arrival: Arrival,
    policy: Option<Arc<RadiusPolicy>>,
    method: Option<Method>,
}

pub(super) enum Waiting {
    Login(Pending),
    Record(Recording, &'static str),
    Eap(Box<super::eap::Round>),
}

impl Waiting {
    pub fn is_for_a_sync(&self) -> bool {
        match self {
            Self::Login(pending) => pending.is_for_a_sync(),
            Self::Record(recording, _) => !recording.is_metered,
            Self::Eap(_) => false,
        }
    }
}

impl Deferred {
    /// Run it to its end. The reply is left unsigned.
    pub async fn finish(
        self,
        shared: &Arc<Shared>,
        device: &Arc<RadiusDevice>,
        reply: &mut Vec<u8>,
    ) -> Timing {
        let Self { waiting, bytes, signature, arrival, policy, method } = self;
        let Ok(request) = Packet::parse(&bytes) else { return Timing::Never };
        let (ahead, policy) = (Ahead::default(), policy.as_ref());
        let exchange =
            Exchange { shared, device, request, signature, ahead, arrival, policy, method };
        let timing = exchange.finish(waiting, reply).await;
        shared.audit.metrics.observe(Protocol::Radius, arrival.instant.elapsed(), 1);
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
                if !self.shared.sessions.recorded(recording).await {
                    self.record(Event {
                        detail,
                        ..self.event(Outcome::Error, Reason::StoreUnavailable)
                    });
                    return Timing::Never;
                }
                self.record(Event { detail, ..self.event(Outcome::Accept, Reason::Accounted) });
                self.acknowledge(Code::ACCOUNTING_RESPONSE, reply)
            }
        }
    }
}
