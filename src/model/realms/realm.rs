//! Realms: named sources of users.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, RemoteServer, Timestamp, UniqueKey};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Realm {
    pub id: Id<Self>,
    pub name: String,
    /// `None` for local users.
    #[serde(default)]
    pub server: Option<RemoteServer>,
    #[serde(default)]
    pub imported_only: bool,
    /// Stands in for what the global policy says about failures.
    pub lockout: Option<RealmLockout>,
    /// Counts the changes to `lockout`.
    pub lockout_sequence: u64,
}

/// The Nth failure in a row locks until an administrator unlocks, and 0 never locks.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct RealmLockout {
    #[serde(rename = "max_passwords")]
    pub max_password_failures: u32,
    #[serde(rename = "max_codes")]
    pub max_otp_failures: u32,
    pub created: Timestamp,
    pub changed: Timestamp,
}

impl Record for Realm {
    const NOUN: &'static str = "realm";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "name", value: crate::model::normalize_username(&self.name) })
    }

    fn links(&self) -> Vec<Link> {
        self.server.map(RemoteServer::link).into_iter().collect()
    }
}

/// How a name carries its realm.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum UsernameFormat {
    #[default]
    At,
    Backslash,
    Slash,
}

impl UsernameFormat {
    pub fn join(self, realm: &str, name: &str) -> String {
        match self {
            Self::At => format!("{name}@{realm}"),
            Self::Backslash => format!("{realm}\\{name}"),
            Self::Slash => format!("{realm}/{name}"),
        }
    }

    /// The realm, and the bare name.
    pub fn split(self, name: &str) -> Option<(&str, &str)> {
        match self {
            Self::At => name.rsplit_once('@').map(|(name, realm)| (realm, name)),
            Self::Backslash => name.split_once('\\'),
            Self::Slash => name.split_once('/'),
        }
    }
}
