//! A local user, as administrators set one up.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::{Id, Key, Link, Live, LoginState, Password, Record, Timestamp, Token, is_default};
use crate::crypto::PasswordHash;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct User {
    pub id: Id<Self>,
    pub name: String,
    /// `None` for a user who logs in with a token alone.
    pub password: Option<Password>,
    /// Goes up with each new password, and ends the conversations that proved the old one.
    pub password_serial: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub change_password: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub token: Option<Id<Token>>,
    #[serde(skip_serializing_if = "is_default")]
    pub fido: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub activation_by: Option<Delivery>,
    /// What an administrator set. [`LoginState`] holds what the lockout policy did.
    #[serde(skip_serializing_if = "is_default")]
    pub disabled: Option<Disabled>,
    #[serde(skip_serializing_if = "is_default")]
    pub is_locked: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub expires_at: Option<Timestamp>,
    /// When the user was created or last activated; inactivity counts from here at the earliest.
    pub activated_at: Timestamp,
    /// Goes up with each activation, which voids an older [`LoginState`]. So an unlock is one
    /// atomic write that needs no hold on what logins are changing.
    #[serde(skip_serializing_if = "is_default")]
    pub activation: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recovery: Option<Box<Recovery>>,
    /// Only those that are set, since most users have few.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) details: Vec<(Detail, Box<str>)>,
    #[serde(skip)]
    pub state: Live<LoginState>,
}

impl User {
    pub fn detail(&self, which: Detail) -> &str {
        self.details.iter().find(|(found, _)| *found == which).map_or("", |(_, value)| value)
    }

    pub fn set_detail(&mut self, which: Detail, value: &str) {
        self.details.retain(|(found, _)| *found != which);
        if !value.is_empty() {
            self.details.reserve_exact(1);
            self.details.push((which, value.into()));
        }
    }

    pub fn set_password(&mut self, password: Option<Password>) {
        self.password = password;
        self.password_serial = self.password_serial.wrapping_add(1);
    }

    /// Unlocks, clears the failure counts and restarts the inactivity clock.
    pub fn activate(&mut self, now: Timestamp) {
        self.disabled = None;
        self.activated_at = now;
        self.activation = self.activation.saturating_add(1);
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| now >= expiry)
    }
}

impl Record for User {
    const NOUN: &'static str = "user";
    const LIMIT: usize = 10_000_000;

    fn key(&self) -> Option<Key<'_>> {
        Some(Key { field: "username", value: fold_name(&self.name) })
    }

    fn links(&self) -> Vec<Link> {
        self.token.map(Id::link).into_iter().collect()
    }

    /// Losing a token must not leave the password as the only factor.
    fn without(&self, _token: Link) -> Option<Self> {
        let disabled = self.disabled.or(Some(Disabled::RevokedToken));
        Some(Self { token: None, disabled, ..self.clone() })
    }
}

/// Names are matched without regard to case, or to how their accents are composed.
pub fn fold_name(name: &str) -> Cow<'_, str> {
    match name.bytes().any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii()) {
        true => name.to_lowercase().nfc().collect(),
        false => name.into(),
    }
}

/// Text that describes a user.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Detail {
    FirstName,
    LastName,
    Email,
    Phone,
    Mobile,
    Address,
    City,
    State,
    Country,
    Company,
    Department,
    Custom1,
    Custom2,
    Custom3,
}

/// How a message reaches a user.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Delivery {
    Email,
    Sms,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Recovery {
    pub question: String,
    pub answer: Arc<PasswordHash>,
}

impl Recovery {
    /// People do not remember the case or spacing of an answer.
    pub fn normalise(answer: &str) -> String {
        answer.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
    }
}

/// Why an account is disabled, numbered as in the API's `reason`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Disabled {
    Manually = 0,
    Inactivity = 1,
    FailedAttempts = 2,
    AccountExpiry = 3,
    PasswordExpiry = 4,
    ActivationExpiry = 5,
    RevokedToken = 6,
    UsageLimit = 7,
    PendingApproval = 8,
}

impl Disabled {
    pub fn from_number(number: u8) -> Option<Self> {
        use Disabled::*;
        let all = [
            Manually,
            Inactivity,
            FailedAttempts,
            AccountExpiry,
            PasswordExpiry,
            ActivationExpiry,
            RevokedToken,
            UsageLimit,
            PendingApproval,
        ];
        all.into_iter().find(|reason| *reason as u8 == number)
    }
}
