//! Ends the one-time links that an administrator made, when that administrator loses their rights.
//!
//! Whoever holds a set-up link or an activation link can get its user's credentials. So a link
//! works only while its issuer could still make it. That is checked whenever the link is used. A
//! change to an administrator also deletes the dead links, so that undoing it does not revive them.

use super::{AuthenticatedAdmin, check_setup_link};
use crate::model::{ActivationLink, Id, PasswordLink, Permissions, Timestamp, User};
use crate::provision::logins::revocation::delete_user_records;
use crate::provision::mfa::soft_tokens;
use crate::provision::users::password_links;
use crate::store::{Snapshot, Transaction, ValidationError};

/// Returns true if `issuer` could make a link for `user` now, or if the link has no issuer.
pub fn is_backed_by_issuer(
    view: &Snapshot,
    issuer: Option<Id<User>>,
    user: &User,
    now: Timestamp,
) -> bool {
    let Some(issuer_id) = issuer else {
        return true;
    };
    let Some(issuer) = view.get(issuer_id) else {
        return false;
    };
    let issuer = AuthenticatedAdmin::new(view, issuer.clone());
    issuer.user.is_enabled(now)
        && issuer.permissions.contains(Permissions::change(user.kind().permission_area()))
        && check_setup_link(view, &issuer, user).is_ok()
}

/// Deletes the links that were made by or for an administrator, and that no longer work.
pub(super) fn revoke_dead_links(
    transaction: &mut Transaction,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let view = Snapshot::clone(transaction);
    for admin in view.admins() {
        delete_user_records(transaction, admin.id, |link: &PasswordLink| {
            password_links::user_of_valid_link(&view, link, now).is_none()
        })?;
        delete_user_records(transaction, admin.id, |link: &ActivationLink| {
            let holder = view.token_holder(link.token);
            !holder.is_some_and(|holder| is_backed_by_issuer(&view, link.issuer, holder, now))
        })?;
    }
    Ok(())
}

/// Deletes the set-up links that were made by or for `admin`.
pub(super) fn revoke_password_links(
    transaction: &mut Transaction,
    admin: Id<User>,
) -> Result<(), ValidationError> {
    delete_user_records::<PasswordLink>(transaction, admin, |_| true)
}

/// Deletes the set-up links of all administrators.
pub fn revoke_every_setup_link(transaction: &mut Transaction) -> Result<(), ValidationError> {
    let view = Snapshot::clone(transaction);
    for admin in view.admins() {
        revoke_password_links(transaction, admin.id)?;
    }
    Ok(())
}

/// Deletes the set-up links and the activation links that were made by or for `admin`.
pub(super) fn revoke_all_links(
    transaction: &mut Transaction,
    admin: Id<User>,
) -> Result<(), ValidationError> {
    revoke_password_links(transaction, admin)?;
    // An activation link refers to its holder only through the token.
    if let Some(token) = transaction.get(admin).and_then(|admin| admin.token) {
        soft_tokens::delete_activation_link(transaction, token)?;
    }
    delete_user_records::<ActivationLink>(transaction, admin, |_| true)
}
