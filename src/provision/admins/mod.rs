//! Administrators and their profiles. Nobody grants, or takes away, more than they hold.

use std::sync::Arc;

use crate::crypto::{KeyDigest, random};
use crate::model::contact::TextRules;
use crate::model::{AddressRange, Admin, AdminProfile, Id, Permissions, Timestamp, User, UserKind};
use crate::provision::users::{ChangeWriter, UserChange};
use crate::store::{Snapshot, Transaction, ValidationError};

/// An administrator who has shown their key.
#[derive(Clone)]
pub struct AuthenticatedAdmin {
    pub user: Arc<User>,
    pub permissions: Permissions,
}

impl AuthenticatedAdmin {
    pub fn new(view: &Snapshot, user: Arc<User>) -> Self {
        let permissions =
            user.admin.as_ref().map(|admin| permissions(view, admin)).unwrap_or_default();
        Self { user, permissions }
    }

    fn check_holds(&self, wanted: Permissions) -> Result<(), ValidationError> {
        let message = "That involves permissions which you do not hold yourself.";
        self.permissions
            .contains(wanted)
            .then_some(())
            .ok_or_else(|| ValidationError::forbidden(message))
    }

    /// Whoever can set an administrator's key or password can act as them.
    fn check_may_manage(&self, view: &Snapshot, other: &Admin) -> Result<(), ValidationError> {
        self.check_holds(permissions(view, other))?;
        let own = self.user.admin.as_ref().map_or(&[][..], |own| &own.trusted_hosts);
        let is_inside = |host: &AddressRange| own.iter().any(|own| own.covers(host));
        let is_narrower =
            !other.trusted_hosts.is_empty() && other.trusted_hosts.iter().all(is_inside);
        match own.is_empty() || is_narrower || self.permissions == Permissions::ALL {
            true => Ok(()),
            false => {
                Err(ValidationError::forbidden("That involves trusted_hosts beyond your own."))
            }
        }
    }
}

fn permissions(view: &Snapshot, admin: &Admin) -> Permissions {
    let profiles = admin.profiles.iter().filter_map(|id| view.get(*id));
    profiles.map(|profile| profile.permissions()).fold(Permissions::default(), Permissions::union)
}

pub fn check_may_act_as(
    view: &Snapshot,
    caller: &AuthenticatedAdmin,
    user: &User,
) -> Result<(), ValidationError> {
    user.admin.iter().try_for_each(|admin| caller.check_may_manage(view, admin))
}

pub fn generate_api_key() -> (String, KeyDigest) {
    let key = random::alphanumeric(40);
    let digest = KeyDigest::from_key(key.as_bytes());
    (key, digest)
}

pub fn save_admin(
    saving: &mut ChangeWriter<'_>,
    caller: &AuthenticatedAdmin,
    mut user: User,
    change: &UserChange,
) -> Result<Id<User>, ValidationError> {
    let view: &Snapshot = saving.transaction;
    let old = view.get(user.id).and_then(|old| old.admin.as_deref());
    let admin = user.admin.get_or_insert_default();
    old.into_iter().chain([&**admin]).try_for_each(|one| caller.check_may_manage(view, one))?;
    if old.is_none() {
        if view.table::<User>().partition_len(UserKind::Admin.partition()) >= Admin::LIMIT {
            return Err(ValidationError::new(format!(
                "No further administrator fits: the limit is {}.",
                Admin::LIMIT
            )));
        }
        let key;
        (key, admin.api_key_digest) = generate_api_key();
        saving.side_effects.one_time_fields.push(("api_key", key));
    }
    let id = saving.save_user(user, change)?;
    check_full_admin_remains(saving.transaction).map(|()| id)
}

/// Returns the new key.
pub fn rotate_api_key(
    transaction: &mut Transaction,
    caller: &AuthenticatedAdmin,
    user: &User,
) -> Result<String, ValidationError> {
    let ((key, digest), mut user) = (generate_api_key(), user.clone());
    let admin =
        user.admin.as_mut().ok_or_else(|| ValidationError::new("This is not an administrator."))?;
    caller.check_may_manage(transaction, admin)?;
    admin.api_key_digest = digest;
    transaction.put(user).map(|_| key)
}

/// For whoever controls the machine: `name` is then active, with Full access from anywhere.
pub fn reset_to_full_access(
    transaction: &mut Transaction,
    name: &str,
    key: KeyDigest,
    now: Timestamp,
) -> Result<(), ValidationError> {
    TextRules::USERNAME.validate(name).map_err(ValidationError::new)?;
    let old = transaction.table::<User>().find_by_key(&User::admin_key(name));
    let mut user = old.map(|old| User::clone(old)).unwrap_or_default();
    user.admin = Some(Box::new(Admin {
        api_key_digest: key,
        profiles: vec![Id::FIRST],
        trusted_hosts: Vec::new(),
    }));
    (user.name, user.is_locked, user.expires_at) = (name.into(), false, None);
    user.activate(now);
    transaction.put(user).map(drop)
}

pub fn delete_admin(
    transaction: &mut Transaction,
    caller: &AuthenticatedAdmin,
    user: &User,
) -> Result<(), ValidationError> {
    user.admin.iter().try_for_each(|admin| caller.check_may_manage(transaction, admin))?;
    transaction.delete(user.id)?;
    check_full_admin_remains(transaction)
}

pub fn check_full_admin_remains(view: &Snapshot) -> Result<(), ValidationError> {
    let mut full = view.table::<User>().linking_to(Id::<AdminProfile>::FIRST.link());
    match full.any(|user| user.disabled.is_none() && !user.is_locked && user.expires_at.is_none()) {
        true => Ok(()),
        false => Err(ValidationError::new(
            "That would leave no active, unexpiring administrator with Full access.",
        )),
    }
}

pub fn save_profile(
    transaction: &mut Transaction,
    caller: &AuthenticatedAdmin,
    profile: AdminProfile,
) -> Result<Id<AdminProfile>, ValidationError> {
    if let Some(old) = transaction.get(profile.id) {
        check_may_edit(transaction, caller, old)?;
    }
    caller.check_holds(profile.permissions())?;
    transaction.put(profile)
}

pub fn delete_profile(
    transaction: &mut Transaction,
    caller: &AuthenticatedAdmin,
    profile: &AdminProfile,
) -> Result<(), ValidationError> {
    check_may_edit(transaction, caller, profile)?;
    transaction.delete(profile.id)
}

fn check_may_edit(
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
    let holders = view.table::<User>().linking_to(profile.id.link());
    holders
        .filter_map(|user| user.admin.as_ref())
        .try_for_each(|admin| caller.check_may_manage(view, admin))
}

/// Adds those that are missing, so a later release can bring more.
pub fn add_built_in_profiles(transaction: &mut Transaction) -> Result<(), ValidationError> {
    for name in [AdminProfile::FULL_ACCESS_NAME, AdminProfile::READ_ONLY_NAME]
        .into_iter()
        .chain(Permissions::builtin_profile_names())
    {
        if transaction.table::<AdminProfile>().find_by_key(name).is_none() {
            transaction.put(AdminProfile {
                name: name.into(),
                built_in: true,
                ..Default::default()
            })?;
        }
    }
    Ok(())
}
