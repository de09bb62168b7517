//! `/securitykeys/`.

use crate::api::resource::{Nullable, Resource, SEARCH, TextRules, TimestampField};
use crate::api::resources::users::user_fields::user_resource;
use crate::model::{PermissionArea, Permissions, SecurityKey};
use crate::provision::{admins, oauth};
use crate::store::ValidationError;

pub fn declare() -> Resource<SecurityKey> {
    let about = "WebAuthn keys, which users register in the portal.";
    let mut r = Resource::<SecurityKey>::new(
        "securitykeys",
        PermissionArea::Users,
        "GET",
        "GET DELETE",
        about,
    );
    r.field("username", TextRules::with_max_chars(253), "Whose it is.")
        .getter_with_context(|scope, key| {
            scope.view.get(key.user).map(|own| own.name.clone()).unwrap_or_default()
        })
        .filterable(SEARCH);
    r.field("name", TextRules::with_max_chars(64), "As its user calls it.")
        .getter(|key| key.name.clone());
    r.field("origin", TextRules::with_max_chars(300), "Where it works.")
        .getter(|key| key.credential.origin.clone());
    r.field("created_at", TimestampField, "When it was registered.").getter(|key| key.created);
    r.field("last_used_at", Nullable(TimestampField), "Its last login.")
        .getter(|key| key.last_used);
    r.delete = |w, key| {
        let user = w.transaction.get(key.user).cloned().unwrap_or_default();
        if !w.caller.permissions.contains(Permissions::change(user_resource(&user).0)) {
            return Err(ValidationError::forbidden(
                "This needs permission to change the key's user.",
            ));
        }
        admins::check_may_act_as(w.transaction, w.caller, &user)?;
        // Whoever has the key may be signed in with it.
        oauth::revoke_all_user_sessions(w.transaction, user.id)?;
        w.transaction.delete(key.id)
    };
    r
}
