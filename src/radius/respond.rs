//! Turns a decision into a reply and an event.

use std::sync::Arc;

use super::challenges::Open;
use super::exchange::{Exchange, Timing};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::{Challenge, Decision, Grant, LoginResult, MacGrant, PolicyId};
use crate::model::{Reason, ReplyAttribute};
use crate::store::Snapshot;
use crate::wire::eap;
use crate::wire::radius::microsoft::{self, MsChapError};
use crate::wire::radius::{PacketBuilder, PacketCode, PacketTooLarge, types};

const FORTINET: u32 = 12356;
const FAC_CHALLENGE_CODE: u8 = 15;

impl Exchange<'_> {
    pub fn respond(&self, view: &Snapshot, result: LoginResult, reply: &mut Vec<u8>) -> Timing {
        let LoginResult { policy, decision } = result;
        let mut event = decision.event(self.arrival.time, Protocol::Radius);
        event.policy = policy.map_or("", |policy| policy.name(view));
        let timing = match decision {
            Decision::Accept(grant) => match self.accept(view, &grant, reply) {
                Ok(()) => Timing::Now,
                // Leaving out a filter or a VLAN could grant more than was meant.
                Err(PacketTooLarge) => {
                    let decision = Decision::reject(Reason::ReplyTooLarge);
                    return self.respond(view, LoginResult { policy, decision }, reply);
                }
            },
            Decision::Challenge(challenge) => match self.challenge(policy, challenge, reply) {
                Ok(()) => Timing::Now,
                Err(decision) => {
                    return self.respond(view, LoginResult { policy, decision }, reply);
                }
            },
            Decision::Reject(refusal) => self.reject(refusal.reason, reply),
            Decision::Unavailable(_) => Timing::Never,
        };
        if matches!(timing, Timing::Unsent) {
            event.detail = "not sent: too many rejects are waiting";
        }
        self.record(event);
        timing
    }

    pub fn admit(&self, view: &Snapshot, bypass: &MacGrant, reply: &mut Vec<u8>) -> Timing {
        let mut builder = self.builder(PacketCode::ACCESS_ACCEPT, reply);
        add_attributes(&mut builder, bypass.reply_attributes(view), None);
        if builder.finish_unsigned().is_err() {
            let decision = Decision::reject(Reason::ReplyTooLarge);
            return self.respond(
                view,
                LoginResult { policy: Some(bypass.policy), decision },
                reply,
            );
        }
        let event = self.event(EventOutcome::Accept, Reason::MacBypass);
        self.record(Event {
            policy: bypass.policy.name(view),
            detail: &bypass.device.name,
            ..event
        });
        Timing::Now
    }

    fn accept(
        &self,
        view: &Snapshot,
        grant: &Grant,
        reply: &mut Vec<u8>,
    ) -> Result<(), PacketTooLarge> {
        let mut builder = self.builder(PacketCode::ACCESS_ACCEPT, reply);
        let attributes = || grant.reply_attributes(view);
        if let Some(outcome) = grant.ms_chap() {
            builder.add_ms_chap_success(outcome);
            builder.add_mppe_defaults(|id| {
                attributes().any(|own| own.encoded.values(id).next().is_some())
            });
        }
        Self::finish_accept(builder, view, grant, None)
    }

    /// `name` is for User-Name.
    pub fn finish_accept(
        mut builder: PacketBuilder<'_>,
        view: &Snapshot,
        grant: &Grant,
        name: Option<&[u8]>,
    ) -> Result<(), PacketTooLarge> {
        let attributes = || grant.reply_attributes(view);
        if let Some(name) = name.filter(|_| {
            attributes().all(|own| own.encoded.singleton_key() != Some((types::USER_NAME, 0)))
        }) {
            builder.add(types::USER_NAME, name);
        }
        let timeout =
            grant.seconds_left().map(|left| ReplyAttribute::session_timeout(attributes(), left));
        add_attributes(&mut builder, attributes(), timeout);
        builder.finish_unsigned()
    }

    fn challenge(
        &self,
        policy: Option<PolicyId>,
        challenge: Box<Challenge>,
        reply: &mut Vec<u8>,
    ) -> Result<(), Decision> {
        let mut builder = self.builder(PacketCode::ACCESS_CHALLENGE, reply);
        builder.add(types::REPLY_MESSAGE, challenge.prompt().as_bytes());
        if challenge.offers_push() {
            builder.add_vendor_specific(FORTINET, FAC_CHALLENGE_CODE, &[b"001"]);
        }
        let (policy, method) = policy
            .and_then(PolicyId::radius)
            .zip(self.method)
            .ok_or(Decision::reject(Reason::NoPolicyMatched))?;
        let open = Open { client: self.device.client.id, policy, method, challenge };
        let state = self.shared.challenges.insert(open, self.arrival.time);
        builder.add(types::STATE, &state.ok_or(Decision::Unavailable(Reason::Overloaded))?);
        builder.finish_unsigned().map_err(|_| Decision::reject(Reason::ReplyTooLarge))
    }

    pub fn reject(&self, reason: Reason, reply: &mut Vec<u8>) -> Timing {
        let mut builder = self.builder(PacketCode::ACCESS_REJECT, reply);
        if let Some([identifier, ..]) = microsoft::ms_chap2_response_value(&self.request) {
            builder.add_ms_chap_error(*identifier, failure(reason));
        }
        if let Some([_, identifier, ..]) = self.request.attribute(types::EAP_MESSAGE) {
            builder.add_eap_message(&eap::encode_packet(eap::FAILURE, *identifier, &[]));
        }
        builder.finish_unsigned().map_or(Timing::Never, |()| self.delayed())
    }

    /// For anything that tells of a refusal.
    pub fn delayed(&self) -> Timing {
        if self.shared.reject_delay.is_zero() {
            Timing::Now
        } else {
            self.shared.delayed.clone().try_acquire_owned().map_or(Timing::Unsent, Timing::Delayed)
        }
    }
}

/// To MS-CHAPv2, `auth` gives these two reasons only after a right password.
pub(super) fn failure(reason: Reason) -> MsChapError {
    match reason {
        Reason::PasswordExpired | Reason::PasswordChangeRequired => MsChapError::PasswordExpired,
        _ => MsChapError::AuthenticationFailure,
    }
}

fn add_attributes<'a>(
    builder: &mut PacketBuilder<'_>,
    attributes: impl Iterator<Item = &'a Arc<ReplyAttribute>>,
    timeout: Option<u32>,
) {
    timeout.inspect(|seconds| builder.add(types::SESSION_TIMEOUT, &seconds.to_be_bytes()));
    ReplyAttribute::select_for_reply(attributes, timeout.is_some())
        .for_each(|sent| builder.add_encoded(&sent.encoded));
}
