//! Requests that must wait, and so leave the packet loop to be finished elsewhere.

use std::sync::Arc;

use tokio::sync::OwnedSemaphorePermit;

use super::RadiusShared;
use super::eap::EapRound;
use super::exchange::{Arrival, Exchange, ReplyAction};
use crate::accounting::AccountingReceipt;
use crate::audit::Protocol;
use crate::auth::PendingLogin;
use crate::model::AuthMethod;
use crate::store::ResolvedRadiusClient;
use crate::wire::radius::{MessageAuthenticatorStatus, Packet, PrecomputedDigests};

/// A copy of an [`Exchange`] that outlives the receive buffer. The transport keeps the server and
/// the client beside it, because it needs them to send the reply.
pub(super) struct DeferredRequest {
    work: DeferredWork,
    packet: Box<[u8]>,
    message_authenticator: MessageAuthenticatorStatus,
    arrival: Arrival,
    method: Option<AuthMethod>,
}

/// What a deferred request waits for.
pub(super) enum DeferredWork {
    Login(PendingLogin),
    /// The record must be synced. `status_type` is the name of its Acct-Status-Type, for the event.
    Accounting {
        receipt: AccountingReceipt,
        status_type: &'static str,
    },
    Eap(Box<EapRound>),
}

impl DeferredWork {
    /// Returns true if the next sync of the disk is all that the request waits for.
    pub fn waits_only_for_sync(&self) -> bool {
        match self {
            Self::Login(login) => login.waits_only_for_sync(),
            // A record that counts towards a usage limit also waits until the store shows it.
            Self::Accounting { receipt, .. } => !receipt.is_metered,
            Self::Eap(_) => false,
        }
    }
}

impl DeferredRequest {
    /// Waits for the request's work, and writes the unsigned reply.
    ///
    /// The future must be run to its end. Dropping it half way could check a guess without
    /// counting it.
    pub async fn finish(
        self,
        shared: &Arc<RadiusShared>,
        nas: &Arc<ResolvedRadiusClient>,
        reply: &mut Vec<u8>,
    ) -> ReplyAction {
        let Self { work, packet, message_authenticator, arrival, method } = self;
        // The packet was parsed once already, so this cannot fail.
        let Ok(request) = Packet::parse(&packet) else {
            return ReplyAction::NoReply;
        };
        let digests = PrecomputedDigests::default();
        let exchange =
            Exchange { shared, nas, request, message_authenticator, digests, arrival, method };
        let action = exchange.finish_work(work, reply).await;
        shared.audit.metrics.observe_latency(Protocol::Radius, arrival.instant.elapsed(), 1);
        action
    }
}

impl Exchange<'_> {
    /// Reserves a slot in the queue of deferred requests. Returns `None` if the queue is full.
    pub fn try_reserve_slot(&self) -> Option<OwnedSemaphorePermit> {
        self.shared.deferred_slots.clone().try_acquire_owned().ok()
    }

    /// Copies the request out of the receive buffer, so that it can wait for `work`.
    pub fn defer(&self, work: DeferredWork) -> DeferredRequest {
        DeferredRequest {
            work,
            packet: self.request.bytes().into(),
            message_authenticator: self.message_authenticator,
            arrival: self.arrival,
            method: self.method,
        }
    }

    async fn finish_work(&self, work: DeferredWork, reply: &mut Vec<u8>) -> ReplyAction {
        match work {
            DeferredWork::Login(login) => {
                let result = self.shared.auth.finish_login(login).await;
                self.respond(&self.shared.store.view(), result, reply)
            }
            // EAP's future is large. Boxing it keeps that of every other request small.
            DeferredWork::Eap(round) => Box::pin(self.finish_eap_round(*round, reply)).await,
            DeferredWork::Accounting { receipt, status_type } => {
                if self.shared.sessions.wait_until_synced(receipt).await {
                    self.acknowledge_record(status_type, reply)
                } else {
                    self.report_unsynced_record(status_type)
                }
            }
        }
    }
}
