//! Divides what one owner adds to an Access-Accept into layers, from the most specific down.

use std::sync::Arc;

use crate::model::{AttributeOwner, Id, OwnerReply, RadiusPolicy, ReplyAttribute};

/// The part of one owner's settings that has one place in the order of precedence.
#[derive(Clone, Copy)]
pub(super) struct Layer<'a> {
    reply: OwnerReply<'a>,
    kind: LayerKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LayerKind {
    /// The attributes whose `policies` name this policy.
    LimitedTo(Id<RadiusPolicy>),
    /// The owner's `vlan`.
    Vlan,
    /// The attributes that are sent under every policy.
    EveryPolicy,
}

impl<'a> Layer<'a> {
    /// Returns an owner's layers for a request that `policy` has admitted.
    pub fn split(
        reply: OwnerReply<'a>,
        policy: Option<Id<RadiusPolicy>>,
    ) -> impl Iterator<Item = Self> {
        let kinds = [
            policy.map(LayerKind::LimitedTo),
            reply.vlan.map(|_| LayerKind::Vlan),
            Some(LayerKind::EveryPolicy),
        ];
        kinds.into_iter().flatten().map(move |kind| Self { reply, kind })
    }

    pub fn owner(&self) -> AttributeOwner {
        self.reply.owner
    }

    pub fn vlan(&self) -> Option<&'a str> {
        if self.kind == LayerKind::Vlan { self.reply.vlan } else { None }
    }

    pub fn attributes(self) -> impl Iterator<Item = &'a ReplyAttribute> {
        let all = self.reply.attributes.iter().map(Arc::as_ref);
        all.filter(move |attribute| match (self.kind, &attribute.policies) {
            (LayerKind::LimitedTo(policy), Some(policies)) => policies.contains(&policy),
            (LayerKind::EveryPolicy, None) => true,
            _ => false,
        })
    }

    /// Returns true for the attributes that a user or a group sends under every policy. That is
    /// all that 0.1.0 can configure.
    pub fn is_basic(&self) -> bool {
        self.kind == LayerKind::EveryPolicy && self.owner().is_user_or_group()
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.owner() == other.owner() && self.kind == other.kind
    }
}
