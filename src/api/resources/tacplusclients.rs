//! `/tacplusclients/`.

use crate::api::resource::{Address, EXACT, Resource, SecretText, Text, at};
use crate::model::Area;
use crate::model::TacacsClient;
use crate::provision::devices;

pub fn declare() -> Resource<TacacsClient> {
    let about = "Devices that may send TACACS+ requests.";
    let mut r = Resource::<TacacsClient>::new(
        "tacplusclients",
        Area::TacacsClients,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(32), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("address", Address(47), "A host, a subnet or a range; the smallest that fits wins.")
        .stored(at!(address))
        .required();
    r.field("secret", SecretText(Text::max(63)), "The shared secret. TLS does not use it.")
        .set(|d, secret| d.record.secret = secret)
        .required();
    super::clients::certificate(&mut r, at!(certificate));
    r.save = |w, draft| devices::save_client(w.transaction, draft.record);
    r
}
