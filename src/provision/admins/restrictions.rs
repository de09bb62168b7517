//! Keeps administrators from lifting the restrictions that were put on them.
//!
//! Each check compares a record before and after a change, so sending back an unchanged value is
//! always allowed.
//!
//! The checks on one's own second factor, token and `change_password` only prevent slips. Whoever
//! may change administrators can create another one who has none of those restrictions.

use super::rights::{self, AuthenticatedAdmin, check_may_act_as};
use crate::model::{AdminProfile, ProfileField, Token, User};
use crate::store::{Snapshot, ValidationError};

/// Checks a change that leaves an administrator as `saved`. `before` holds the earlier records.
pub(super) fn check_admin_change(
    before: &Snapshot,
    caller: &AuthenticatedAdmin,
    saved: &User,
) -> Result<(), ValidationError> {
    let stored = before.get(saved.id);
    // A caller who expires may still lock or disable an administrator who lasts longer. They may
    // not create one, make one last longer, or gain a way to sign in as one. Nor may they give one
    // more access, because they may know that administrator's key.
    if caller.expires_before(saved) {
        let Some(stored) = stored else {
            return Err(rights::beyond_own_expiry());
        };
        if rights::is_earlier_expiry(stored.expires_at, saved.expires_at)
            || changes_credentials(stored, saved)
            || widens_access(before, stored, saved)
        {
            return Err(rights::beyond_own_expiry());
        }
    }
    if let Some(stored) = stored
        && is_own_restricted_account(caller, stored)
    {
        check_own_change(before, stored, saved)?;
    }
    Ok(())
}

/// Checks that a change to a profile adds no permission for an administrator who outlasts `caller`.
pub(super) fn check_profile_change(
    view: &Snapshot,
    caller: &AuthenticatedAdmin,
    stored: &AdminProfile,
    changed: &AdminProfile,
) -> Result<(), ValidationError> {
    if stored.permissions().contains(changed.permissions()) {
        return Ok(());
    }
    let mut holders = view.table::<User>().linking_to(stored.id.link());
    if holders.any(|holder| caller.expires_before(holder)) {
        return Err(rights::beyond_own_expiry());
    }
    Ok(())
}

/// Checks that `caller` may replace a stored token with `changed`, which matters if an
/// administrator holds it.
pub fn check_token_change(
    view: &Snapshot,
    caller: &AuthenticatedAdmin,
    changed: &Token,
) -> Result<(), ValidationError> {
    let Some(stored) = view.get(changed.id) else {
        return Ok(());
    };
    let Some(holder) = view.token_holder(changed.id) else {
        return Ok(());
    };
    // A token's other fields are fixed when it is created.
    if stored.locked == changed.locked && stored.license == changed.license {
        return Ok(());
    }
    if stored.locked && !changed.locked {
        if is_own_restricted_account(caller, holder) {
            return Err(needs_another_admin("unlock your token"));
        }
        return caller.check_may_take_over(view, holder);
    }
    check_may_act_as(view, caller, holder)
}

fn is_own_restricted_account(caller: &AuthenticatedAdmin, user: &User) -> bool {
    caller.user.id == user.id && !caller.is_unrestricted()
}

/// Returns true if the change affects how the administrator signs in, or where their codes go.
fn changes_credentials(stored: &User, saved: &User) -> bool {
    let changes_field = |field| stored.profile_field(field) != saved.profile_field(field);
    stored.password_serial != saved.password_serial
        || stored.token != saved.token
        || stored.code_delivery != saved.code_delivery
        || stored.fido != saved.fido
        || changes_field(ProfileField::Email)
        || changes_field(ProfileField::Mobile)
}

/// Returns true if the change enables or unlocks the administrator, or adds a permission or a host.
fn widens_access(view: &Snapshot, stored: &User, saved: &User) -> bool {
    let (Some(old), Some(new)) = (&stored.admin, &saved.admin) else {
        return false;
    };
    let old_permissions = rights::combined_permissions(view, old);
    let new_permissions = rights::combined_permissions(view, new);
    (stored.disabled.is_some() && saved.disabled.is_none())
        || (stored.is_locked && !saved.is_locked)
        || !old_permissions.contains(new_permissions)
        || !rights::covers_trusted_hosts(old, new)
}

fn check_own_change(before: &Snapshot, stored: &User, saved: &User) -> Result<(), ValidationError> {
    let uses_mfa = |user: &User| user.has_second_factor() || user.fido;
    let drops_codes = stored.has_second_factor() && !saved.has_second_factor();
    if drops_codes || (uses_mfa(stored) && !uses_mfa(saved)) {
        return Err(needs_another_admin("remove your second factor"));
    }
    if stored.token != saved.token && has_locked_token(before, stored) {
        return Err(needs_another_admin("replace your locked token"));
    }
    let keeps_password = stored.password_serial == saved.password_serial;
    if stored.must_change_password() && !saved.change_password && keeps_password {
        return Err(needs_another_admin("clear your change_password without a new password"));
    }
    Ok(())
}

/// Checks that `caller` may make a set-up link for `admin`.
pub fn check_setup_link(
    view: &Snapshot,
    caller: &AuthenticatedAdmin,
    admin: &User,
) -> Result<(), ValidationError> {
    // A set-up link enrols a new token.
    if is_own_restricted_account(caller, admin) && has_locked_token(view, admin) {
        return Err(needs_another_admin("replace your locked token"));
    }
    caller.check_may_take_over(view, admin)
}

fn has_locked_token(view: &Snapshot, user: &User) -> bool {
    user.token.and_then(|id| view.get(id)).is_some_and(|token| token.locked)
}

fn needs_another_admin(action: &str) -> ValidationError {
    ValidationError::forbidden(format!("Only another administrator may {action}."))
}
