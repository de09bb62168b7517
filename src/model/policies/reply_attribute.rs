//! The attributes that an Access-Accept carries for a user, a group or a MAC group.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{Group, Id, Link, MacGroup, Record, User};
use crate::wire::radius::{AttributeId, EncodedAttribute, SingletonKey, types};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ReplyAttribute {
    pub id: Id<Self>,
    pub owner: AttributeOwner,
    pub vendor: String,
    pub attribute: String,
    /// The value as it was written. Some attributes, such as Tunnel-Password, hold a secret.
    pub value: Secret,
    /// The wire form, which is kept so that the attribute outlives the dictionary that defined it.
    pub encoded: EncodedAttribute,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum AttributeOwner {
    User(Id<User>),
    Group(Id<Group>),
    MacGroup(Id<MacGroup>),
}

impl ReplyAttribute {
    /// Chooses the attributes to send. Of one that may appear only once in a reply, the first wins.
    ///
    /// `has_timeout` says that the reply already has a Session-Timeout, from a usage profile. Any
    /// Session-Timeout among `attributes` is then left out.
    pub fn select_for_reply<'a>(
        attributes: impl Iterator<Item = &'a Arc<Self>>,
        has_timeout: bool,
    ) -> impl Iterator<Item = &'a Arc<Self>> {
        let mut sent = SentSingletons::new();
        if has_timeout {
            sent.insert(SingletonKey::untagged(types::SESSION_TIMEOUT));
        }
        attributes.filter(move |attribute| match attribute.encoded.singleton_key() {
            Some(key) => sent.insert(key),
            None => true,
        })
    }

    /// Returns the Session-Timeout to send: the seconds that a usage profile leaves, or the first
    /// Session-Timeout among `attributes` if that is shorter.
    pub fn session_timeout<'a>(
        mut attributes: impl Iterator<Item = &'a Arc<Self>>,
        seconds_left: u32,
    ) -> u32 {
        let id = AttributeId::Standard(types::SESSION_TIMEOUT);
        let bytes =
            attributes.find_map(|attribute| attribute.encoded.values(id).next()?.try_into().ok());
        match bytes.map(u32::from_be_bytes) {
            // A Session-Timeout of 0 means that there is none.
            Some(configured) if configured > 0 => configured.min(seconds_left),
            _ => seconds_left,
        }
    }
}

/// The single-valued attributes that a reply already has: for each type, a bit for each tunnel tag.
/// It lives on the stack, because building a reply must not allocate.
struct SentSingletons([u32; 128]);

impl SentSingletons {
    fn new() -> Self {
        Self([0; 128])
    }

    /// Notes an attribute, and returns true if it is the first of its type and tag.
    fn insert(&mut self, key: SingletonKey) -> bool {
        // Every single-valued attribute has a type below 128, so any other may repeat.
        let Some(tags) = self.0.get_mut(usize::from(key.attribute_type)) else {
            return true;
        };
        let bit = 1 << key.tag;
        let is_first = *tags & bit == 0;
        *tags |= bit;
        is_first
    }
}

impl AttributeOwner {
    pub fn link(self) -> Link {
        match self {
            Self::User(id) => id.link(),
            Self::Group(id) => id.link(),
            Self::MacGroup(id) => id.link(),
        }
    }
}

impl Default for AttributeOwner {
    fn default() -> Self {
        Self::User(Id::default())
    }
}

impl Record for ReplyAttribute {
    const NOUN: &'static str = "RADIUS attribute";
    const MAX_RECORDS: usize = 50_000_000;

    fn links(&self) -> Vec<Link> {
        vec![self.owner.link()]
    }
}
