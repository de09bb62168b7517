//! Finds the administrator whom an API key belongs to, and decides whether they may use it.

use std::net::IpAddr;
use std::sync::Arc;

use crate::crypto::KeyDigest;
use crate::model::{Reason, Timestamp, User};
use crate::store::Snapshot;

/// An API key, as a request presents it.
pub struct ApiKey<'a> {
    /// The administrator's name. A bearer token has none.
    pub username: Option<&'a str>,
    pub key: &'a str,
}

pub enum ApiKeyRefusal {
    /// No administrator has this key, so the request may be a guess.
    UnknownKey,
    /// The key is right, but its administrator may not use it now or from this address.
    NotAllowed { username: String, reason: Reason },
}

impl ApiKey<'_> {
    /// Returns the administrator who holds this key, if they may use it from `peer`.
    pub fn authenticate<'v>(
        &self,
        view: &'v Snapshot,
        peer: IpAddr,
        now: Timestamp,
    ) -> Result<&'v Arc<User>, ApiKeyRefusal> {
        let user = self.find_holder(view).ok_or(ApiKeyRefusal::UnknownKey)?;
        let refuse = |reason| ApiKeyRefusal::NotAllowed { username: user.name.clone(), reason };
        // Only what an administrator has set counts. Wrong passwords, an old password or a long
        // time without a console login say nothing about a key, and must not stop automation.
        if !user.is_enabled(now) {
            return Err(refuse(Reason::Disabled));
        }
        if !user.admin.as_ref().is_some_and(|admin| admin.is_trusted_host(peer)) {
            return Err(refuse(Reason::UntrustedHost));
        }
        Ok(user)
    }

    fn find_holder<'v>(&self, view: &'v Snapshot) -> Option<&'v Arc<User>> {
        // A key that was read from its file often brings the line ending along.
        let digest = KeyDigest::from_key(self.key.trim().as_bytes());
        let has_key = |user: &&Arc<User>| {
            user.admin.as_ref().is_some_and(|admin| admin.api_key_digest.matches(&digest))
        };
        match self.username {
            Some(name) => view.table::<User>().find_by_key(&User::admin_key(name)).filter(has_key),
            None => view.admins().find(has_key),
        }
    }
}
