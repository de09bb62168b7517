//! `/securitykeys/`: lists and deletes the WebAuthn keys that users have registered in the portal.

use crate::api::resource::{Nullable, Resource, SEARCH, TextRules, TimestampField};
use crate::api::resources::users::user_fields::permission_area_and_uri;
use crate::model::{PermissionArea, Permissions, SecurityKey};
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::logins::revocation;
use crate::store::{Transaction, ValidationError};

pub fn declare() -> Resource<SecurityKey> {
    let mut resource = Resource::<SecurityKey>::new(
        "securitykeys",
        PermissionArea::Users,
        "GET",
        "GET DELETE",
        "WebAuthn security keys, which users register in the portal.",
    );
    resource
        .field("username", TextRules::with_max_chars(253), "The user who registered the key.")
        .getter_with_context(|context, key| {
            context.view.get(key.user).map(|user| user.name.clone()).unwrap_or_default()
        })
        .filterable(SEARCH);
    resource
        .field("name", TextRules::with_max_chars(64), "The name that the user gave the key.")
        .getter(|key| key.name.clone());
    resource
        .field(
            "origin",
            TextRules::with_max_chars(300),
            "The web origin at which the key was registered. It works only there.",
        )
        .getter(|key| key.credential.origin.clone());
    resource
        .field("created_at", TimestampField, "When the key was registered.")
        .getter(|key| key.created);
    resource
        .field("last_used_at", Nullable(TimestampField), "When the key was last used to log in.")
        .getter(|key| key.last_used);
    resource.delete = |writer, key| delete_key(writer.transaction, writer.caller, key);
    resource
}

/// Deletes a key and signs its user out, if `caller` may change that user.
fn delete_key(
    transaction: &mut Transaction,
    caller: &AuthenticatedAdmin,
    key: &SecurityKey,
) -> Result<(), ValidationError> {
    let user = transaction.get(key.user).cloned().unwrap_or_default();
    let (area, _) = permission_area_and_uri(&user);
    if !caller.permissions.contains(Permissions::change(area)) {
        return Err(ValidationError::forbidden("This needs permission to change the key's user."));
    }
    caller.check_may_take_over(transaction, &user)?;
    // The key may have been stolen, and whoever has it may be signed in with it.
    revocation::revoke_all_user_sessions(transaction, user.id)?;
    transaction.delete(key.id)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Id, User};
    use crate::provision::test_support::ExpectedResult::{Accepted, Forbidden};
    use crate::provision::test_support::{NOW, assert_result, run_case};

    #[test]
    fn an_expiring_administrator_cannot_delete_the_key_of_a_lasting_one() {
        let cases = [("lasting", None, Accepted), ("expiring", Some(NOW.plus_days(1)), Forbidden)];
        for (name, expires_at, expected) in cases {
            run_case(name, |installation| {
                let id = installation.put(SecurityKey { user: Id::FIRST, ..Default::default() });
                let key = installation.get(id);
                let mut user: User = installation.get(Id::FIRST);
                user.expires_at = expires_at;
                let caller = AuthenticatedAdmin::new(installation.transaction, user.into());
                assert_result(name, delete_key(installation.transaction, &caller, &key), expected);
            });
        }
    }
}
