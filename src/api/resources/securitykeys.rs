//! `/securitykeys/`.

use super::users::user_resource;
use crate::api::resource::{Nullable, Resource, SEARCH, Text, Time};
use crate::model::{Area, Permissions, SecurityKey, WebSession};
use crate::provision::{admins, oauth};
use crate::store::Invalid;

pub fn declare() -> Resource<SecurityKey> {
    let about = "WebAuthn keys, which users register in the portal.";
    let mut r =
        Resource::<SecurityKey>::new("securitykeys", Area::Users, "GET", "GET DELETE", about);
    r.field("username", Text::max(253), "Whose it is.")
        .join(|scope, key| scope.view.get(key.user).map(|own| own.name.clone()).unwrap_or_default())
        .filter(SEARCH);
    r.field("name", Text::max(64), "As its user calls it.").get(|key| key.name.clone());
    r.field("origin", Text::max(300), "Where it works.").get(|key| key.credential.origin.clone());
    r.field("created_at", Time, "When it was registered.").get(|key| key.created);
    r.field("last_used_at", Nullable(Time), "Its last login.").get(|key| key.last_used);
    r.delete = |w, key| {
        let user = w.transaction.get(key.user).cloned().unwrap_or_default();
        if !w.caller.permissions.covers(Permissions::change(user_resource(&user).0)) {
            return Err(Invalid::forbidden("This needs permission to change the key's user."));
        }
        admins::check_may_act_as(w.transaction, w.caller, &user)?;
        // Whoever has the key may be signed in with it.
        oauth::delete_own::<WebSession>(w.transaction, user.id, |_| true)?;
        oauth::end_own(w.transaction, user.id)?;
        w.transaction.delete(key.id)
    };
    r
}
