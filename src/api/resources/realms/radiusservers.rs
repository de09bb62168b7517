//! `/radiusservers/`.

use crate::api::resource::{
    BoolField, EXACT, ListField, NumberField, OutboundSecrets, Resource, SecretField, TextRules,
    UriReference, at,
};
use crate::model::{PermissionArea, RadiusServer, contact};
use crate::provision::realms;
use crate::provision::realms::directory;

pub fn declare() -> Resource<RadiusServer> {
    let about = "Other RADIUS servers, which check the passwords of a realm.";
    let mut r = Resource::<RadiusServer>::new(
        "radiusservers",
        PermissionArea::Realms,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    let (host, port) = (
        || TextRules::with_max_chars(253).with_validator(contact::validate_host),
        || NumberField(1, u16::MAX),
    );
    r.field("name", TextRules::with_max_chars(255), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field("address", host(), "Its name or address.").stored_at(at!(address)).required();
    r.field("port", port(), "Its UDP port.").stored_at(at!(port));
    r.field("secret", SecretField(TextRules::with_max_chars(128)), "The shared secret.")
        .setter(|d, secret| d.record.secret = secret)
        .required();
    r.field("secondary_address", host(), "Tried if the first is silent.")
        .stored_at(at!(secondary_address));
    r.field("secondary_port", port(), "Its UDP port.").stored_at(at!(secondary_port));
    r.field("secondary_secret", SecretField(TextRules::with_max_chars(128)), "If it differs.")
        .setter(|d, secret| d.record.secondary_secret = secret);
    r.field(
        "timeout_seconds",
        NumberField(1, 60),
        "For each server. The request is sent again half way.",
    )
    .stored_at(at!(timeout_seconds));
    r.field("require_message_authenticator", BoolField, "Replies without one are ignored.")
        .stored_at(at!(require_message_authenticator));
    r.field(
        "groups",
        ListField(UriReference::to("usergroups"), 100),
        "All of its users are in these.",
    )
    .stored_at(at!(groups));
    r.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["address", "port", "secondary_address", "secondary_port"],
        secrets: |server| {
            vec![("secret", &server.secret), ("secondary_secret", &server.secondary_secret)]
        },
    });
    r.save = |w, draft| directory::save_radius_server(w.transaction, draft.record);
    r.delete = |w, server| realms::delete_remote_server(w.transaction, server);
    r
}
