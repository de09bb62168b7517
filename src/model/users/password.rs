//! How a local user's password is stored, and the policies that a new password must meet.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::crypto::{PasswordHash, Secret, random};
use crate::model::{Id, Record, Timestamp, UniqueKey, User};

/// A local user's password, in the form in which it is kept.
#[derive(Clone, Serialize, Deserialize)]
pub enum StoredPassword {
    Hashed(Arc<PasswordHash>),
    /// The password itself, which CHAP and MS-CHAPv2 need. The store encrypts it with its record.
    Reversible(Secret),
}

impl StoredPassword {
    /// Returns true if the password is already in the form that `storage` asks for. A hash that was
    /// imported from another system is in neither form.
    pub fn is_stored_as(&self, storage: PasswordStorage) -> bool {
        match self {
            Self::Hashed(hash) => {
                storage == PasswordStorage::Hashed && hash.imported_text().is_none()
            }
            Self::Reversible(_) => storage == PasswordStorage::Reversible,
        }
    }
}

/// The password that a user had before the present one. Smart lockout keeps it, so that a device
/// which still sends it does not lock the user out.
#[derive(Clone, Serialize, Deserialize)]
pub enum PreviousPassword {
    /// The old hash, which is of use only for the cached digest that it carries. It is never
    /// stored, so after a restart this holds `None`.
    Hashed {
        #[serde(skip)]
        hash: Option<Arc<PasswordHash>>,
    },
    /// The old password itself, without which its CHAP and MS-CHAPv2 responses cannot be
    /// recognised. It is kept only while the present password is reversible too.
    Reversible(Secret),
}

impl PreviousPassword {
    /// Returns what may be kept of `old` when `new` replaces it.
    pub fn keep(old: &StoredPassword, new: &StoredPassword) -> Option<Self> {
        match (old, new) {
            (StoredPassword::Hashed(hash), _) => Some(Self::Hashed { hash: Some(hash.clone()) }),
            (StoredPassword::Reversible(secret), StoredPassword::Reversible(_)) => {
                Some(Self::Reversible(secret.clone()))
            }
            (StoredPassword::Reversible(_), StoredPassword::Hashed(_)) => None,
        }
    }
}

/// The form of `StoredPassword` that a policy asks for.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum PasswordStorage {
    Hashed,
    Reversible,
}

/// The rules for the passwords of a group's members: storage, complexity, reuse and expiry.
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
    /// How long a password lasts. Zero means that it never expires.
    pub max_age_days: u16,
    /// When expiry was turned on. An older password ages from this time, so that turning expiry on
    /// does not expire it at once.
    pub ageing_since: Timestamp,
}

/// The rule of a [`PasswordPolicy`] that a new password breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PasswordPolicyError {
    #[error("The password needs at least {min_length} characters.")]
    TooShort { min_length: u8 },
    #[error("The password may have at most {max_length} characters.")]
    TooLong { max_length: u8 },
    #[error("The password may have at most {} bytes of UTF-8.", PasswordPolicy::MAX_BYTES)]
    TooManyBytes,
    #[error("The password may not contain control characters.")]
    ControlCharacter,
    #[error("The password needs at least {minimum} {}.", .class.noun(*.minimum))]
    TooFewOfClass { class: CharacterClass, minimum: u8 },
}

/// A kind of character of which a policy can require a minimum number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CharacterClass {
    Lowercase,
    Uppercase,
    Digit,
    Symbol,
}

impl CharacterClass {
    const ALL: [Self; 4] = [Self::Lowercase, Self::Uppercase, Self::Digit, Self::Symbol];

    fn contains(self, character: char) -> bool {
        match self {
            Self::Lowercase => character.is_lowercase(),
            Self::Uppercase => character.is_uppercase(),
            Self::Digit => character.is_numeric(),
            Self::Symbol => !character.is_alphanumeric(),
        }
    }

    /// Returns what a message calls `count` characters of this class.
    fn noun(self, count: u8) -> String {
        let singular = match self {
            Self::Lowercase => "lower-case letter",
            Self::Uppercase => "capital letter",
            Self::Digit => "digit",
            Self::Symbol => "symbol",
        };
        if count == 1 { singular.into() } else { format!("{singular}s") }
    }
}

impl PasswordPolicy {
    /// The most that a RADIUS User-Password attribute holds.
    pub const MAX_BYTES: usize = 128;
    /// The length of a generated password, where the policy allows it.
    const GENERATED_LENGTH: u8 = 20;

    /// Checks the length and the characters of a new password. Reuse is not checked here.
    pub fn check_password(&self, password: &str) -> Result<(), PasswordPolicyError> {
        let length = password.chars().count();
        if length < self.min_length.into() {
            return Err(PasswordPolicyError::TooShort { min_length: self.min_length });
        }
        if length > self.max_length.into() {
            return Err(PasswordPolicyError::TooLong { max_length: self.max_length });
        }
        if password.len() > Self::MAX_BYTES {
            return Err(PasswordPolicyError::TooManyBytes);
        }
        if password.contains(char::is_control) {
            return Err(PasswordPolicyError::ControlCharacter);
        }
        for class in CharacterClass::ALL {
            let minimum = self.minimum_of(class);
            let count = password.chars().filter(|character| class.contains(*character)).count();
            if count < minimum.into() {
                return Err(PasswordPolicyError::TooFewOfClass { class, minimum });
            }
        }
        Ok(())
    }

    fn minimum_of(&self, class: CharacterClass) -> u8 {
        match class {
            CharacterClass::Lowercase => self.min_lowercase,
            CharacterClass::Uppercase => self.min_uppercase,
            CharacterClass::Digit => self.min_digits,
            CharacterClass::Symbol => self.min_symbols,
        }
    }

    /// Returns the sum of the minimums for letters, digits and symbols.
    pub fn required_class_characters(&self) -> usize {
        CharacterClass::ALL.into_iter().map(|class| usize::from(self.minimum_of(class))).sum()
    }

    /// Generates a random password that passes [`Self::check_password`].
    pub fn generate(&self) -> Zeroizing<String> {
        let length = Self::GENERATED_LENGTH.max(self.min_length).min(self.max_length);
        let free_length = usize::from(length).saturating_sub(self.required_class_characters());
        let mut password = random::alphanumeric(free_length);
        for class in CharacterClass::ALL {
            password += &random::ascii_matching(self.minimum_of(class).into(), |byte| {
                is_in_generated_alphabet(*byte) && class.contains(char::from(*byte))
            });
        }
        Zeroizing::new(password)
    }

    /// Returns true if the user has a local password that is older than this policy allows.
    pub fn has_expired(&self, user: &User, now: Timestamp) -> bool {
        if self.max_age_days == 0 || user.password.is_none() {
            return false;
        }
        let ageing_since = user.password_set_at.max(self.ageing_since);
        now >= ageing_since.plus_days(self.max_age_days.into())
    }
}

fn is_in_generated_alphabet(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-_+=".contains(&byte)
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
