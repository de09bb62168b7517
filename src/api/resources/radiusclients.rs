//! `/radiusclients/`.

use crate::api::resource::{Address, EXACT, Flag, Resource, SecretText, Text, at};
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
    r.field("accounting_usage", Flag, "Kept only for compatibility.").stored(at!(accounting_usage));
    r.field("disconnect", Flag, "Kept only for compatibility.").stored(at!(disconnect));
    r.save = |w, draft| devices::save_client(w.transaction, draft.record);
    r
}
