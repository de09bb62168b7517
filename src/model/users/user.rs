//! The user record, which serves for local users, remote users and administrators alike.
//!
//! It holds what administrators and imports set. What logins change is in [`LoginState`].

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::crypto::{PasswordHash, Secret};
use crate::model::{
    Admin, CodeDelivery, DeliveryChannel, DisabledReason, Id, Link, LoginState, PermissionArea,
    Permissions, PreviousPassword, ProfileField, Record, RecoveryQuestion, RemoteIdentity,
    RemoteServer, SharedState, StoredPassword, Timestamp, Token, TokenFormFactor, UniqueKey,
    UsageProfile, is_default, normalize_username,
};

/// Someone who can log in. [`Self::kind`] says which kind of user they are.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct User {
    pub id: Id<Self>,
    pub name: String,
    /// Set if the user is an administrator.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub admin: Option<Box<Admin>>,
    /// Set if an LDAP or RADIUS server checks the user's password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remote: Option<Box<RemoteIdentity>>,
    /// `None` for a remote user, and for one who logs in with a token alone.
    pub password: Option<StoredPassword>,
    /// Goes up with each new password, which ends the logins and sessions that used the old one.
    pub password_serial: u32,
    pub password_set_at: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_password: Option<Box<PreviousPassword>>,
    /// Hashes of earlier passwords, the latest first, with which the password policy forbids reuse.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub old_passwords: Box<[Arc<PasswordHash>]>,
    /// If set, TACACS+ enable requests need this secret in place of the password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub enable_secret: Option<Arc<PasswordHash>>,
    /// If true, the user must choose a new password at their next login.
    #[serde(skip_serializing_if = "is_default")]
    pub change_password: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub token: Option<Id<Token>>,
    /// Set if the user is sent codes by e-mail or SMS. A user never has both this and a token.
    #[serde(rename = "code_by", skip_serializing_if = "is_default")]
    pub code_delivery: Option<CodeDelivery>,
    /// If true, the user may use WebAuthn security keys, and is not let in on a password alone.
    #[serde(skip_serializing_if = "is_default")]
    pub fido: bool,
    /// If true, the user is never sent push prompts.
    #[serde(skip_serializing_if = "is_default")]
    pub no_push: bool,
    /// Tells the push webhook where to deliver this user's prompts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub push_topic: Option<Box<Secret>>,
    /// How the link that activates a soft token is sent to the user.
    #[serde(rename = "activation_by", skip_serializing_if = "is_default")]
    pub activation_delivery: Option<DeliveryChannel>,
    /// Set if the user has been disabled by an administrator, or by a rule other than the lockout
    /// policy. What the lockout policy does is in `LoginState`.
    #[serde(skip_serializing_if = "is_default")]
    pub disabled: Option<DisabledReason>,
    /// A lock that an administrator sets and clears. Failed logins do not affect it.
    #[serde(skip_serializing_if = "is_default")]
    pub is_locked: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub expires_at: Option<Timestamp>,
    /// When the user was created or last activated. Inactivity counts from here at the earliest.
    pub activated_at: Timestamp,
    /// Goes up with each activation, which voids any older `LoginState`. So unlocking a user is
    /// one atomic write of this record, and needs no lock on the state that logins are changing.
    #[serde(rename = "activation", skip_serializing_if = "is_default")]
    pub activation_serial: u32,
    /// Goes up each time that the user is activated after being disabled, which restarts their
    /// usage totals.
    #[serde(rename = "revival", skip_serializing_if = "is_default")]
    pub reactivation_serial: u32,
    /// Goes up each time that the user's familiar sources are forgotten.
    #[serde(skip_serializing_if = "is_default")]
    pub sources_serial: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recovery: Option<Box<RecoveryQuestion>>,
    #[serde(skip_serializing_if = "is_default")]
    pub usage_profile: Option<Id<UsageProfile>>,
    /// The profile fields that are not empty. Most users have few, so a list saves memory.
    #[serde(rename = "details", skip_serializing_if = "Vec::is_empty")]
    pub(in crate::model) profile_fields: Vec<(ProfileField, Box<str>)>,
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
    /// Returns the [`Record::partition`] of the users of this kind. Local users are partition 0.
    pub const fn partition(self) -> u8 {
        self as u8
    }

    /// Returns the area whose permissions cover the users of this kind.
    pub fn permission_area(self) -> PermissionArea {
        match self {
            Self::Local => PermissionArea::Users,
            Self::Admin => PermissionArea::Administrators,
            Self::Ldap => PermissionArea::LdapUsers,
            Self::Radius => PermissionArea::RadiusUsers,
        }
    }
}

/// The source of a user's one-time codes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SecondFactorKind {
    Token(TokenFormFactor),
    SentCode(CodeDelivery),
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

    /// Returns true if `permissions` allow their holder to view this user.
    pub fn is_visible_with(&self, permissions: Permissions) -> bool {
        permissions.contains(Permissions::view(self.kind().permission_area()))
    }

    /// Returns the unique key of the administrator called `name`. A username cannot contain a
    /// colon, so this never clashes with the key of a local user.
    pub fn admin_key(name: &str) -> String {
        format!("admin:{}", normalize_username(name))
    }

    /// Returns true if the user has a password, either here or on a remote server.
    pub fn has_password(&self) -> bool {
        self.password.is_some() || self.remote.is_some()
    }

    pub fn must_change_password(&self) -> bool {
        self.change_password && self.password.is_some()
    }

    pub fn remote_server(&self) -> Option<RemoteServer> {
        self.remote.as_ref().map(|remote| remote.server)
    }

    /// Returns true if the user has a token or is sent codes. Security keys do not count here.
    pub fn has_second_factor(&self) -> bool {
        self.token.is_some() || self.code_delivery.is_some()
    }

    /// Returns true if a password alone does not let the user in.
    pub fn uses_mfa(&self) -> bool {
        self.has_second_factor() || self.fido
    }

    /// Returns true if this record is not disabled, locked or expired. It ignores what failed
    /// logins have done, for which see `Account::status`.
    pub fn is_enabled(&self, now: Timestamp) -> bool {
        self.disabled.is_none() && !self.is_locked && !self.has_expired(now)
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| now >= expiry)
    }

    /// Returns the value of a profile field, which is empty if the field is not set.
    pub fn profile_field(&self, field: ProfileField) -> &str {
        for (stored_field, value) in &self.profile_fields {
            if *stored_field == field {
                return value;
            }
        }
        ""
    }

    /// Sets a profile field. An empty value clears it.
    pub fn set_profile_field(&mut self, field: ProfileField, value: &str) {
        self.profile_fields.retain(|(stored_field, _)| *stored_field != field);
        if !value.is_empty() {
            // Spare capacity would add up over millions of users.
            self.profile_fields.reserve_exact(1);
            self.profile_fields.push((field, value.into()));
        }
    }

    /// Replaces or removes the password. It does not apply the password policy.
    pub fn set_password(&mut self, password: Option<StoredPassword>, now: Timestamp) {
        self.password = password;
        self.password_set_at = now;
        self.password_serial = self.password_serial.wrapping_add(1);
    }

    /// Returns the hash of the password that came just before the one with this serial, if this
    /// version of the record has it.
    pub fn hash_before(&self, password_serial: u32) -> Option<&Arc<PasswordHash>> {
        match (&self.password, self.previous_password.as_deref()) {
            (_, Some(PreviousPassword::Hashed { hash }))
                if self.password_serial == password_serial =>
            {
                hash.as_ref()
            }
            (Some(StoredPassword::Hashed(hash)), _)
                if self.password_serial.wrapping_add(1) == password_serial =>
            {
                Some(hash)
            }
            _ => None,
        }
    }

    /// Enables the user, ends any lockout, clears the failure counts and restarts the inactivity
    /// clock. It leaves [`Self::is_locked`] as it is.
    pub fn activate(&mut self, now: Timestamp) {
        if self.disabled.is_some() {
            self.disabled = None;
            self.reactivation_serial = self.reactivation_serial.wrapping_add(1);
        }
        self.activated_at = now;
        self.activation_serial = self.activation_serial.saturating_add(1);
    }
}

impl Record for User {
    const NOUN: &'static str = "user";
    const MAX_RECORDS: usize = 10_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        let value = if let Some(remote) = &self.remote {
            remote.server.entry_key(&remote.entry_id).into()
        } else if self.admin.is_some() {
            Self::admin_key(&self.name).into()
        } else {
            normalize_username(&self.name)
        };
        Some(UniqueKey { field: "username", value })
    }

    fn inherit_runtime_state(&mut self, previous: &Self) {
        self.state = previous.state.clone();
        // A hash in memory carries the cache of its verified password. Keeping an unchanged hash
        // spares the next login from running Argon2.
        if let Some(StoredPassword::Hashed(hash)) = &mut self.password
            && let Some(StoredPassword::Hashed(previous_hash)) = &previous.password
            && rmp_serde::to_vec(hash).ok() == rmp_serde::to_vec(previous_hash).ok()
        {
            *hash = previous_hash.clone();
        }
        if let Some(hash) = &mut self.enable_secret
            && let Some(previous_hash) = &previous.enable_secret
            && rmp_serde::to_vec(hash).ok() == rmp_serde::to_vec(previous_hash).ok()
        {
            *hash = previous_hash.clone();
        }
        if let Some(PreviousPassword::Hashed { hash }) = self.previous_password.as_deref_mut() {
            *hash = previous.hash_before(self.password_serial).cloned();
        }
    }

    fn partition(&self) -> u8 {
        self.kind().partition()
    }

    fn links(&self) -> Vec<Link> {
        let mut links = Vec::new();
        if let Some(admin) = &self.admin {
            links.extend(admin.profiles.iter().map(|profile| profile.link()));
        }
        if let Some(remote) = &self.remote {
            links.extend(remote.groups().map(Id::link));
            links.push(remote.server.link());
        }
        links.extend(self.token.map(Id::link));
        links.extend(self.usage_profile.map(Id::link));
        links
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        // A remote user is deleted with their server.
        if self.remote_server().is_some_and(|server| server.link() == deleted) {
            return None;
        }
        let mut user = self.clone();
        if let Some(admin) = &mut user.admin {
            admin.profiles.retain(|profile| profile.link() != deleted);
        }
        if let Some(remote) = &mut user.remote {
            remote.mapped_groups.retain(|group| group.link() != deleted);
            remote.manual_groups.retain(|group| group.link() != deleted);
        }
        if user.usage_profile.is_some_and(|profile| profile.link() == deleted) {
            user.usage_profile = None;
        }
        if user.token.is_some_and(|token| token.link() == deleted) {
            user.token = None;
            // Losing a token must not leave the password as the only factor.
            user.disabled.get_or_insert(DisabledReason::RevokedToken);
        }
        Some(user)
    }
}
