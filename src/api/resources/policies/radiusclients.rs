//! `/radiusclients/`.

use crate::api::resource::{
    AddressRangeField, BoolField, EXACT, NumberField, Resource, SecretField, TextRules, at,
};
use crate::model::PermissionArea;
use crate::model::RadiusClient;
use crate::provision::policies::devices;

pub fn declare() -> Resource<RadiusClient> {
    let about = "Devices that may send RADIUS requests.";
    let mut r = Resource::<RadiusClient>::new(
        "radiusclients",
        PermissionArea::RadiusClients,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(32), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field(
        "address",
        AddressRangeField(128),
        "A host, a subnet or a range; the smallest that fits wins.",
    )
    .stored_at(at!(address))
    .required();
    r.field("secret", SecretField(TextRules::with_max_chars(63)), "The shared secret.")
        .setter(|d, secret| d.record.secret = secret)
        .required();
    r.field("require_message_authenticator", BoolField, "Requests without one are dropped.")
        .stored_at(at!(require_message_authenticator));
    r.field("accounting_usage", BoolField, "Usage profiles apply to its sessions.")
        .stored_at(at!(accounting_usage));
    r.field("disconnect", BoolField, "It takes Disconnect-Request and CoA-Request.")
        .stored_at(at!(disconnect));
    r.field("disconnect_port", NumberField(1, u16::MAX), "Its UDP port for them.")
        .stored_at(at!(disconnect_port));
    r.field(
        "stale_session_seconds",
        NumberField(60, u32::MAX),
        "A session with no record for this long is closed.",
    )
    .stored_at(at!(stale_session_seconds));
    r.field(
        "count_bursts_once",
        BoolField,
        "A wrong password that it tries by several methods is one failure.",
    )
    .stored_at(at!(count_bursts_once));
    crate::api::resources::policies::client_fields::certificate(&mut r, at!(certificate));
    r.save = |w, draft| devices::save_client(w.transaction, draft.record, w.context.now);
    r
}
