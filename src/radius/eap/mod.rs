//! EAP over RADIUS (RFC 3579). Each round runs off the packet loop.

mod conversation;
mod inner;
mod table;
mod tunnel;

use std::sync::Arc;

use conversation::{Conversation, Move};
use inner::Inner;
use rustls::ServerConfig;
use table::Table;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::deferred::Waiting;
use super::exchange::{Exchange, Handled, Timing};
use crate::audit::{Event, EventOutcome, Metrics, Protocol};
use crate::auth::{Decision, Grant, LoginResult};
use crate::crypto::random;
use crate::crypto::tls::ServerIdentity;
use crate::model::{AuthMethod, Reason};
use crate::store::Snapshot;
use crate::wire::eap;
use crate::wire::radius::{MAX_VALUE_LEN, PacketCode, PacketTooLarge, types};

/// Rounds under way, so that a flood of handshakes leaves places for other logins.
const MAX_ROUNDS_WAITING: usize = 2048;

pub(super) struct Eap {
    table: Arc<Table>,
    waiting: Arc<Semaphore>,
    /// One for each CPU.
    handshaking: Semaphore,
    tunnel: Arc<ServerConfig>,
    mutual: Arc<ServerConfig>,
}

impl Eap {
    pub fn new(identity: &ServerIdentity, metrics: &Metrics) -> Result<Self, rustls::Error> {
        let (table, waiting) =
            (Arc::<Table>::default(), Arc::new(Semaphore::new(MAX_ROUNDS_WAITING)));
        let open = table.clone();
        metrics.register_semaphore_gauge("eap_waiting", &waiting);
        metrics.register_queue_gauge("eap_conversations", table::MAX_OPEN, move || open.len());
        Ok(Self {
            table,
            waiting,
            handshaking: Semaphore::new(
                std::thread::available_parallelism().map_or(1, usize::from),
            ),
            tunnel: identity.eap_tunnel_config()?.into(),
            // The handshake proves only that the peer holds the key. `auth` judges the chain.
            mutual: identity.mutual_tls_config(rustls::ALL_VERSIONS, |_| Ok(()))?.into(),
        })
    }
}

pub(super) struct Round {
    conversation: Box<Conversation>,
    message: Vec<u8>,
    _place: OwnedSemaphorePermit,
}

impl Exchange<'_> {
    pub fn eap(&mut self, view: &Snapshot, reply: &mut Vec<u8>) -> Handled {
        let refusal = match self.begin_round() {
            Ok(handled) => return handled,
            Err(refusal) => refusal,
        };
        Handled::Done(self.respond(view, LoginResult { policy: None, decision: refusal }, reply))
    }

    fn begin_round(&self) -> Result<Handled, Decision> {
        let eap = self.shared.eap.get().ok_or(Decision::reject(Reason::UnsupportedMethod))?;
        if self.device.policies.is_empty() {
            return Err(Decision::reject(Reason::ClientInNoPolicy));
        }
        let places = self.place().zip(eap.waiting.clone().try_acquire_owned().ok());
        let (place, own_place) = places.ok_or(Decision::Unavailable(Reason::Overloaded))?;
        let message = self
            .request
            .attribute_values(types::EAP_MESSAGE)
            .flatten()
            .copied()
            .collect::<Vec<_>>();
        let conversation = match self.request.state {
            None => Conversation::begin(self).map_err(Decision::reject)?,
            Some(state) => {
                let identifier = message.get(1).copied();
                match eap.table.take(state, self.device.client.id, identifier, self.arrival.instant)
                {
                    Ok(conversation) => conversation,
                    // RFC 3748 section 4.1: an answer to an earlier request.
                    Err(reason @ Reason::Duplicate) => {
                        self.record(self.event(EventOutcome::Drop, reason));
                        return Ok(Handled::Done(Timing::Never));
                    }
                    Err(reason) => return Err(Decision::reject(reason)),
                }
            }
        };
        Ok(Handled::Later(
            Waiting::Eap(Box::new(Round { conversation, message, _place: own_place })),
            place,
        ))
    }

    pub async fn finish_round(&self, round: Round, reply: &mut Vec<u8>) -> Timing {
        let Round { mut conversation, message, _place } = round;
        let Some(eap) = self.shared.eap.get() else { return Timing::Never };
        let next = conversation.step(self, eap, &message).await;
        let name = conversation.name.clone();
        let mut named = Exchange { method: conversation.method(), ..*self };
        named.request.user_name = name.as_deref().or(self.request.user_name);
        let policy = conversation.policy;
        let view = self.shared.store.snapshot();
        let policy_name = policy.map_or("", |policy| policy.name(&view));
        let (event, timing) = match next {
            Move::Ask(body) => {
                let timing = named
                    .ask_peer(eap, conversation, &body, reply)
                    .map_or(Timing::Never, |()| Timing::Now);
                (named.event(EventOutcome::Challenge, Reason::EapContinues), timing)
            }
            Move::TellRefusal(body, decision) => {
                let timing = named
                    .ask_peer(eap, conversation, &body, reply)
                    .map_or(Timing::Never, |()| named.delayed());
                (decision.event(self.arrival.time, Protocol::Radius), timing)
            }
            // The login was verified some packets ago, so it is decided on again.
            Move::Accept(held_grant) => {
                let context = self.context(conversation.method().unwrap_or(AuthMethod::Peap), None);
                let result = self.shared.auth.confirm(held_grant, &context).await;
                return named.conclude(eap, conversation, result, reply);
            }
            Move::Refuse(decision) => {
                return named.conclude(eap, conversation, LoginResult { policy, decision }, reply);
            }
            Move::Break(detail) => {
                named.record(Event {
                    policy: policy_name,
                    detail: &detail,
                    ..named.event(EventOutcome::Reject, Reason::EapFailed)
                });
                return named.reject(Reason::EapFailed, reply);
            }
        };
        named.record(Event { policy: policy_name, ..event });
        timing
    }

    /// Sends the last reply of a conversation.
    fn conclude(
        &self,
        eap: &Eap,
        mut conversation: Box<Conversation>,
        result: LoginResult,
        reply: &mut Vec<u8>,
    ) -> Timing {
        let view = self.shared.store.view();
        let policy = result.policy;
        match &result.decision {
            Decision::Accept(grant) => {
                if self.succeed(&view, &conversation, grant, reply).is_err() {
                    let decision = Decision::reject(Reason::ReplyTooLarge);
                    return self.respond(&view, LoginResult { policy, decision }, reply);
                }
                let event = result.decision.event(self.arrival.time, Protocol::Radius);
                self.record(Event {
                    policy: policy.map_or("", |policy| policy.name(&view)),
                    ..event
                });
                return Timing::Now;
            }
            Decision::Unavailable(reason) => {
                if let Some(state) = self.request.state.and_then(|state| state.try_into().ok()) {
                    conversation.inner = Inner::Undecided(*reason);
                    eap.table.insert(
                        state,
                        conversation,
                        self.device.client.id,
                        self.arrival.instant,
                    );
                }
            }
            Decision::Challenge(_) | Decision::Reject(_) => {}
        }
        self.respond(&view, result, reply)
    }

    fn ask_peer(
        &self,
        eap: &Eap,
        mut conversation: Box<Conversation>,
        body: &[u8],
        reply: &mut Vec<u8>,
    ) -> Result<(), PacketTooLarge> {
        conversation.identifier = conversation.identifier.wrapping_add(1);
        let mut builder = self.builder(PacketCode::ACCESS_CHALLENGE, reply);
        builder.add_eap_message(&eap::encode_packet(eap::REQUEST, conversation.identifier, body));
        let state = random::bytes();
        eap.table.insert(state, conversation, self.device.client.id, self.arrival.instant);
        builder.add(types::STATE, &state);
        builder.finish_unsigned()
    }

    /// The inner name goes back, so that the device's accounting is charged to it.
    fn succeed(
        &self,
        view: &Snapshot,
        conversation: &Conversation,
        grant: &Grant,
        reply: &mut Vec<u8>,
    ) -> Result<(), PacketTooLarge> {
        let mut builder = self.builder(PacketCode::ACCESS_ACCEPT, reply);
        builder.add_eap_message(&eap::encode_packet(eap::SUCCESS, conversation.identifier, &[]));
        match (conversation.tunnel(), grant.ms_chap()) {
            (Some(tunnel), _) => {
                let keys = tunnel.master_session_key().ok_or(PacketTooLarge)?;
                let (receive, send) = keys.split_at(32);
                builder.add_mppe_keys(receive, send);
                let is_asked = self.request.attribute(types::EAP_KEY_NAME).is_some();
                is_asked
                    .then(|| tunnel.session_id())
                    .flatten()
                    .inspect(|id| builder.add(types::EAP_KEY_NAME, id));
            }
            (None, Some(outcome)) => builder.add_mppe_keys(&outcome.receive_key, &outcome.send_key),
            (None, None) => {}
        }
        Self::finish_accept(
            builder,
            view,
            grant,
            self.request.user_name.filter(|name| name.len() <= MAX_VALUE_LEN),
        )
    }
}
