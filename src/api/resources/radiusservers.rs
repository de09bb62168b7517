//! `/radiusservers/`.

use crate::api::resource::{
    EXACT, Flag, List, Number, Outbound, Resource, SecretText, Text, Uri, at,
};
use crate::model::{Area, RadiusServer, contact};
use crate::provision::{directory, realms};

pub fn declare() -> Resource<RadiusServer> {
    let about = "Other RADIUS servers, which check the passwords of a realm.";
    let mut r = Resource::<RadiusServer>::new(
        "radiusservers",
        Area::Realms,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    let (host, port) = (|| Text::max(253).checked(contact::host), || Number(1, u16::MAX));
    r.field("name", Text::max(255), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("address", host(), "Its name or address.").stored(at!(address)).required();
    r.field("port", port(), "Its UDP port.").stored(at!(port));
    r.field("secret", SecretText(Text::max(128)), "The shared secret.")
        .set(|d, secret| d.record.secret = secret)
        .required();
    r.field("secondary_address", host(), "Tried if the first is silent.")
        .stored(at!(secondary_address));
    r.field("secondary_port", port(), "Its UDP port.").stored(at!(secondary_port));
    r.field("secondary_secret", SecretText(Text::max(128)), "If it differs.")
        .set(|d, secret| d.record.secondary_secret = secret);
    r.field(
        "timeout_seconds",
        Number(1, 60),
        "For each server. The request is sent again half way.",
    )
    .stored(at!(timeout_seconds));
    r.field("require_message_authenticator", Flag, "Replies without one are ignored.")
        .stored(at!(require_message_authenticator));
    r.field("groups", List(Uri::to("usergroups"), 100), "All of its users are in these.")
        .stored(at!(groups));
    r.sends_secrets = Some(Outbound {
        destination: &["address", "port", "secondary_address", "secondary_port"],
        secrets: |server| {
            vec![("secret", &server.secret), ("secondary_secret", &server.secondary_secret)]
        },
    });
    r.save = |w, draft| directory::save_radius_server(w.transaction, draft.record);
    r.delete = |w, server| realms::delete_server(w.transaction, server);
    r
}
