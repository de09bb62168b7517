//! `/websettings/`.

use crate::api::resource::{AddressRangeField, BoolField, ListField, NumberField, Resource, at};
use crate::model::{PermissionArea, WebSettings};

pub fn declare() -> Resource<WebSettings> {
    let about = "How the console and the self-service portal behave.";
    let mut r = Resource::<WebSettings>::singleton("websettings", PermissionArea::System, about);
    r.field("idle_minutes", NumberField(1, 720), "A session that is unused for this long ends.")
        .stored_at(at!(idle_minutes));
    r.field("portal", BoolField, "Users may sign in to the portal.").stored_at(at!(portal));
    r.field("password_recovery", BoolField, "Users may ask for a link that sets a new password.")
        .stored_at(at!(password_recovery));
    r.field("first_token", BoolField, "A password alone is enough to enrol a first token or key.")
        .stored_at(at!(allow_self_enrolment));
    r.field(
        "trusted_proxies",
        ListField(AddressRangeField(128), 100),
        "Whose X-Forwarded-For the portal and OAuth believe.",
    )
    .stored_at(at!(trusted_proxies));
    r
}
