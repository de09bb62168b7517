//! `/websettings/`: settings for the administrators' console and the users' self-service portal.

use crate::api::resource::{AddressRangeField, BoolField, ListField, NumberField, Resource, at};
use crate::model::{PermissionArea, WebSettings};

pub fn declare() -> Resource<WebSettings> {
    let mut resource = Resource::<WebSettings>::singleton(
        "websettings",
        PermissionArea::System,
        "Settings for the console and the self-service portal.",
    );
    resource
        .field(
            "idle_minutes",
            NumberField(1, 720),
            "Sign a browser out after this many minutes without activity.",
        )
        .stored_at(at!(idle_minutes));
    resource.field("portal", BoolField, "Let users sign in to the portal.").stored_at(at!(portal));
    resource
        .field("password_recovery", BoolField, "Let users ask for a link that sets a new password.")
        .stored_at(at!(password_recovery));
    resource
        .field(
            "first_token",
            BoolField,
            "Let a user who has no second factor enrol a token or security key with only their \
            password.",
        )
        .stored_at(at!(allow_self_enrolment));
    resource
        .field(
            "trusted_proxies",
            ListField(AddressRangeField(128), 100),
            "The portal and OAuth trust the X-Forwarded-For header from these reverse proxies.",
        )
        .stored_at(at!(trusted_proxies));
    resource
}
