//! `/radiusclients/`.

use crate::api::resource::{Address, EXACT, Flag, Number, Resource, SecretText, Text, at};
use crate::model::Area;
use crate::model::RadiusClient;
use crate::provision::devices;

pub fn declare() -> Resource<RadiusClient> {
    let about = "Devices that may send RADIUS requests.";
    let mut r = Resource::<RadiusClient>::new(
        "radiusclients",
        Area::RadiusClients,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(32), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("address", Address(128), "A host, a subnet or a range; the smallest that fits wins.")
        .stored(at!(address))
        .required();
    r.field("secret", SecretText(Text::max(63)), "The shared secret.")
        .set(|d, secret| d.record.secret = secret)
        .required();
    r.field("require_message_authenticator", Flag, "Requests without one are dropped.")
        .stored(at!(require_message_authenticator));
    r.field("accounting_usage", Flag, "Usage profiles apply to its sessions.")
        .stored(at!(accounting_usage));
    r.field("disconnect", Flag, "It takes Disconnect-Request and CoA-Request.")
        .stored(at!(disconnect));
    r.field("disconnect_port", Number(1, u16::MAX), "Its UDP port for them.")
        .stored(at!(disconnect_port));
    r.field(
        "stale_session_seconds",
        Number(60, u32::MAX),
        "A session with no record for this long is closed.",
    )
    .stored(at!(stale_session_seconds));
    r.field(
        "count_bursts_once",
        Flag,
        "A wrong password that it tries by several methods is one failure.",
    )
    .stored(at!(count_bursts_once));
    super::clients::certificate(&mut r, at!(certificate));
    r.save = |w, draft| devices::save_client(w.transaction, draft.record);
    r
}
