//! Turns a decision into an Access-Accept, Access-Challenge or Access-Reject, and into an event.

use super::challenges::IssuedChallenge;
use super::exchange::{Exchange, ReplyAction};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::{
    AcceptAttributes, Challenge, Decision, Grant, LoginResult, MacGrant, PolicyId, SentAttribute,
};
use crate::model::Reason;
use crate::store::Snapshot;
use crate::wire::eap;
use crate::wire::radius::microsoft::{self, MsChapError};
use crate::wire::radius::{AttributeId, PacketBuilder, PacketCode, PacketTooLarge, tunnel, types};

const FORTINET_VENDOR_ID: u32 = 12356;
const FORTINET_FAC_CHALLENGE_CODE: u8 = 15;
/// The value of Fortinet-FAC-Challenge-Code which tells the device that a push is on offer.
const CHALLENGE_CODE_PUSH_OFFERED: &[u8] = b"001";

impl Exchange<'_> {
    /// Writes the reply for a decision, and records its event.
    pub fn respond(
        &self,
        view: &Snapshot,
        result: LoginResult,
        reply: &mut Vec<u8>,
    ) -> ReplyAction {
        let LoginResult { policy, decision } = result;
        let mut event = decision.event(self.arrival.time, Protocol::Radius);
        event.policy = policy.map_or("", |policy| policy.name(view));
        let action = match decision {
            Decision::Accept(grant) => {
                if self.write_accept(view, &grant, reply).is_err() {
                    return self.reject_oversized_accept(view, policy, reply);
                }
                ReplyAction::SendNow
            }
            Decision::Challenge(challenge) => {
                if let Err(decision) = self.write_challenge(policy, challenge, reply) {
                    return self.respond(view, LoginResult { policy, decision }, reply);
                }
                ReplyAction::SendNow
            }
            Decision::Reject(refusal) => self.write_reject(refusal.reason, reply),
            // Silence makes the client try its next server.
            Decision::Unavailable(_) => ReplyAction::NoReply,
        };
        if matches!(action, ReplyAction::CacheOnly) {
            event.detail = "not sent: too many rejects are waiting";
        }
        self.record(event);
        action
    }

    /// Writes the Access-Accept for MAC authentication bypass, and records its event.
    pub fn accept_mac_device(
        &self,
        view: &Snapshot,
        grant: &MacGrant,
        reply: &mut Vec<u8>,
    ) -> ReplyAction {
        let mut builder = self.start_reply(PacketCode::ACCESS_ACCEPT, reply);
        add_reply_attributes(&mut builder, &grant.reply_attributes(view));
        if builder.finish_unsigned().is_err() {
            return self.reject_oversized_accept(view, Some(grant.policy), reply);
        }
        let event = self.event(EventOutcome::Accept, grant.reason());
        self.record(Event {
            policy: grant.policy.name(view),
            detail: grant.device_name(),
            ..event
        });
        ReplyAction::SendNow
    }

    /// Rejects a login whose Access-Accept does not fit in a packet. Leaving out a filter or a VLAN
    /// to make it fit could grant more than was meant.
    pub fn reject_oversized_accept(
        &self,
        view: &Snapshot,
        policy: Option<PolicyId>,
        reply: &mut Vec<u8>,
    ) -> ReplyAction {
        let decision = Decision::reject(Reason::ReplyTooLarge);
        self.respond(view, LoginResult { policy, decision }, reply)
    }

    fn write_accept(
        &self,
        view: &Snapshot,
        grant: &Grant,
        reply: &mut Vec<u8>,
    ) -> Result<(), PacketTooLarge> {
        let mut builder = self.start_reply(PacketCode::ACCESS_ACCEPT, reply);
        if let Some(success) = grant.ms_chap() {
            builder.add_ms_chap_success(success);
            builder.add_mppe_defaults(|id| grant.reply_attributes(view).has_written(id));
        }
        finish_accept(builder, view, grant, None)
    }

    /// Writes an Access-Challenge, and keeps the challenge until its answer comes. If that is not
    /// possible, returns the decision to send instead.
    fn write_challenge(
        &self,
        policy: Option<PolicyId>,
        challenge: Box<Challenge>,
        reply: &mut Vec<u8>,
    ) -> Result<(), Decision> {
        let mut builder = self.start_reply(PacketCode::ACCESS_CHALLENGE, reply);
        builder.add(types::REPLY_MESSAGE, challenge.prompt().as_bytes());
        if challenge.offers_push() {
            builder.add_vendor_specific(
                FORTINET_VENDOR_ID,
                FORTINET_FAC_CHALLENGE_CODE,
                &[CHALLENGE_CODE_PUSH_OFFERED],
            );
        }
        // A challenge always has a RADIUS policy and a method, so neither error is expected.
        let policy = policy.and_then(PolicyId::radius);
        let policy = policy.ok_or(Decision::reject(Reason::NoPolicyMatched))?;
        let method = self.method.ok_or(Decision::reject(Reason::NoPolicyMatched))?;
        let issued = IssuedChallenge { client: self.nas.client.id, policy, method, challenge };
        let Some(state) = self.shared.challenges.insert(issued, self.arrival.time) else {
            return Err(Decision::Unavailable(Reason::Overloaded));
        };
        builder.add(types::STATE, &state);
        builder.finish_unsigned().map_err(|PacketTooLarge| Decision::reject(Reason::ReplyTooLarge))
    }

    /// Writes an Access-Reject, with MS-CHAP-Error or EAP-Failure if the request used that method.
    pub fn write_reject(&self, reason: Reason, reply: &mut Vec<u8>) -> ReplyAction {
        let mut builder = self.start_reply(PacketCode::ACCESS_REJECT, reply);
        if let Some([identifier, ..]) = microsoft::ms_chap2_response_value(&self.request) {
            builder.add_ms_chap_error(*identifier, ms_chap_error(reason));
        }
        if let Some([_code, identifier, ..]) = self.request.attribute(types::EAP_MESSAGE) {
            builder.add_eap_message(&eap::encode_packet(eap::FAILURE, *identifier, &[]));
        }
        match builder.finish_unsigned() {
            Ok(()) => self.apply_reject_delay(),
            Err(PacketTooLarge) => ReplyAction::NoReply,
        }
    }

    /// Returns the action for any reply that reveals that a login has failed.
    pub fn apply_reject_delay(&self) -> ReplyAction {
        if self.shared.reject_delay.is_zero() {
            return ReplyAction::SendNow;
        }
        match self.shared.delayed_reject_slots.clone().try_acquire_owned() {
            Ok(slot) => ReplyAction::SendAfterDelay(slot),
            Err(_) => ReplyAction::CacheOnly,
        }
    }
}

/// Adds the user's reply attributes to an Access-Accept, and completes it. `username` is sent as
/// User-Name, unless the administrator has configured that attribute.
pub(super) fn finish_accept(
    mut builder: PacketBuilder<'_>,
    view: &Snapshot,
    grant: &Grant,
    username: Option<&[u8]>,
) -> Result<(), PacketTooLarge> {
    let attributes = grant.reply_attributes(view);
    if let Some(username) = username
        && !attributes.has_written(AttributeId::Standard(types::USER_NAME))
    {
        builder.add(types::USER_NAME, username);
    }
    add_reply_attributes(&mut builder, &attributes);
    builder.finish_unsigned()
}

/// Returns the MS-CHAPv2 error for a refusal.
///
/// Saying that a password has expired helps no one who is guessing. For MS-CHAPv2, the access
/// decision gives `PasswordExpired` and `PasswordChangeRequired` only after the right password.
pub(super) fn ms_chap_error(reason: Reason) -> MsChapError {
    match reason {
        Reason::PasswordExpired | Reason::PasswordChangeRequired => MsChapError::PasswordExpired,
        _ => MsChapError::AuthenticationFailure,
    }
}

fn add_reply_attributes(builder: &mut PacketBuilder<'_>, attributes: &AcceptAttributes<'_>) {
    attributes.for_each(|sent| match sent {
        SentAttribute::Written(attribute) => builder.add_encoded(&attribute.encoded),
        SentAttribute::Timeout(limit) => {
            let seconds = limit.seconds;
            builder.add(types::SESSION_TIMEOUT, &seconds.to_be_bytes());
        }
        SentAttribute::VlanTunnelType { tag, .. } => {
            builder.add(types::TUNNEL_TYPE, &tunnel::tagged_integer(tag, tunnel::TYPE_VLAN));
        }
        SentAttribute::VlanMediumType { tag, .. } => {
            let medium = tunnel::tagged_integer(tag, tunnel::MEDIUM_IEEE_802);
            builder.add(types::TUNNEL_MEDIUM_TYPE, &medium);
        }
        // Text with no tag needs no tag byte, since a VLAN never starts with a control character
        // that could be taken for one (RFC 2868 section 3.6).
        SentAttribute::VlanId { vlan, .. } => {
            builder.add(types::TUNNEL_PRIVATE_GROUP_ID, vlan.as_bytes());
        }
    });
}
