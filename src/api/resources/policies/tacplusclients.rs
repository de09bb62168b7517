//! `/tacplusclients/`: the routers and switches that may send TACACS+ requests.

use super::client_fields::{ADDRESS_HELP, add_certificate_fields};
use crate::api::resource::{AddressRangeField, EXACT, Resource, SecretField, TextRules, at};
use crate::model::{PermissionArea, TacacsClient};
use crate::provision::policies::clients;

pub fn declare() -> Resource<TacacsClient> {
    let mut resource = Resource::<TacacsClient>::new(
        "tacplusclients",
        PermissionArea::TacacsClients,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Devices that may send TACACS+ requests.",
    );
    resource
        .field("name", TextRules::with_max_chars(32), "The client's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field("address", AddressRangeField(47), ADDRESS_HELP)
        .stored_at(at!(address))
        .required();
    resource
        .field(
            "secret",
            SecretField(TextRules::with_max_chars(63)),
            "The TACACS+ shared secret. Set the same secret on the device. Connections over TLS \
            do not use it.",
        )
        .setter(|draft, secret| draft.record.secret = secret)
        .required();
    add_certificate_fields(&mut resource, at!(certificate));
    resource.save =
        |writer, draft| clients::save_client(writer.transaction, draft.record, writer.context.now);
    resource
}
