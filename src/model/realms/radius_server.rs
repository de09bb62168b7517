//! The settings of an upstream RADIUS server, to which Postern passes a realm's passwords.

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{Group, Id, Link, Record, UniqueKey};

/// The standard UDP port for RADIUS authentication.
const DEFAULT_PORT: u16 = 1812;

/// An upstream RADIUS server, with an optional second one that is tried if the first is silent.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct RadiusServer {
    pub id: Id<Self>,
    pub name: String,
    pub address: String,
    pub port: u16,
    pub secret: Secret,
    /// Empty if there is no second server.
    pub secondary_address: String,
    pub secondary_port: u16,
    /// Empty if the second server uses the same secret as the first.
    pub secondary_secret: Secret,
    pub timeout_seconds: u8,
    /// If true, replies that have no Message-Authenticator are ignored.
    pub require_message_authenticator: bool,
    /// The Postern groups that every user of this server is in.
    pub groups: Vec<Id<Group>>,
}

impl Default for RadiusServer {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            address: String::new(),
            port: DEFAULT_PORT,
            secret: Secret::default(),
            secondary_address: String::new(),
            secondary_port: DEFAULT_PORT,
            secondary_secret: Secret::default(),
            timeout_seconds: 3,
            require_message_authenticator: false,
            groups: Vec::new(),
        }
    }
}

impl Record for RadiusServer {
    const NOUN: &'static str = "RADIUS server";
    const MAX_RECORDS: usize = 100;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.groups.iter().map(|group| group.link()).collect()
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        let mut server = self.clone();
        server.groups.retain(|group| group.link() != deleted);
        Some(server)
    }
}
