//! `/radiusclients/`: the switches, access points and VPN gateways that may send RADIUS requests.

use super::client_fields::{ADDRESS_HELP, add_certificate_fields};
use crate::api::resource::{
    AddressRangeField, BoolField, EXACT, NumberField, Resource, SecretField, TextRules, at,
};
use crate::model::{PermissionArea, RadiusClient};
use crate::provision::policies::clients;

pub fn declare() -> Resource<RadiusClient> {
    let mut resource = Resource::<RadiusClient>::new(
        "radiusclients",
        PermissionArea::RadiusClients,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Devices that may send RADIUS requests.",
    );
    resource
        .field("name", TextRules::with_max_chars(32), "The client's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field("address", AddressRangeField(128), ADDRESS_HELP)
        .stored_at(at!(address))
        .required();
    resource
        .field(
            "secret",
            SecretField(TextRules::with_max_chars(63)),
            "The RADIUS shared secret. Set the same secret on the device.",
        )
        .setter(|draft, secret| draft.record.secret = secret)
        .required();
    resource
        .field(
            "require_message_authenticator",
            BoolField,
            "Drop requests that have no Message-Authenticator attribute.",
        )
        .stored_at(at!(require_message_authenticator));
    resource
        .field("accounting_usage", BoolField, "Apply usage profiles to this device's sessions.")
        .stored_at(at!(accounting_usage));
    resource
        .field(
            "disconnect",
            BoolField,
            "Let Postern send Disconnect and CoA requests to the device.",
        )
        .stored_at(at!(disconnect));
    resource
        .field(
            "disconnect_port",
            NumberField(1, u16::MAX),
            "The UDP port on which the device takes Disconnect and CoA requests.",
        )
        .stored_at(at!(disconnect_port));
    resource
        .field(
            "stale_session_seconds",
            NumberField(60, u32::MAX),
            "Close a session after this many seconds without an accounting record.",
        )
        .stored_at(at!(stale_session_seconds));
    resource
        .field(
            "count_bursts_once",
            BoolField,
            "Count only one failed login when the device tries the same wrong password by several \
            methods in turn.",
        )
        .stored_at(at!(count_bursts_once));
    add_certificate_fields(&mut resource, at!(certificate));
    resource.save =
        |writer, draft| clients::save_client(writer.transaction, draft.record, writer.context.now);
    resource
}
