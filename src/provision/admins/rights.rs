//! What an administrator holds, and whom that lets them act on.

use std::sync::Arc;

use crate::model::{Admin, Permissions, Timestamp, User};
use crate::store::{Snapshot, ValidationError};

/// An administrator whose credentials have been verified, with the permissions of their profiles.
///
/// `user` is not always an administrator. The API gives its public endpoints an anonymous caller,
/// and the portal builds one of these for an ordinary user. Neither has any permissions.
#[derive(Clone)]
pub struct AuthenticatedAdmin {
    pub user: Arc<User>,
    pub permissions: Permissions,
}

impl AuthenticatedAdmin {
    pub fn new(view: &Snapshot, user: Arc<User>) -> Self {
        let permissions = match &user.admin {
            Some(admin) => combined_permissions(view, admin),
            None => Permissions::default(),
        };
        Self { user, permissions }
    }

    /// Checks that the rights with which a request began have not been cut since.
    ///
    /// A body can take minutes to arrive. Without this check, an administrator who was locked in
    /// the meantime could finish a request that unlocks them.
    pub fn check_rights_remain(
        &self,
        view: &Snapshot,
        now: Timestamp,
    ) -> Result<(), ValidationError> {
        let Some(earlier) = &self.user.admin else {
            return Ok(());
        };
        if let Some(stored) = view.get(self.user.id)
            && let Some(admin) = &stored.admin
            && stored.is_enabled(now)
            && admin.api_key_digest.matches(&earlier.api_key_digest)
        {
            let current = Self::new(view, stored.clone());
            if current.permissions.contains(self.permissions)
                && current.covers_trusted_hosts_of(earlier)
                && !current.expires_before(&self.user)
            {
                return Ok(());
            }
        }
        Err(ValidationError::forbidden("Your key or rights changed during this request."))
    }

    /// Returns true for an administrator who has Full access and never expires. Nobody stands
    /// above them, so they may lift their own restrictions.
    pub fn is_unrestricted(&self) -> bool {
        self.permissions == Permissions::ALL && self.user.expires_at.is_none()
    }

    /// Returns true if `other` will still be valid when this administrator has expired.
    pub(super) fn expires_before(&self, other: &User) -> bool {
        is_earlier_expiry(self.user.expires_at, other.expires_at)
    }

    /// Checks that this administrator may be given a key, a password or a link that lets them act
    /// as `target`. That must give them no permission, address or time beyond their own.
    pub fn check_may_take_over(
        &self,
        view: &Snapshot,
        target: &User,
    ) -> Result<(), ValidationError> {
        check_may_act_as(view, self, target)?;
        if target.admin.is_some() && self.expires_before(target) {
            return Err(beyond_own_expiry());
        }
        Ok(())
    }

    pub(super) fn check_holds(&self, permissions: Permissions) -> Result<(), ValidationError> {
        if !self.permissions.contains(permissions) {
            return Err(ValidationError::forbidden(
                "That involves permissions which you do not hold yourself.",
            ));
        }
        Ok(())
    }

    /// Checks that this administrator may create, change or delete `target`.
    ///
    /// Whoever can set an administrator's key or password can act as them. So this administrator
    /// must hold every permission that `target` holds. Unless they have Full access, they must also
    /// be allowed to connect from every address that `target` may connect from.
    pub(super) fn check_may_manage(
        &self,
        view: &Snapshot,
        target: &Admin,
    ) -> Result<(), ValidationError> {
        self.check_holds(combined_permissions(view, target))?;
        if self.permissions != Permissions::ALL && !self.covers_trusted_hosts_of(target) {
            return Err(ValidationError::forbidden("That involves trusted_hosts beyond your own."));
        }
        Ok(())
    }

    /// Returns true if this administrator may connect from everywhere that `target` may.
    fn covers_trusted_hosts_of(&self, target: &Admin) -> bool {
        let Some(caller) = &self.user.admin else {
            // The anonymous caller of the public endpoints may manage nobody.
            return false;
        };
        covers_trusted_hosts(caller, target)
    }
}

/// Returns true if `wider` may connect from everywhere that `narrower` may. An empty list of
/// trusted hosts allows every address.
pub(super) fn covers_trusted_hosts(wider: &Admin, narrower: &Admin) -> bool {
    if wider.trusted_hosts.is_empty() {
        return true;
    }
    if narrower.trusted_hosts.is_empty() {
        return false;
    }
    narrower.trusted_hosts.iter().all(|narrower_range| {
        wider.trusted_hosts.iter().any(|wider_range| wider_range.covers(narrower_range))
    })
}

pub(super) fn combined_permissions(view: &Snapshot, admin: &Admin) -> Permissions {
    let profiles = admin.profiles.iter().filter_map(|id| view.get(*id));
    profiles.map(|profile| profile.permissions()).fold(Permissions::default(), Permissions::union)
}

/// Checks that `caller` may change `user`, or their tokens and keys. Only administrators are
/// protected.
pub fn check_may_act_as(
    view: &Snapshot,
    caller: &AuthenticatedAdmin,
    user: &User,
) -> Result<(), ValidationError> {
    match &user.admin {
        Some(admin) => caller.check_may_manage(view, admin),
        None => Ok(()),
    }
}

/// Compares two expiry times, where `None` means never.
pub(super) fn is_earlier_expiry(first: Option<Timestamp>, second: Option<Timestamp>) -> bool {
    match (first, second) {
        (None, _) => false,
        (Some(_), None) => true,
        (Some(first), Some(second)) => first < second,
    }
}

pub(super) fn beyond_own_expiry() -> ValidationError {
    ValidationError::forbidden("That involves access beyond your own expires_at.")
}
