//! Creates the records that a new installation starts with.

use crate::crypto::KeyDigest;
use crate::model::{LockoutPolicy, PasswordPolicy, RadiusPolicy, Realm, TacacsPolicy, User};
use crate::provision::admins;
use crate::store::{Snapshot, Transaction, ValidationError};

const DEFAULT_POLICY_NAME: &str = "Default";
/// The default policies are tried after any that an administrator adds, whose priority is 100
/// unless another is given.
const DEFAULT_POLICY_PRIORITY: u32 = 1000;

/// Returns true if the store has not been set up. Having no realm shows that, because set-up
/// creates the first realm and it can never be deleted.
pub fn is_needed(view: &Snapshot) -> bool {
    view.table::<Realm>().len() == 0
}

/// Creates the built-in profiles, the administrator `admin`, the local realm and the default
/// policies.
pub fn create_defaults(
    transaction: &mut Transaction,
    admin_api_key: &str,
) -> Result<(), ValidationError> {
    admins::add_built_in_profiles(transaction)?;
    let mut admin = User::default();
    admin.name = "admin".into();
    admin.admin = Some(admins::full_access(KeyDigest::from_key(admin_api_key.as_bytes())));
    transaction.put(admin)?;

    transaction.put(Realm { name: "local".into(), ..Realm::default() })?;
    transaction.put(LockoutPolicy::default())?;
    transaction.put(PasswordPolicy { name: DEFAULT_POLICY_NAME.into(), ..Default::default() })?;
    transaction.put(RadiusPolicy {
        name: DEFAULT_POLICY_NAME.into(),
        priority: DEFAULT_POLICY_PRIORITY,
        ..Default::default()
    })?;
    transaction.put(TacacsPolicy {
        name: DEFAULT_POLICY_NAME.into(),
        priority: DEFAULT_POLICY_PRIORITY,
        ..Default::default()
    })?;
    Ok(())
}
