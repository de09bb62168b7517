//! Deletes temporary memberships once they have expired, and remembers for a while that they did.
//!
//! No decision waits for this. An account's groups are always read for the time of the request.

use crate::model::{DisabledReason, ExpiredMembership, Group, Id, Membership, Timestamp, User};
use crate::store::{Snapshot, Transaction, ValidationError};

/// The most records that one transaction deletes, so that other writers never wait long.
const MAX_BATCH: usize = 1000;

/// What the event of an expiry reports.
pub struct ExpiryReport {
    pub username: String,
    pub group_name: String,
    pub expired_at: Timestamp,
    /// True if the user was disabled, because their expired password would have worked again.
    pub has_disabled_user: bool,
}

/// Deletes some or all of the memberships that have expired, and reports each.
pub fn delete_expired(
    transaction: &mut Transaction,
    now: Timestamp,
) -> Result<Vec<ExpiryReport>, ValidationError> {
    let expired: Vec<_> = transaction.expired_memberships(now).take(MAX_BATCH).cloned().collect();
    let mut reports = Vec::new();
    for membership in expired {
        let has_disabled_user = keep_password_expired(transaction, membership.user, now)?;
        transaction.delete(membership.id)?;
        remember(transaction, &membership, now)?;
        reports.push(ExpiryReport {
            username: username(transaction, membership.user).into(),
            group_name: group_name(transaction, membership.group).into(),
            expired_at: membership.expires_at().unwrap_or(now),
            has_disabled_user,
        });
    }
    Ok(reports)
}

/// Disables a user whose password expired under the policy of a group that they have now left.
/// Returns true if it did.
fn keep_password_expired(
    transaction: &mut Transaction,
    user_id: Id<User>,
    now: Timestamp,
) -> Result<bool, ValidationError> {
    // The account is a view, so it still has the memberships that this transaction has deleted.
    let Some(account) = transaction.account_by_id(user_id) else {
        return Ok(false);
    };
    let Some(user) = transaction.get(user_id) else {
        return Ok(false);
    };
    let was_expired = transaction.password_policy_for(account, now).has_expired(user, now);
    let stays_expired = transaction.password_policy(account.groups.at(now)).has_expired(user, now);
    if !was_expired || stays_expired {
        return Ok(false);
    }
    let mut user = User::clone(user);
    let was_enabled = user.disabled.is_none();
    user.disabled.get_or_insert(DisabledReason::PasswordExpiry);
    user.change_password = true;
    transaction.put(user)?;
    Ok(was_enabled)
}

/// Notes that a temporary membership has ended, at its expiry or by being deleted before that.
pub(super) fn remember(
    transaction: &mut Transaction,
    membership: &Membership,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let Membership { group, user, .. } = *membership;
    forget(transaction, group, user)?;
    let expired_at = membership.expires_at().map_or(now, |expiry| expiry.min(now));
    transaction.put(ExpiredMembership { id: Id::default(), group, user, expired_at })?;
    Ok(())
}

/// Forgets that a user's membership of a group has expired, if that is remembered.
pub(super) fn forget(
    transaction: &mut Transaction,
    group: Id<Group>,
    user: Id<User>,
) -> Result<(), ValidationError> {
    match find_remembered(transaction, group, user) {
        Some(expired) => transaction.delete(expired.id),
        None => Ok(()),
    }
}

fn find_remembered(view: &Snapshot, group: Id<Group>, user: Id<User>) -> Option<ExpiredMembership> {
    let expired = view.table().find_by_key(&ExpiredMembership::key(group, user))?;
    Some(ExpiredMembership::clone(expired))
}

/// Lists some or all of the expiries that need no longer be remembered. Records are made in order
/// of their expiry, so these are at the start of the table.
pub fn find_outdated(view: &Snapshot, now: Timestamp) -> Vec<Id<ExpiredMembership>> {
    let records = view.table::<ExpiredMembership>().iter();
    let outdated = records.take_while(|expired| expired.is_outdated(now));
    outdated.take(MAX_BATCH).map(|expired| expired.id).collect()
}

/// Refuses to add a user to a group through a list of names, if their membership of it is temporary
/// or has lately ended. The list may be a copy from before the end, and it has no times.
pub(super) fn check_list_may_add(
    view: &Snapshot,
    group: Id<Group>,
    user: Id<User>,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let stored_expiry =
        view.account_by_id(user).and_then(|account| account.groups.expiry_of(group));
    let remembered = find_remembered(view, group, user).filter(|expired| !expired.is_outdated(now));
    let Some(expiry) = stored_expiry.or(remembered.map(|expired| expired.expired_at)) else {
        return Ok(());
    };
    Err(ValidationError::new(format!(
        "\"{}\" was given the group \"{}\" only until {expiry}, and this would give it for good. \
         Leave it out, or use localgroup-memberships if you mean that.",
        username(view, user),
        group_name(view, group),
    )))
}

fn username(view: &Snapshot, id: Id<User>) -> &str {
    view.get(id).map_or("", |user| &user.name)
}

fn group_name(view: &Snapshot, id: Id<Group>) -> &str {
    view.get(id).map_or("", |group| &group.name)
}
