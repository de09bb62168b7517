//! What is kept of a remote user whose record was deleted while it restricted them.
//!
//! Their server still knows them. Without this, their next login would make a new record, and a
//! password alone would let them in.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::crypto::PasswordHash;
use crate::model::{
    DisabledReason, Id, Link, ProfileField, Record, RemoteServer, Timestamp, UniqueKey, User,
    UserKind,
};

/// The restrictions that a remote user's record had when it was deleted.
#[derive(Clone, Serialize, Deserialize)]
pub struct DeletedRemoteUser {
    pub id: Id<Self>,
    /// The user's server, or [`RemoteServer::any_of_same_kind`] once that has been deleted too.
    pub server: RemoteServer,
    pub server_name: String,
    pub entry_id: String,
    pub name: String,
    pub deleted_at: Timestamp,
    pub restrictions: UserRestrictions,
    /// The record that an import or an administrator has since made for the user.
    pub successor: Option<Id<User>>,
    /// Set if the record's address and number were protected from changes in the directory.
    #[serde(default)]
    pub contact_details: Option<ContactDetails>,
    /// The record's enable secret, which a new record takes over.
    #[serde(default)]
    pub enable_secret: Option<Arc<PasswordHash>>,
}

/// Where a user's codes and activation links are sent. A field is empty if it was not set.
#[derive(Clone, Serialize, Deserialize)]
pub struct ContactDetails {
    email: String,
    mobile: String,
}

impl ContactDetails {
    pub fn of(user: &User) -> Self {
        Self {
            email: user.profile_field(ProfileField::Email).into(),
            mobile: user.profile_field(ProfileField::Mobile).into(),
        }
    }

    /// Puts the details into a new record. They replace what a directory supplied, but not what an
    /// administrator entered for a RADIUS user.
    pub fn restore(&self, user: &mut User) {
        let is_from_directory = user.kind() == UserKind::Ldap;
        let fields = [(ProfileField::Email, &self.email), (ProfileField::Mobile, &self.mobile)];
        for (field, value) in fields {
            if is_from_directory || user.profile_field(field).is_empty() {
                user.set_profile_field(field, value);
            }
        }
    }
}

/// The parts of a record that stand between a right password and access.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct UserRestrictions {
    /// True if the user had a token, was sent codes, or had `fido` set.
    pub had_second_factor: bool,
    pub had_enable_secret: bool,
    pub disabled: Option<DisabledReason>,
    pub is_locked: bool,
    pub expires_at: Option<Timestamp>,
    /// The end of a lock that failed logins had caused.
    pub locked_until: Option<Timestamp>,
}

impl UserRestrictions {
    /// Returns true if a new record with no restrictions would give the user more than they had.
    pub fn are_in_force(&self, now: Timestamp) -> bool {
        self.had_second_factor
            || self.had_enable_secret
            || self.disabled.is_some()
            || self.is_locked
            || self.expires_at.is_some()
            || self.has_timed_lock(now)
    }

    /// Returns true if they keep out `successor`, who has taken over those that a record can hold.
    pub fn refuse_successor(&self, successor: &User, now: Timestamp) -> bool {
        (self.had_second_factor && !successor.uses_mfa()) || self.has_timed_lock(now)
    }

    fn has_timed_lock(&self, now: Timestamp) -> bool {
        self.locked_until.is_some_and(|until| now < until)
    }

    /// Returns the stricter of each restriction.
    pub fn combined_with(self, other: Self) -> Self {
        Self {
            had_second_factor: self.had_second_factor || other.had_second_factor,
            had_enable_secret: self.had_enable_secret || other.had_enable_secret,
            disabled: self.disabled.or(other.disabled),
            is_locked: self.is_locked || other.is_locked,
            expires_at: self.expires_at.into_iter().chain(other.expires_at).min(),
            locked_until: self.locked_until.max(other.locked_until),
        }
    }
}

impl Default for DeletedRemoteUser {
    fn default() -> Self {
        Self {
            id: Id::default(),
            server: RemoteServer::Ldap(Id::default()),
            server_name: String::new(),
            entry_id: String::new(),
            name: String::new(),
            deleted_at: Timestamp::default(),
            restrictions: UserRestrictions::default(),
            successor: None,
            contact_details: None,
            enable_secret: None,
        }
    }
}

impl Record for DeletedRemoteUser {
    const NOUN: &'static str = "deleted remote user";
    /// None is ever dropped to make room. The deletion that needs the room is refused.
    const MAX_RECORDS: usize = User::MAX_RECORDS;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "username", value: self.server.entry_key(&self.entry_id).into() })
    }

    fn partition(&self) -> u8 {
        match self.server {
            RemoteServer::Ldap(_) => UserKind::Ldap.partition(),
            RemoteServer::Radius(_) => UserKind::Radius.partition(),
        }
    }

    fn links(&self) -> Vec<Link> {
        let mut links = Vec::from_iter(self.successor.map(Id::link));
        if self.server != self.server.any_of_same_kind() {
            links.push(self.server.link());
        }
        links
    }
}

/// Finds a [`DeletedRemoteUser`] by name, as when a directory is rebuilt and its entries get new ids.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DeletedRemoteName {
    pub id: Id<Self>,
    /// The user's [`RemoteServer::username_key`].
    pub key: String,
    pub user: Id<DeletedRemoteUser>,
}

impl Record for DeletedRemoteName {
    const NOUN: &'static str = "name of a deleted remote user";
    const MAX_RECORDS: usize = DeletedRemoteUser::MAX_RECORDS;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "username", value: self.key.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.user.link()]
    }
}
