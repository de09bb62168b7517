//! One round of EAP: takes the peer's message out of an Access-Request, passes it to its
//! conversation, and wraps the result in a RADIUS reply.

use tokio::sync::OwnedSemaphorePermit;

use super::EapServer;
use super::conversation::{EapAction, EapConversation, EapPhase};
use super::error::EapError;
use super::table::LookupError;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::{Decision, Grant, LoginResult};
use crate::crypto::random;
use crate::model::Reason;
use crate::radius::challenges::StateValue;
use crate::radius::deferred::DeferredWork;
use crate::radius::exchange::{Exchange, ReplyAction, RequestProgress};
use crate::radius::reply::finish_accept;
use crate::store::Snapshot;
use crate::wire::eap;
use crate::wire::radius::{MAX_VALUE_LEN, PacketCode, PacketTooLarge, types};

/// The Master Session Key is sent as MS-MPPE-Recv-Key and MS-MPPE-Send-Key, each of this length
/// (RFC 5216 section 2.3).
const MPPE_KEY_LEN: usize = 32;

/// A message from the peer, with its conversation, which is out of the table during the round.
pub(in crate::radius) struct EapRound {
    conversation: Box<EapConversation>,
    message: Vec<u8>,
    _slot: OwnedSemaphorePermit,
}

impl Exchange<'_> {
    /// Does the part of a round that runs in the packet loop, and defers the rest.
    pub fn handle_eap(&self, view: &Snapshot, reply: &mut Vec<u8>) -> RequestProgress {
        match self.start_eap_round() {
            Ok(progress) => progress,
            Err(decision) => {
                let result = LoginResult { policy: None, decision };
                RequestProgress::Done(self.respond(view, result, reply))
            }
        }
    }

    /// Finds the conversation that the request continues, or starts a new one.
    fn start_eap_round(&self) -> Result<RequestProgress, Decision> {
        let server = self.shared.eap.get().ok_or(Decision::reject(Reason::UnsupportedMethod))?;
        if self.nas.policies.is_empty() {
            return Err(Decision::reject(Reason::ClientInNoPolicy));
        }
        let overloaded = || Decision::Unavailable(Reason::Overloaded);
        let slot = self.try_reserve_slot().ok_or_else(overloaded)?;
        let round_slot =
            server.round_slots.clone().try_acquire_owned().map_err(|_| overloaded())?;

        // A long EAP packet is split over several attributes (RFC 3579 section 3.1).
        let message: Vec<u8> =
            self.request.attribute_values(types::EAP_MESSAGE).flatten().copied().collect();
        let conversation = match self.request.state {
            None => EapConversation::start(self).map_err(Decision::reject)?,
            Some(state) => {
                // The Identifier is the second byte of an EAP packet, after the Code.
                let identifier = message.get(1).copied();
                let client = self.nas.client.id;
                match server.conversations.take(state, client, identifier, self.arrival.instant) {
                    Ok(conversation) => conversation,
                    // RFC 3748 section 4.1 has an answer to an earlier request silently discarded.
                    Err(LookupError::WrongIdentifier) => {
                        self.record(self.event(EventOutcome::Drop, Reason::Duplicate));
                        return Ok(RequestProgress::Done(ReplyAction::NoReply));
                    }
                    Err(LookupError::UnknownState) => {
                        return Err(Decision::reject(Reason::StaleChallenge));
                    }
                }
            }
        };
        let round = EapRound { conversation, message, _slot: round_slot };
        Ok(RequestProgress::Deferred { work: DeferredWork::Eap(Box::new(round)), slot })
    }

    /// Passes the peer's message to its conversation, writes the reply, and records the event.
    pub async fn finish_eap_round(&self, round: EapRound, reply: &mut Vec<u8>) -> ReplyAction {
        let EapRound { mut conversation, message, _slot } = round;
        let Some(server) = self.shared.eap.get() else {
            return ReplyAction::NoReply;
        };
        let next = conversation.handle_message(self, server, &message).await;

        // Events and the Access-Accept name the conversation's user, and not the outer User-Name.
        let username = conversation.username.clone();
        let mut exchange = Exchange { method: conversation.method(), ..*self };
        exchange.request.user_name = username.as_deref().or(self.request.user_name);

        let policy = conversation.policy;
        let view = self.shared.store.snapshot();
        let policy_name = policy.map_or("", |policy| policy.name(&view));
        match next {
            Ok(EapAction::Request(body)) => {
                let action = match exchange.write_eap_request(server, conversation, &body, reply) {
                    Ok(()) => ReplyAction::SendNow,
                    Err(PacketTooLarge) => ReplyAction::NoReply,
                };
                let event = exchange.event(EventOutcome::Challenge, Reason::EapContinues);
                exchange.record(Event { policy: policy_name, ..event });
                action
            }
            Ok(EapAction::ReportFailure { body, decision }) => {
                let action = match exchange.write_eap_request(server, conversation, &body, reply) {
                    Ok(()) => exchange.apply_reject_delay(),
                    Err(PacketTooLarge) => ReplyAction::NoReply,
                };
                let event = decision.event(self.arrival.time, Protocol::Radius);
                exchange.record(Event { policy: policy_name, ..event });
                action
            }
            // The login was verified some packets ago, so it is decided on again.
            Ok(EapAction::Accept(held_grant)) => {
                let context = conversation.request_context(self);
                let result = self.shared.auth.confirm(held_grant, &context).await;
                exchange.end_conversation(server, conversation, result, reply)
            }
            Ok(EapAction::Refuse(decision)) => {
                let result = LoginResult { policy, decision };
                exchange.end_conversation(server, conversation, result, reply)
            }
            Err(error) => exchange.abort_conversation(&error, policy_name, reply),
        }
    }

    /// Writes an Access-Challenge with the next EAP-Request, and keeps the conversation under a new
    /// State until the peer answers.
    fn write_eap_request(
        &self,
        server: &EapServer,
        mut conversation: Box<EapConversation>,
        body: &[u8],
        reply: &mut Vec<u8>,
    ) -> Result<(), PacketTooLarge> {
        conversation.identifier = conversation.next_identifier();
        let mut builder = self.start_reply(PacketCode::ACCESS_CHALLENGE, reply);
        builder.add_eap_message(&eap::encode_packet(eap::REQUEST, conversation.identifier, body));
        let state = random::bytes();
        server.conversations.insert(state, conversation, self.nas.client.id, self.arrival.instant);
        builder.add(types::STATE, &state);
        builder.finish_unsigned()
    }

    /// Writes the last reply of a conversation, and records its event.
    fn end_conversation(
        &self,
        server: &EapServer,
        mut conversation: Box<EapConversation>,
        result: LoginResult,
        reply: &mut Vec<u8>,
    ) -> ReplyAction {
        let view = self.shared.store.view();
        match &result.decision {
            Decision::Accept(grant) => {
                if self.write_eap_success(&view, &conversation, grant, reply).is_err() {
                    return self.reject_oversized_accept(&view, result.policy, reply);
                }
                let policy = result.policy.map_or("", |policy| policy.name(&view));
                let event = result.decision.event(self.arrival.time, Protocol::Radius);
                self.record(Event { policy, ..event });
                ReplyAction::SendNow
            }
            // No reply is sent, so the client will retransmit. The conversation is put back under
            // the same State, or else the retransmission would be rejected as stale.
            Decision::Unavailable(reason) => {
                if let Some(state) = self.request.state
                    && let Ok(state) = StateValue::try_from(state)
                {
                    conversation.phase = EapPhase::Unavailable(*reason);
                    let client = self.nas.client.id;
                    server.conversations.insert(state, conversation, client, self.arrival.instant);
                }
                self.respond(&view, result, reply)
            }
            Decision::Challenge(_) | Decision::Reject(_) => self.respond(&view, result, reply),
        }
    }

    /// Ends a conversation in which the peer has broken the protocol.
    fn abort_conversation(
        &self,
        error: &EapError,
        policy: &str,
        reply: &mut Vec<u8>,
    ) -> ReplyAction {
        let event = self.event(EventOutcome::Reject, Reason::EapFailed);
        self.record(Event { policy, detail: &error.to_string(), ..event });
        self.write_reject(Reason::EapFailed, reply)
    }

    /// Writes an Access-Accept with EAP-Success, and the keys that will encrypt the peer's link.
    fn write_eap_success(
        &self,
        view: &Snapshot,
        conversation: &EapConversation,
        grant: &Grant,
        reply: &mut Vec<u8>,
    ) -> Result<(), PacketTooLarge> {
        let mut builder = self.start_reply(PacketCode::ACCESS_ACCEPT, reply);
        builder.add_eap_message(&eap::encode_packet(eap::SUCCESS, conversation.identifier, &[]));
        if let Some(tunnel) = &conversation.tunnel {
            // An Access-Accept without keys is of no use, so it fails like one that does not fit.
            let master_session_key = tunnel.master_session_key().ok_or(PacketTooLarge)?;
            let (receive_key, send_key) = master_session_key.split_at(MPPE_KEY_LEN);
            builder.add_mppe_keys(receive_key, send_key);
            // A client asks for the EAP Session-Id by sending EAP-Key-Name itself.
            if self.request.attribute(types::EAP_KEY_NAME).is_some()
                && let Some(session_id) = tunnel.session_id()
            {
                builder.add(types::EAP_KEY_NAME, &session_id);
            }
        } else if let Some(success) = grant.ms_chap() {
            builder.add_mppe_keys(&success.receive_key, &success.send_key);
        }
        // The inner name is sent back, so that the client's accounting is charged to that user.
        let username = self.request.user_name.filter(|name| name.len() <= MAX_VALUE_LEN);
        finish_accept(builder, view, grant, username)
    }
}
