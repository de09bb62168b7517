//! Revokes what a user's logins have led to: browser sessions, OAuth sign-ins and OAuth tokens.
//!
//! The access decision checks each of these whenever it is used, and refuses it while its user is
//! disabled. Deleting them keeps them from working again when the user is enabled. It also covers
//! the changes that the access decision cannot detect, such as a new password in a directory.

use crate::model::{
    AccountStatus, Id, OauthAuthorization, OauthSession, Record, Timestamp, User, WebSession,
};
use crate::provision::users::UserChange;
use crate::store::{Transaction, ValidationError};

/// Revokes what a change to a user should end. Call it before `changed` is stored.
///
/// A lock or an expiry may be lifted again, and must not bring old sessions back. OAuth records
/// also do not show a change of second factor, or a password that went to the user's directory.
pub(in crate::provision) fn revoke_for_user_change(
    transaction: &mut Transaction,
    changed: &User,
    change: &UserChange,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let Some(account) = transaction.account_by_id(changed.id) else {
        return Ok(());
    };
    let was_usable = matches!(
        transaction.account_status(account, now),
        AccountStatus::Active
            | AccountStatus::LockedUntil(_)
            | AccountStatus::LockedForUnfamiliarSources
    );
    // Sessions end both when this change keeps the user out, and when it may let them back in.
    if !was_usable || !changed.is_enabled(now) {
        return revoke_all_user_sessions(transaction, changed.id);
    }
    let stored = &account.user;
    let changes_second_factor = change.reissue_token
        || stored.token != changed.token
        || stored.code_delivery.is_some() != changed.code_delivery.is_some()
        || stored.fido != changed.fido;
    let sets_password = change.password.as_ref().is_some_and(|new| !new.expose().is_empty());
    if sets_password || changes_second_factor {
        revoke_user_tokens_and_sign_ins(transaction, changed.id)?;
    }
    Ok(())
}

/// Signs a user out of the console, the portal and every OAuth client.
pub fn revoke_all_user_sessions(
    transaction: &mut Transaction,
    user: Id<User>,
) -> Result<(), ValidationError> {
    delete_user_records::<WebSession>(transaction, user, |_| true)?;
    revoke_user_tokens_and_sign_ins(transaction, user)
}

/// Ends a user's OAuth codes, tokens and sign-ins.
pub fn revoke_user_tokens_and_sign_ins(
    transaction: &mut Transaction,
    user: Id<User>,
) -> Result<(), ValidationError> {
    delete_user_records::<OauthAuthorization>(transaction, user, |_| true)?;
    delete_user_records::<OauthSession>(transaction, user, |_| true)
}

/// Ends every user's OAuth codes, tokens and sign-ins.
pub fn revoke_all_tokens_and_sign_ins(
    transaction: &mut Transaction,
) -> Result<(), ValidationError> {
    for authorization in transaction.table::<OauthAuthorization>().clone().iter() {
        transaction.delete(authorization.id)?;
    }
    for session in transaction.table::<OauthSession>().clone().iter() {
        transaction.delete(session.id)?;
    }
    Ok(())
}

/// Deletes those of a user's records that `should_delete` picks. It sees the oldest first.
pub fn delete_user_records<R: Record>(
    transaction: &mut Transaction,
    user: Id<User>,
    mut should_delete: impl FnMut(&R) -> bool,
) -> Result<(), ValidationError> {
    let records = transaction.table::<R>().linking_to(user.link());
    let ids: Vec<_> =
        records.filter(|record| should_delete(record)).map(|record| record.id()).collect();
    for id in ids {
        transaction.delete(id)?;
    }
    Ok(())
}
