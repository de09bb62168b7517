//! Realms: named sources of users.

use serde::{Deserialize, Serialize};

use super::{Id, Key, Link, Record, Server, Timestamp};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Realm {
    pub id: Id<Self>,
    pub name: String,
    /// `None` for local users.
    #[serde(default)]
    pub server: Option<Server>,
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
    pub max_passwords: u32,
    pub max_codes: u32,
    pub created: Timestamp,
    pub changed: Timestamp,
}

impl Record for Realm {
    const NOUN: &'static str = "realm";

    fn key(&self) -> Option<Key<'_>> {
        Some(Key { field: "name", value: super::fold_name(&self.name) })
    }

    fn links(&self) -> Vec<Link> {
        self.server.map(Server::link).into_iter().collect()
    }
}

/// How a name carries its realm.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum NameForm {
    #[default]
    At,
    Backslash,
    Slash,
}

impl NameForm {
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
