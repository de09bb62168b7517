//! Saves and deletes password policies.

use std::sync::Arc;

use crate::model::{AccountStatus, Group, Id, Membership, PasswordPolicy, Record, Timestamp, User};
use crate::provision::ProvisionContext;
use crate::store::{Snapshot, Transaction, ValidationError};

/// Stores a password policy, unless no password could satisfy it.
pub fn save_policy(
    transaction: &mut Transaction,
    context: ProvisionContext<'_>,
    mut policy: PasswordPolicy,
) -> Result<Id<PasswordPolicy>, ValidationError> {
    if policy.min_length > policy.max_length {
        return Err(ValidationError::for_field(
            "min_length",
            "This may not be more than max_length.",
        ));
    }
    if policy.required_class_characters() > policy.max_length.into() {
        return Err(ValidationError::for_field(
            "max_length",
            "This leaves no room for the characters that are required.",
        ));
    }
    // Passwords age from when expiry is turned on, so that turning it on locks nobody out at once.
    let had_expiry = transaction.get(policy.id).is_some_and(|stored| stored.max_age_days > 0);
    if !had_expiry {
        policy.ageing_since = context.now;
    }
    transaction.put(policy)
}

/// Deletes a password policy. The groups that used it fall back to the default policy.
pub fn delete_policy(
    transaction: &mut Transaction,
    id: Id<PasswordPolicy>,
    now: Timestamp,
) -> Result<(), ValidationError> {
    if id == Id::FIRST {
        return Err(ValidationError::new("The default password policy cannot be deleted."));
    }
    let groups: Vec<_> =
        transaction.table::<Group>().linking_to(id.link()).map(|group| group.id).collect();
    delete_unless_expired_password_revives(transaction, id, &groups, now)
}

/// Deletes a group or a password policy, which may move the members of `affected_groups` to
/// another policy. Fails if a member's expired password would work again under that policy.
pub(super) fn delete_unless_expired_password_revives<R: Record>(
    transaction: &mut Transaction,
    id: Id<R>,
    affected_groups: &[Id<Group>],
    now: Timestamp,
) -> Result<(), ValidationError> {
    let blocked_users = members_blocked_by_password_expiry(transaction, affected_groups, now);
    transaction.delete(id)?;
    for user in blocked_users {
        if !has_expired_password(transaction, &user, now) {
            return Err(ValidationError::new(format!(
                "The expired password of \"{}\" would work again. Disable that user, or set a new password, first.",
                user.name
            )));
        }
    }
    Ok(())
}

/// Finds the members of `groups` whose password has expired, and who are not disabled as well.
fn members_blocked_by_password_expiry(
    view: &Snapshot,
    groups: &[Id<Group>],
    now: Timestamp,
) -> Vec<Arc<User>> {
    let mut blocked_users = Vec::new();
    for group in groups {
        for membership in view.table::<Membership>().linking_to(group.link()) {
            if let Some(user) = view.get(membership.user)
                && has_expired_password(view, user, now)
                && !is_disabled_for_another_reason(view, user, now)
            {
                blocked_users.push(user.clone());
            }
        }
    }
    blocked_users
}

fn has_expired_password(view: &Snapshot, user: &User, now: Timestamp) -> bool {
    view.password_policy(&view.groups_for_user(user.id, now)).has_expired(user, now)
}

fn is_disabled_for_another_reason(view: &Snapshot, user: &User, now: Timestamp) -> bool {
    let Some(account) = view.account_for_user(user) else {
        return false;
    };
    let status = account.status_ignoring_password_expiry(&account.copy_state(), now);
    matches!(status, AccountStatus::Disabled(_))
}
