//! Administrators and their profiles. Nobody grants, or takes away, more than they hold.

use std::sync::Arc;

use super::users::{Saving, UserChange};
use crate::crypto::{KeyDigest, random};
use crate::model::contact::Text;
use crate::model::{AddressRange, Admin, AdminProfile, Id, Permissions, Timestamp, User};
use crate::store::{Invalid, Snapshot, Transaction};

/// An administrator who has shown their key.
#[derive(Clone)]
pub struct Caller {
    pub user: Arc<User>,
    pub permissions: Permissions,
}

impl Caller {
    pub fn new(view: &Snapshot, user: Arc<User>) -> Self {
        let permissions =
            user.admin.as_ref().map(|admin| permissions(view, admin)).unwrap_or_default();
        Self { user, permissions }
    }

    fn check_holds(&self, wanted: Permissions) -> Result<(), Invalid> {
        let message = "That involves permissions which you do not hold yourself.";
        self.permissions.covers(wanted).then_some(()).ok_or_else(|| Invalid::forbidden(message))
    }

    /// Whoever can set an administrator's key or password can act as them.
    fn check_may_manage(&self, view: &Snapshot, other: &Admin) -> Result<(), Invalid> {
        self.check_holds(permissions(view, other))?;
        let own = self.user.admin.as_ref().map_or(&[][..], |own| &own.trusted_hosts);
        let is_inside = |host: &AddressRange| own.iter().any(|own| own.covers(host));
        let is_narrower =
            !other.trusted_hosts.is_empty() && other.trusted_hosts.iter().all(is_inside);
        match own.is_empty() || is_narrower || self.permissions == Permissions::ALL {
            true => Ok(()),
            false => Err(Invalid::forbidden("That involves trusted_hosts beyond your own.")),
        }
    }
}

fn permissions(view: &Snapshot, admin: &Admin) -> Permissions {
    let profiles = admin.profiles.iter().filter_map(|id| view.get(*id));
    profiles.map(|profile| profile.permissions()).fold(Permissions::default(), Permissions::and)
}

pub fn check_may_act_as(view: &Snapshot, caller: &Caller, user: &User) -> Result<(), Invalid> {
    user.admin.iter().try_for_each(|admin| caller.check_may_manage(view, admin))
}

pub fn new_key() -> (String, KeyDigest) {
    let key = random::text(40);
    let digest = KeyDigest::of(key.as_bytes());
    (key, digest)
}

pub fn save(
    saving: &mut Saving<'_>,
    caller: &Caller,
    mut user: User,
    change: &UserChange,
) -> Result<Id<User>, Invalid> {
    let view: &Snapshot = saving.transaction;
    let old = view.get(user.id).and_then(|old| old.admin.as_deref());
    let admin = user.admin.get_or_insert_default();
    old.into_iter().chain([&**admin]).try_for_each(|one| caller.check_may_manage(view, one))?;
    if old.is_none() {
        if view.table::<User>().len_of(User::ADMIN) >= Admin::LIMIT {
            return Err(Invalid::new(format!(
                "No further administrator fits: the limit is {}.",
                Admin::LIMIT
            )));
        }
        let key;
        (key, admin.key) = new_key();
        saving.handover.shown.push(("api_key", key));
    }
    let id = saving.save(user, change)?;
    check_one_remains(saving.transaction).map(|()| id)
}

/// Returns the new key.
pub fn rotate_key(
    transaction: &mut Transaction,
    caller: &Caller,
    user: &User,
) -> Result<String, Invalid> {
    let ((key, digest), mut user) = (new_key(), user.clone());
    let admin = user.admin.as_mut().ok_or_else(|| Invalid::new("This is not an administrator."))?;
    caller.check_may_manage(transaction, admin)?;
    admin.key = digest;
    transaction.put(user).map(|_| key)
}

/// For whoever controls the machine: `name` is then active, with Full access from anywhere.
pub fn reset(
    transaction: &mut Transaction,
    name: &str,
    key: KeyDigest,
    now: Timestamp,
) -> Result<(), Invalid> {
    Text::USERNAME.validate(name).map_err(Invalid::new)?;
    let old = transaction.table::<User>().find(&User::admin_key(name));
    let mut user = old.map(|old| User::clone(old)).unwrap_or_default();
    user.admin =
        Some(Box::new(Admin { key, profiles: vec![Id::FIRST], trusted_hosts: Vec::new() }));
    (user.name, user.is_locked, user.expires_at) = (name.into(), false, None);
    user.activate(now);
    transaction.put(user).map(drop)
}

pub fn delete(transaction: &mut Transaction, caller: &Caller, user: &User) -> Result<(), Invalid> {
    user.admin.iter().try_for_each(|admin| caller.check_may_manage(transaction, admin))?;
    transaction.delete(user.id)?;
    check_one_remains(transaction)
}

pub fn check_one_remains(view: &Snapshot) -> Result<(), Invalid> {
    let mut full = view.table::<User>().linked(Id::<AdminProfile>::FIRST.link());
    match full.any(|user| user.disabled.is_none() && !user.is_locked && user.expires_at.is_none()) {
        true => Ok(()),
        false => Err(Invalid::new(
            "That would leave no active, unexpiring administrator with Full access.",
        )),
    }
}

pub fn save_profile(
    transaction: &mut Transaction,
    caller: &Caller,
    profile: AdminProfile,
) -> Result<Id<AdminProfile>, Invalid> {
    if let Some(old) = transaction.get(profile.id) {
        check_may_edit(transaction, caller, old)?;
    }
    caller.check_holds(profile.permissions())?;
    transaction.put(profile)
}

pub fn delete_profile(
    transaction: &mut Transaction,
    caller: &Caller,
    profile: &AdminProfile,
) -> Result<(), Invalid> {
    check_may_edit(transaction, caller, profile)?;
    transaction.delete(profile.id)
}

fn check_may_edit(view: &Snapshot, caller: &Caller, profile: &AdminProfile) -> Result<(), Invalid> {
    if profile.built_in {
        return Err(Invalid::new("A built-in profile cannot be changed. Create one of your own."));
    }
    caller.check_holds(profile.permissions())?;
    let holders = view.table::<User>().linked(profile.id.link());
    holders
        .filter_map(|user| user.admin.as_ref())
        .try_for_each(|admin| caller.check_may_manage(view, admin))
}

/// Adds those that are missing, so a later release can bring more.
pub fn add_built_in_profiles(transaction: &mut Transaction) -> Result<(), Invalid> {
    for name in [AdminProfile::FULL, AdminProfile::READ_ONLY]
        .into_iter()
        .chain(Permissions::profile_names())
    {
        if transaction.table::<AdminProfile>().find(name).is_none() {
            transaction.put(AdminProfile {
                name: name.into(),
                built_in: true,
                ..Default::default()
            })?;
        }
    }
    Ok(())
}
