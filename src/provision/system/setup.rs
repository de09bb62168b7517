//! The records of a new installation.

use crate::crypto::KeyDigest;
use crate::model::{
    Admin, Id, LockoutPolicy, PasswordPolicy, RadiusPolicy, Realm, TacacsPolicy, User,
};
use crate::store::{Snapshot, Transaction, ValidationError};

/// After any that an administrator adds, which start at 100.
const DEFAULT_PRIORITY: u32 = 1000;

pub fn is_needed(view: &Snapshot) -> bool {
    view.table::<Realm>().len() == 0
}

pub fn create_defaults(
    transaction: &mut Transaction,
    admin_key: &str,
) -> Result<(), ValidationError> {
    let name = || "Default".to_owned();
    let key = KeyDigest::from_key(admin_key.as_bytes());
    crate::provision::admins::add_built_in_profiles(transaction)?;
    let mut user = User::default();
    user.name = "admin".into();
    user.admin = Some(Box::new(Admin {
        api_key_digest: key,
        profiles: vec![Id::FIRST],
        trusted_hosts: Vec::new(),
    }));
    transaction.put(user)?;
    transaction.put(Realm { name: "local".into(), ..Realm::default() })?;
    transaction.put(LockoutPolicy::default())?;
    transaction.put(PasswordPolicy { name: name(), ..PasswordPolicy::default() })?;
    let priority = DEFAULT_PRIORITY;
    transaction.put(RadiusPolicy { name: name(), priority, ..Default::default() })?;
    transaction.put(TacacsPolicy { name: name(), priority, ..Default::default() })?;
    Ok(())
}
