//! Realms: named sources of users.

use serde::{Deserialize, Serialize};

use super::{Id, Key, Record};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Realm {
    pub id: Id<Self>,
    pub name: String,
}

impl Record for Realm {
    const NOUN: &'static str = "realm";

    fn key(&self) -> Option<Key<'_>> {
        Some(Key { field: "name", value: super::fold_name(&self.name) })
    }
}
