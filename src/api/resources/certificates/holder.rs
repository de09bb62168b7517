//! Converts between a certificate's holder and the `username` and `realm` fields that name them.
//! Certificates and SCEP requests both have these fields.

use crate::auth::ResolvedUser;
use crate::model::{Id, Realm, User, normalize_username};
use crate::store::{Snapshot, ValidationError};

pub const REALM_HELP: &str = "The user's realm. Give it if the username alone is ambiguous.";

/// Finds the user with this name. If `realm_name` is empty, every realm is searched.
pub fn find_holder(
    view: &Snapshot,
    username: &str,
    realm_name: &str,
) -> Result<Id<User>, ValidationError> {
    let no_such_user = || ValidationError::for_field("username", "There is no such user.");
    let resolved = if realm_name.is_empty() {
        ResolvedUser::in_any_realm(view, username)
    } else {
        let realm = view.table::<Realm>().find_by_key(&normalize_username(realm_name));
        let realm = realm.ok_or_else(no_such_user)?;
        ResolvedUser::in_realm(view, realm.id, username).map_err(|_| no_such_user())?
    };
    resolved.account.map(|account| account.user.id).ok_or_else(no_such_user)
}

/// Returns the holder's username, or empty text if there is no holder.
pub fn holder_name(view: &Snapshot, holder: Option<Id<User>>) -> String {
    let user = holder.and_then(|id| view.get(id));
    user.map(|user| user.name.clone()).unwrap_or_default()
}
