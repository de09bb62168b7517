//! Changes to administrators and their profiles.
//!
//! Three rules hold throughout. Nobody grants, or takes away, more permissions than they hold
//! themselves. Nobody lifts a restriction that was put on them. And one active administrator with
//! Full access always remains.

pub mod issued_links;
mod restrictions;
mod rights;
#[cfg(test)]
mod tests;

pub use restrictions::{check_setup_link, check_token_change};
pub use rights::AuthenticatedAdmin;

use self::rights::check_may_act_as;
use crate::crypto::{KeyDigest, random};
use crate::model::contact::TextRules;
use crate::model::{Admin, AdminProfile, Id, Permissions, Timestamp, User, UserKind};
use crate::provision::users::{ChangeWriter, UserChange};
use crate::store::{Snapshot, Transaction, ValidationError};

/// The Full access profile is the first that an installation creates.
const FULL_ACCESS_PROFILE: Id<AdminProfile> = Id::FIRST;
const API_KEY_CHARACTERS: usize = 40;

/// Returns a new API key to show once, and the digest to store.
pub fn generate_api_key() -> (String, KeyDigest) {
    let key = random::alphanumeric(API_KEY_CHARACTERS);
    let digest = KeyDigest::from_key(key.as_bytes());
    (key, digest)
}

/// Creates or changes an administrator. A new one gets an API key, which only this reply shows.
pub fn save_admin(
    writer: &mut ChangeWriter<'_>,
    caller: &AuthenticatedAdmin,
    mut user: User,
    change: &UserChange,
) -> Result<Id<User>, ValidationError> {
    let now = writer.context.now;
    // This change may move an expiry that has passed, which must not bring old links back.
    issued_links::revoke_dead_links(writer.transaction, now)?;

    let before = Snapshot::clone(writer.transaction);
    let view = &before;
    let stored = view.get(user.id);
    let existing = stored.and_then(|stored| stored.admin.as_deref());
    let admin = user.admin.get_or_insert_default();

    // The caller must hold the rights that the administrator has, and those that they will have.
    if let Some(existing) = existing {
        caller.check_may_manage(view, existing)?;
    }
    caller.check_may_manage(view, admin)?;

    if existing.is_none() {
        let admin_count = view.table::<User>().partition_len(UserKind::Admin.partition());
        if admin_count >= Admin::MAX_COUNT {
            return Err(ValidationError::new(format!(
                "No further administrator fits: the limit is {}.",
                Admin::MAX_COUNT
            )));
        }
        let (key, digest) = generate_api_key();
        admin.api_key_digest = digest;
        writer.side_effects.one_time_fields.push(("api_key", key));
    }
    let id = writer.save_user(user, change)?;
    let saved = writer.transaction.get(id).cloned().unwrap_or_default();
    restrictions::check_admin_change(view, caller, &saved)?;
    check_full_admin_remains(writer.transaction)?;

    if stored.is_some_and(|stored| stored.password_serial != saved.password_serial) {
        issued_links::revoke_password_links(writer.transaction, id)?;
    }
    issued_links::revoke_dead_links(writer.transaction, now)?;
    Ok(id)
}

/// Replaces an administrator's API key, and returns the new one. The links that were made by or for
/// them end, since whoever had the old key may hold those.
pub fn rotate_api_key(
    transaction: &mut Transaction,
    caller: &AuthenticatedAdmin,
    user: &User,
) -> Result<String, ValidationError> {
    caller.check_may_take_over(transaction, user)?;
    let mut user = user.clone();
    let Some(admin) = &mut user.admin else {
        return Err(ValidationError::new("This is not an administrator."));
    };
    let (key, digest) = generate_api_key();
    admin.api_key_digest = digest;
    let id = transaction.put(user)?;
    issued_links::revoke_all_links(transaction, id)?;
    Ok(key)
}

/// Creates or resets the administrator `name`, who is then active, with Full access from anywhere.
///
/// No permission is checked, so offer this only to whoever controls the machine.
pub fn reset_to_full_access(
    transaction: &mut Transaction,
    name: &str,
    api_key_digest: KeyDigest,
    now: Timestamp,
) -> Result<(), ValidationError> {
    TextRules::USERNAME.check(name).map_err(|error| ValidationError::new(error.to_string()))?;
    let existing = transaction.table::<User>().find_by_key(&User::admin_key(name));
    let mut user = existing.map(|existing| User::clone(existing)).unwrap_or_default();
    user.name = name.into();
    user.admin = Some(full_access(api_key_digest));
    // This is the lock that an administrator sets. `activate` ends a lockout for failed logins.
    user.is_locked = false;
    user.expires_at = None;
    user.activate(now);
    let id = transaction.put(user)?;
    issued_links::revoke_all_links(transaction, id)
}

/// Returns the rights of an administrator who has Full access from any address.
pub(super) fn full_access(api_key_digest: KeyDigest) -> Box<Admin> {
    Box::new(Admin {
        api_key_digest,
        profiles: vec![FULL_ACCESS_PROFILE],
        trusted_hosts: Vec::new(),
    })
}

pub fn delete_admin(
    transaction: &mut Transaction,
    caller: &AuthenticatedAdmin,
    user: &User,
) -> Result<(), ValidationError> {
    check_may_act_as(transaction, caller, user)?;
    transaction.delete(user.id)?;
    check_full_admin_remains(transaction)
}

/// Checks that some administrator with Full access is enabled, is not locked and never expires.
///
/// Only a lock that an administrator set counts here. A lockout for failed logins does not.
pub fn check_full_admin_remains(view: &Snapshot) -> Result<(), ValidationError> {
    let has_full_admin = (view.table::<User>().linking_to(FULL_ACCESS_PROFILE.link()))
        .any(|user| user.disabled.is_none() && !user.is_locked && user.expires_at.is_none());
    if !has_full_admin {
        return Err(ValidationError::new(
            "That would leave no active, unexpiring administrator with Full access.",
        ));
    }
    Ok(())
}

/// Creates or changes a profile, whose permissions `caller` must hold both before and after.
pub fn save_profile(
    transaction: &mut Transaction,
    caller: &AuthenticatedAdmin,
    profile: AdminProfile,
    now: Timestamp,
) -> Result<Id<AdminProfile>, ValidationError> {
    if let Some(existing) = transaction.get(profile.id) {
        check_may_edit_profile(transaction, caller, existing)?;
        restrictions::check_profile_change(transaction, caller, existing, &profile)?;
    }
    caller.check_holds(profile.permissions())?;
    let id = transaction.put(profile)?;
    issued_links::revoke_dead_links(transaction, now)?;
    Ok(id)
}

pub fn delete_profile(
    transaction: &mut Transaction,
    caller: &AuthenticatedAdmin,
    profile: &AdminProfile,
    now: Timestamp,
) -> Result<(), ValidationError> {
    check_may_edit_profile(transaction, caller, profile)?;
    transaction.delete(profile.id)?;
    issued_links::revoke_dead_links(transaction, now)
}

fn check_may_edit_profile(
    view: &Snapshot,
    caller: &AuthenticatedAdmin,
    profile: &AdminProfile,
) -> Result<(), ValidationError> {
    if profile.built_in {
        return Err(ValidationError::new(
            "A built-in profile cannot be changed. Create one of your own.",
        ));
    }
    caller.check_holds(profile.permissions())?;
    // Editing a profile changes the rights of everyone who has it.
    for holder in view.table::<User>().linking_to(profile.id.link()) {
        check_may_act_as(view, caller, holder)?;
    }
    Ok(())
}

/// Adds the built-in profiles that are missing, so that a later release can bring more.
///
/// No permissions are stored, because those of a built-in profile follow from its name.
pub fn add_built_in_profiles(transaction: &mut Transaction) -> Result<(), ValidationError> {
    // Full access must come first, so that it gets the id in `FULL_ACCESS_PROFILE`.
    let names = [AdminProfile::FULL_ACCESS_NAME, AdminProfile::READ_ONLY_NAME]
        .into_iter()
        .chain(Permissions::builtin_profile_names());
    for name in names {
        if transaction.table::<AdminProfile>().find_by_key(name).is_none() {
            let profile = AdminProfile { name: name.into(), built_in: true, ..Default::default() };
            transaction.put(profile)?;
        }
    }
    Ok(())
}
