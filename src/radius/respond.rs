//! Turns a decision into a reply and an event.

use std::borrow::Cow;
use std::sync::Arc;

use tokio::sync::OwnedSemaphorePermit;

use super::Shared;
use super::challenges::Open;
use super::handler::Arrival;
use crate::audit::{Event, Outcome, Protocol};
use crate::auth::{Challenge, Decision, Grant};
use crate::model::{RadiusPolicy, Reason};
use crate::store::{RadiusDevice, Snapshot};
use crate::wire::radius::{Builder, Code, Packet, Signature, TooLarge, types};
use crate::wire::text;

/// A request from a known client, with its signature checked.
pub(super) struct Exchange<'a> {
    pub shared: &'a Shared,
    pub device: &'a Arc<RadiusDevice>,
    pub request: Packet<'a>,
    pub signature: Signature,
    pub arrival: &'a Arrival,
    pub policy: Option<&'a Arc<RadiusPolicy>>,
}

/// When a reply leaves.
pub(super) enum Timing {
    Now,
    Delayed(OwnedSemaphorePermit),
    Unsent,
    Never,
}

impl<'a> Exchange<'a> {
    pub fn respond(&self, view: &Snapshot, decision: Decision, reply: &mut Vec<u8>) -> Timing {
        let mut event = decision.event(self.arrival.time, Protocol::Radius);
        let timing = match decision {
            Decision::Accept(grant) => match self.accept(view, &grant, reply) {
                Ok(()) => Timing::Now,
                // Leaving out a filter or a VLAN could grant more than was meant.
                Err(TooLarge) => {
                    return self.respond(view, Decision::reject(Reason::ReplyTooLarge), reply);
                }
            },
            Decision::Challenge(challenge) => match self.challenge(challenge, reply) {
                Ok(()) => Timing::Now,
                Err(instead) => return self.respond(view, instead, reply),
            },
            Decision::Reject(_) => self.reject(reply),
            Decision::Unavailable(_) => Timing::Never,
        };
        if matches!(timing, Timing::Unsent) {
            event.detail = "not sent: too many rejects are waiting";
        }
        self.record(event);
        timing
    }

    fn accept(&self, view: &Snapshot, grant: &Grant, reply: &mut Vec<u8>) -> Result<(), TooLarge> {
        let mut builder = self.builder(Code::ACCESS_ACCEPT, reply);
        // By type, a bit for each tag already sent. The user's attribute comes first, and wins.
        let mut sent = [0u32; 128];
        for attribute in view.reply_attributes(grant.account()).map(|attribute| &attribute.encoded)
        {
            if let Some((kind, tag)) = attribute.single()
                && let Some(tags) = sent.get_mut(usize::from(kind))
                && std::mem::replace(tags, *tags | 1 << tag) & 1 << tag != 0
            {
                continue;
            }
            builder.add_encoded(attribute);
        }
        builder.finish_reply()
    }

    fn challenge(&self, challenge: Box<Challenge>, reply: &mut Vec<u8>) -> Result<(), Decision> {
        let mut builder = self.builder(Code::ACCESS_CHALLENGE, reply);
        builder.add(types::REPLY_MESSAGE, challenge.prompt().as_bytes());
        let policy = self.policy.map(|policy| policy.id).unwrap_or_default();
        let open = Open { client: self.device.client.id, policy, challenge };
        let state = self.shared.challenges.insert(open, self.arrival.time);
        builder.add(types::STATE, &state.ok_or(Decision::Unavailable(Reason::Overloaded))?);
        builder.finish_reply().map_err(|_| Decision::reject(Reason::ReplyTooLarge))
    }

    fn reject(&self, reply: &mut Vec<u8>) -> Timing {
        if self.builder(Code::ACCESS_REJECT, reply).finish_reply().is_err() {
            Timing::Never
        } else if self.shared.reject_delay.is_zero() {
            Timing::Now
        } else {
            self.shared.delayed.clone().try_acquire_owned().map_or(Timing::Unsent, Timing::Delayed)
        }
    }

    fn builder<'b>(&'b self, code: Code, reply: &'b mut Vec<u8>) -> Builder<'b> {
        Builder::reply(reply, &self.device.key, code, &self.request)
    }

    pub fn username(&self) -> Cow<'a, str> {
        text::from_c_string(self.request.user_name.unwrap_or_default())
    }

    pub fn event(&self, outcome: Outcome, reason: Reason) -> Event<'static> {
        Event::new(self.arrival.time, Protocol::Radius, outcome, reason)
    }

    pub fn record(&self, event: Event<'_>) {
        self.shared.audit.record(&Event {
            username: &self.username(),
            client: &self.device.client.name,
            address: Some(self.arrival.route.peer.ip()),
            policy: self.policy.map_or("", |policy| &policy.name),
            origin: &text::from_c_string(self.request.calling_station.unwrap_or_default()),
            ..event
        });
    }
}
