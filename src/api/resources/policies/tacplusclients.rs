//! `/tacplusclients/`.

use crate::api::resource::{AddressRangeField, EXACT, Resource, SecretField, TextRules, at};
use crate::model::PermissionArea;
use crate::model::TacacsClient;
use crate::provision::policies::devices;

pub fn declare() -> Resource<TacacsClient> {
    let about = "Devices that may send TACACS+ requests.";
    let mut r = Resource::<TacacsClient>::new(
        "tacplusclients",
        PermissionArea::TacacsClients,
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
        AddressRangeField(47),
        "A host, a subnet or a range; the smallest that fits wins.",
    )
    .stored_at(at!(address))
    .required();
    r.field(
        "secret",
        SecretField(TextRules::with_max_chars(63)),
        "The shared secret. TLS does not use it.",
    )
    .setter(|d, secret| d.record.secret = secret)
    .required();
    crate::api::resources::policies::client_fields::certificate(&mut r, at!(certificate));
    r.save = |w, draft| devices::save_client(w.transaction, draft.record, w.context.now);
    r
}
