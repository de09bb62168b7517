//! Stored passwords, and the policies that govern them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Id, Key, Record};
use crate::crypto::{PasswordHash, Secret};

#[derive(Clone, Serialize, Deserialize)]
pub enum Password {
    Hashed(Arc<PasswordHash>),
    Reversible(Secret),
}

impl Password {
    pub fn storage(&self) -> Storage {
        match self {
            Self::Hashed(_) => Storage::Hashed,
            Self::Reversible(_) => Storage::Reversible,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Storage {
    Hashed,
    Reversible,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct PasswordPolicy {
    pub id: Id<Self>,
    pub name: String,
    pub storage: Storage,
    pub min_length: u8,
    pub max_length: u8,
}

impl PasswordPolicy {
    /// The most that a RADIUS User-Password holds.
    pub const MAX_BYTES: usize = 128;

    /// Why `password` may not be set, if it may not.
    pub fn check(&self, password: &str) -> Result<(), String> {
        let length = password.chars().count();
        if length < self.min_length.into() {
            Err(format!("The password needs at least {} characters.", self.min_length))
        } else if length > self.max_length.into() {
            Err(format!("The password may have at most {} characters.", self.max_length))
        } else if password.len() > Self::MAX_BYTES {
            Err(format!("The password may have at most {} bytes of UTF-8.", Self::MAX_BYTES))
        } else if password.contains(char::is_control) {
            Err("The password may not contain control characters.".into())
        } else {
            Ok(())
        }
    }
}

impl Default for PasswordPolicy {
    fn default() -> Self {
        let (id, name) = Default::default();
        Self { id, name, storage: Storage::Hashed, min_length: 8, max_length: 50 }
    }
}

impl Record for PasswordPolicy {
    const NOUN: &'static str = "password policy";

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }
}
