//! Describes the attributes of an Access-Accept for `explain`.

use serde::Serialize;

use super::{AcceptAttributes, SentAttribute, TimeLimitCause};
use crate::model::AttributeOwner;
use crate::store::Snapshot;
use crate::wire::radius::tunnel;

#[derive(Serialize)]
pub(in crate::auth) struct ExplainedAttribute {
    pub attribute: String,
    /// This is empty for a secret.
    pub value: String,
    pub source: String,
}

impl AcceptAttributes<'_> {
    /// Lists the attributes of the reply, each with where it comes from.
    pub(in crate::auth) fn describe(&self) -> Vec<ExplainedAttribute> {
        let mut described = Vec::new();
        self.for_each(|sent| described.push(self.describe_one(sent)));
        described
    }

    pub(in crate::auth) fn describe_one(&self, sent: SentAttribute<'_>) -> ExplainedAttribute {
        describe_attribute(self.view, sent)
    }
}

fn describe_attribute(view: &Snapshot, sent: SentAttribute<'_>) -> ExplainedAttribute {
    let tunnel_attribute = |name: &str, tag: u8, value: &str, owner| ExplainedAttribute {
        attribute: if tag == tunnel::UNUSED_TAG { name.into() } else { format!("{name}:{tag}") },
        value: value.into(),
        source: describe_owner(view, owner),
    };
    match sent {
        SentAttribute::Written(written) => ExplainedAttribute {
            attribute: written.attribute.clone(),
            value: written.visible_value(),
            source: describe_owner(view, written.owner),
        },
        SentAttribute::Timeout(limit) => ExplainedAttribute {
            attribute: "Session-Timeout".into(),
            value: limit.seconds.to_string(),
            source: match limit.cause {
                TimeLimitCause::UsageProfile => "usage profile".into(),
                TimeLimitCause::Membership => "temporary membership".into(),
            },
        },
        SentAttribute::VlanTunnelType { owner, tag } => {
            tunnel_attribute("Tunnel-Type", tag, "VLAN", owner)
        }
        SentAttribute::VlanMediumType { owner, tag } => {
            tunnel_attribute("Tunnel-Medium-Type", tag, "IEEE-802", owner)
        }
        SentAttribute::VlanId { owner, vlan } => {
            tunnel_attribute("Tunnel-Private-Group-Id", tunnel::UNUSED_TAG, vlan, owner)
        }
    }
}

fn describe_owner(view: &Snapshot, owner: AttributeOwner) -> String {
    match owner {
        AttributeOwner::User(_) => "user".into(),
        AttributeOwner::MacDevice(_) => "device".into(),
        AttributeOwner::Group(id) => {
            format!("group {}", view.get(id).map_or("", |group| &group.name))
        }
        AttributeOwner::MacGroup(id) => {
            format!("group {}", view.get(id).map_or("", |group| &group.name))
        }
        AttributeOwner::Policy(id) => {
            format!("policy {}", view.get(id).map_or("", |policy| &policy.name))
        }
    }
}
