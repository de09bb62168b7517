//! A user, as administrators set one up.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::crypto::{PasswordHash, Secret};
use crate::model::{
    Admin, CodeDelivery, DeliveryChannel, Id, Link, LoginState, ProfileField, Record,
    RemoteIdentity, RemoteServer, SharedState, StoredPassword, Timestamp, Token, TokenFormFactor,
    UniqueKey, UsageProfile, is_default,
};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct User {
    pub id: Id<Self>,
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub admin: Option<Box<Admin>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remote: Option<Box<RemoteIdentity>>,
    /// `None` for a remote user, and for one who logs in with a token alone.
    pub password: Option<StoredPassword>,
    /// Goes up with each new password, and ends the conversations that proved the old one.
    pub password_serial: u32,
    pub password_set_at: Timestamp,
    /// The latest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub old_passwords: Vec<Arc<PasswordHash>>,
    #[serde(skip_serializing_if = "is_default")]
    pub change_password: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub token: Option<Id<Token>>,
    /// Never together with a token.
    #[serde(skip_serializing_if = "is_default")]
    #[serde(rename = "code_by")]
    pub code_delivery: Option<CodeDelivery>,
    #[serde(skip_serializing_if = "is_default")]
    pub fido: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub no_push: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub push_topic: Option<Box<Secret>>,
    #[serde(skip_serializing_if = "is_default")]
    #[serde(rename = "activation_by")]
    pub activation_delivery: Option<DeliveryChannel>,
    /// What an administrator set. [`LoginState`] holds what the lockout policy did.
    #[serde(skip_serializing_if = "is_default")]
    pub disabled: Option<DisabledReason>,
    #[serde(skip_serializing_if = "is_default")]
    pub is_locked: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub expires_at: Option<Timestamp>,
    /// When the user was created or last activated; inactivity counts from here at the earliest.
    pub activated_at: Timestamp,
    /// Goes up with each activation, which voids an older [`LoginState`]. So an unlock is one
    /// atomic write that needs no hold on what logins are changing.
    #[serde(skip_serializing_if = "is_default")]
    #[serde(rename = "activation")]
    pub activation_serial: u32,
    /// Goes up each time it is activated after being disabled, which starts its usage afresh.
    #[serde(skip_serializing_if = "is_default")]
    #[serde(rename = "revival")]
    pub reactivation_serial: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recovery: Option<Box<RecoveryQuestion>>,
    #[serde(skip_serializing_if = "is_default")]
    pub usage_profile: Option<Id<UsageProfile>>,
    /// Only those that are set, since most users have few.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(in crate::model) details: Vec<(ProfileField, Box<str>)>,
    #[serde(skip)]
    pub state: SharedState<LoginState>,
}

/// Where a user's password is kept, and so which REST resource serves them.
///
/// Match on it without a `_` arm, so that the compiler finds every place that a new kind affects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UserKind {
    Local,
    Admin,
    Ldap,
    Radius,
}

impl UserKind {
    /// Returns the [`Record::partition`] of the users of this kind.
    pub const fn partition(self) -> u8 {
        self as u8
    }
}

impl User {
    /// Returns which kind of user this is.
    pub fn kind(&self) -> UserKind {
        match self.remote_server() {
            Some(RemoteServer::Ldap(_)) => UserKind::Ldap,
            Some(RemoteServer::Radius(_)) => UserKind::Radius,
            None if self.admin.is_some() => UserKind::Admin,
            None => UserKind::Local,
        }
    }

    /// Administrators' names are apart from the rest: no name has a colon.
    pub fn admin_key(name: &str) -> String {
        format!("admin:{}", normalize_username(name))
    }

    pub fn has_password(&self) -> bool {
        self.password.is_some() || self.remote.is_some()
    }

    pub fn must_change_password(&self) -> bool {
        self.change_password && self.password.is_some()
    }

    pub fn remote_server(&self) -> Option<RemoteServer> {
        self.remote.as_ref().map(|remote| remote.server)
    }

    pub fn has_second_factor(&self) -> bool {
        self.token.is_some() || self.code_delivery.is_some()
    }

    /// Whether an administrator has left it usable, whatever failed logins have done.
    pub fn is_enabled(&self, now: Timestamp) -> bool {
        self.disabled.is_none() && !self.is_locked && !self.has_expired(now)
    }

    pub fn profile_field(&self, which: ProfileField) -> &str {
        self.details.iter().find(|(found, _)| *found == which).map_or("", |(_, value)| value)
    }

    pub fn set_profile_field(&mut self, which: ProfileField, value: &str) {
        self.details.retain(|(found, _)| *found != which);
        if !value.is_empty() {
            self.details.reserve_exact(1);
            self.details.push((which, value.into()));
        }
    }

    pub fn set_password(&mut self, password: Option<StoredPassword>, now: Timestamp) {
        self.password = password;
        self.password_set_at = now;
        self.password_serial = self.password_serial.wrapping_add(1);
    }

    /// Unlocks, clears the failure counts and restarts the inactivity clock.
    pub fn activate(&mut self, now: Timestamp) {
        self.reactivation_serial =
            self.reactivation_serial.wrapping_add(self.disabled.take().is_some().into());
        self.activated_at = now;
        self.activation_serial = self.activation_serial.saturating_add(1);
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| now >= expiry)
    }
}

impl Record for User {
    const NOUN: &'static str = "user";
    const MAX_RECORDS: usize = 10_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        let value = match (&self.admin, &self.remote) {
            (None, None) => normalize_username(&self.name),
            (_, Some(remote)) => remote.server.entry_key(&remote.entry_id).into(),
            (Some(_), _) => Self::admin_key(&self.name).into(),
        };
        Some(UniqueKey { field: "username", value })
    }

    fn inherit_runtime_state(&mut self, old: &Self) {
        self.state = old.state.clone();
        // An equal hash keeps its warm digest.
        if let (Some(StoredPassword::Hashed(new)), Some(StoredPassword::Hashed(old))) =
            (&mut self.password, &old.password)
            && rmp_serde::to_vec(new).ok() == rmp_serde::to_vec(old).ok()
        {
            *new = old.clone();
        }
    }

    fn partition(&self) -> u8 {
        self.kind().partition()
    }

    fn links(&self) -> Vec<Link> {
        let profiles = self.admin.iter().flat_map(|admin| &admin.profiles).map(|id| id.link());
        let groups = self.remote.iter().flat_map(|remote| remote.groups()).map(Id::link);
        let remote = groups.chain(self.remote_server().map(RemoteServer::link));
        profiles
            .chain(remote)
            .chain(self.token.map(Id::link))
            .chain(self.usage_profile.map(Id::link))
            .collect()
    }

    fn on_link_deleted(&self, gone: Link) -> Option<Self> {
        let mut rest = self.clone();
        rest.admin.iter_mut().for_each(|admin| admin.profiles.retain(|id| id.link() != gone));
        if let Some(remote) = &mut rest.remote {
            (remote.server.link() != gone).then_some(())?;
            remote.mapped_groups.retain(|id| id.link() != gone);
            remote.manual_groups.retain(|id| id.link() != gone);
        }
        rest.usage_profile.take_if(|id| id.link() == gone);
        // Losing a token must not leave the password as the only factor.
        if rest.token.take_if(|id| id.link() == gone).is_some() {
            rest.disabled.get_or_insert(DisabledReason::RevokedToken);
        }
        Some(rest)
    }
}

/// What a user's second factor is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SecondFactorKind {
    Token(TokenFormFactor),
    SentCode(CodeDelivery),
}

/// Names are matched without regard to case, or to how their accents are composed.
pub fn normalize_username(name: &str) -> Cow<'_, str> {
    if is_plain(name) { name.into() } else { name.to_lowercase().nfc().collect() }
}

/// The same, but the usual name is folded on the stack.
pub fn with_normalized_username<T>(name: &str, take: impl FnOnce(&str) -> T) -> T {
    if is_plain(name) {
        return take(name);
    }
    match [0; 64].get_mut(..name.len()) {
        Some(folded) if name.is_ascii() => {
            folded.copy_from_slice(name.as_bytes());
            folded.make_ascii_lowercase();
            take(str::from_utf8(folded).unwrap_or(name))
        }
        _ => take(&normalize_username(name)),
    }
}

fn is_plain(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase())
}

#[derive(Clone, Serialize, Deserialize)]
pub struct RecoveryQuestion {
    pub question: String,
    pub answer: Arc<PasswordHash>,
}

impl RecoveryQuestion {
    /// People do not remember the case or spacing of an answer.
    pub fn normalize_answer(answer: &str) -> String {
        answer.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
    }
}

/// Why an account is disabled, numbered as in the API's `reason`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DisabledReason {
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

impl DisabledReason {
    pub fn from_number(number: u8) -> Option<Self> {
        use DisabledReason::*;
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
