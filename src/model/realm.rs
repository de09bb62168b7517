//! Realms: named sources of users.

use serde::{Deserialize, Serialize};

use super::{Id, Key, Record, Timestamp};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Realm {
    pub id: Id<Self>,
    pub name: String,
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
}
