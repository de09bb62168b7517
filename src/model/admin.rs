//! Administrators, who use the REST API.

use serde::{Deserialize, Serialize};

use super::{Id, Key, Record};
use crate::crypto::KeyDigest;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Admin {
    pub id: Id<Self>,
    pub name: String,
    pub key: KeyDigest,
}

impl Record for Admin {
    const NOUN: &'static str = "administrator";

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }
}
