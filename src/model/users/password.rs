//! Stored passwords, and the policies that govern them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::crypto::{PasswordHash, Secret, random};
use crate::model::{Id, Record, Timestamp, UniqueKey, User};

#[derive(Clone, Serialize, Deserialize)]
pub enum StoredPassword {
    Hashed(Arc<PasswordHash>),
    Reversible(Secret),
}

impl StoredPassword {
    /// An imported hash is in neither storage.
    pub fn is_stored_as(&self, storage: PasswordStorage) -> bool {
        match self {
            Self::Hashed(hash) => {
                storage == PasswordStorage::Hashed && hash.imported_text().is_none()
            }
            Self::Reversible(_) => storage == PasswordStorage::Reversible,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum PasswordStorage {
    Hashed,
    Reversible,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct PasswordPolicy {
    pub id: Id<Self>,
    pub name: String,
    pub storage: PasswordStorage,
    pub min_length: u8,
    pub max_length: u8,
    pub min_lowercase: u8,
    pub min_uppercase: u8,
    pub min_digits: u8,
    pub min_symbols: u8,
    /// How many of a user's latest passwords, the current one included, cannot be set again.
    pub history: u8,
    /// 0 is for ever.
    pub max_age_days: u16,
    /// When expiry was turned on. No password counts as older.
    pub ageing_since: Timestamp,
}

/// A kind of character: how many are needed, its name, and who is in it.
type CharacterClass = (u8, &'static str, fn(char) -> bool);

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
            self.classes().into_iter().try_for_each(|(least, name, is_in)| {
                let enough = password.chars().filter(|c| is_in(*c)).count() >= least.into();
                let plural = if least == 1 { "" } else { "s" };
                enough
                    .then_some(())
                    .ok_or_else(|| format!("The password needs at least {least} {name}{plural}."))
            })
        }
    }

    fn classes(&self) -> [CharacterClass; 4] {
        [
            (self.min_lowercase, "lower-case letter", char::is_lowercase),
            (self.min_uppercase, "capital letter", char::is_uppercase),
            (self.min_digits, "digit", char::is_numeric),
            (self.min_symbols, "symbol", |c| !c.is_alphanumeric()),
        ]
    }

    /// How many characters the classes ask for in all.
    pub fn required_class_characters(&self) -> usize {
        self.classes().iter().map(|(least, ..)| usize::from(*least)).sum()
    }

    /// A random password that passes [`Self::check`].
    pub fn generate(&self) -> Zeroizing<String> {
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_+=".contains(byte);
        let length = 20.max(self.min_length).min(self.max_length);
        let mut password = random::alphanumeric(
            usize::from(length).saturating_sub(self.required_class_characters()),
        );
        for (least, _, is_in) in self.classes() {
            password += &random::ascii_matching(least.into(), |byte| {
                is_plain(byte) && is_in((*byte).into())
            });
        }
        Zeroizing::new(password)
    }

    pub fn has_expired(&self, user: &User, now: Timestamp) -> bool {
        let since = || user.password_set_at.max(self.ageing_since);
        self.max_age_days > 0
            && user.password.is_some()
            && now >= since().plus_days(self.max_age_days.into())
    }
}

impl Default for PasswordPolicy {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            storage: PasswordStorage::Hashed,
            min_length: 8,
            max_length: 50,
            min_lowercase: 0,
            min_uppercase: 0,
            min_digits: 0,
            min_symbols: 0,
            history: 0,
            max_age_days: 0,
            ageing_since: Timestamp::default(),
        }
    }
}

impl Record for PasswordPolicy {
    const NOUN: &'static str = "password policy";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}
