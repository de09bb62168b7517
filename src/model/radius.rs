//! RADIUS clients, policies and reply attributes.

use serde::{Deserialize, Serialize};

use super::{
    AddressRange, Admission, Client, DeviceCertificate, Group, Id, Key, Link, Policy, Record, User,
};
use crate::crypto::Secret;
use crate::wire::radius::{Attribute, AttributeId, Packet};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RadiusClient {
    pub id: Id<Self>,
    pub name: String,
    pub address: AddressRange,
    pub secret: Secret,
    pub certificate: DeviceCertificate,
    pub require_message_authenticator: bool,
    pub accounting_usage: bool,
    pub disconnect: bool,
}

impl Record for RadiusClient {
    const NOUN: &'static str = "RADIUS client";
    const LIMIT: usize = 20_000;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }
}

super::policy::client!(RadiusClient);

#[derive(Clone, Serialize, Deserialize)]
pub struct RadiusPolicy {
    pub id: Id<Self>,
    pub name: String,
    pub priority: u32,
    pub admission: Admission,
    pub matches: Vec<AttributeMatch>,
}

impl RadiusPolicy {
    pub fn applies_to(&self, request: &Packet<'_>) -> bool {
        self.matches.iter().all(|wanted| wanted.is_in(request))
    }
}

impl Default for RadiusPolicy {
    fn default() -> Self {
        let (id, name, matches) = Default::default();
        Self { id, name, priority: 100, admission: Admission::EVERYONE, matches }
    }
}

impl Record for RadiusPolicy {
    const NOUN: &'static str = "RADIUS policy";
    const LIMIT: usize = 1000;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.admission.links()
    }

    fn without(&self, group: Link) -> Option<Self> {
        Some(Self { admission: self.admission.without(group), ..self.clone() })
    }
}

super::policy::policy!(RadiusPolicy, RadiusClient);

/// An attribute that a request must carry, both as written and as it is on the wire.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct AttributeMatch {
    pub vendor: String,
    pub attribute: String,
    pub value: String,
    pub substring: bool,
    pub wire_id: AttributeId,
    #[serde(with = "serde_bytes")]
    pub wire_value: Vec<u8>,
}

impl AttributeMatch {
    fn is_in(&self, request: &Packet<'_>) -> bool {
        let wanted = self.wire_value.as_slice();
        self.wire_id.values(request).any(|found| match self.substring {
            true => found.windows(wanted.len().max(1)).any(|part| part == wanted),
            false => found == wanted,
        })
    }
}

/// An attribute for Access-Accept. It keeps its encoded form, so it outlives the dictionary file
/// that defined it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ReplyAttribute {
    pub id: Id<Self>,
    pub owner: Owner,
    pub vendor: String,
    pub attribute: String,
    pub value: Secret,
    pub encoded: Attribute,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Owner {
    User(Id<User>),
    Group(Id<Group>),
}

impl Owner {
    pub fn link(self) -> Link {
        match self {
            Self::User(id) => id.link(),
            Self::Group(id) => id.link(),
        }
    }
}

impl Default for Owner {
    fn default() -> Self {
        Self::User(Id::default())
    }
}

impl Record for ReplyAttribute {
    const NOUN: &'static str = "RADIUS attribute";
    const LIMIT: usize = 50_000_000;

    fn links(&self) -> Vec<Link> {
        vec![self.owner.link()]
    }
}
