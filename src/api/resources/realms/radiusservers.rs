//! Declares `/radiusservers/`: the upstream RADIUS servers to which Postern passes passwords.

use crate::api::resource::{
    BoolField, EXACT, ListField, NumberField, OutboundSecrets, Resource, SecretField, TextRules,
    UriReference, at,
};
use crate::model::{PermissionArea, RadiusServer, RemoteServer, contact};
use crate::provision::realms::{self, directory, server_groups};

const HOST: TextRules = TextRules::with_max_chars(253).with_format(contact::check_host);
const PORT: NumberField<u16> = NumberField(1, u16::MAX);
const SHARED_SECRET: SecretField = SecretField(TextRules::with_max_chars(128));

pub fn declare() -> Resource<RadiusServer> {
    let mut resource = Resource::<RadiusServer>::new(
        "radiusservers",
        PermissionArea::Realms,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Other RADIUS servers, which check the passwords of a realm.",
    );
    resource
        .field("name", TextRules::with_max_chars(255), "The server's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field("address", HOST, "The server's DNS name or IP address.")
        .stored_at(at!(address))
        .required();
    resource.field("port", PORT, "The server's UDP port.").stored_at(at!(port));
    resource
        .field("secret", SHARED_SECRET, "The secret that Postern shares with the server.")
        .setter(|draft, secret| draft.record.secret = secret)
        .required();
    resource
        .field(
            "secondary_address",
            HOST,
            "A second server, which is tried if the first does not answer.",
        )
        .stored_at(at!(secondary_address));
    resource
        .field("secondary_port", PORT, "The second server's UDP port.")
        .stored_at(at!(secondary_port));
    resource
        .field(
            "secondary_secret",
            SHARED_SECRET,
            "The second server's shared secret, if it differs from the first's.",
        )
        .setter(|draft, secret| draft.record.secondary_secret = secret);
    resource
        .field(
            "timeout_seconds",
            NumberField(1, 60),
            "The time to wait for each server. The request is sent again after half of this time.",
        )
        .stored_at(at!(timeout_seconds));
    resource
        .field(
            "require_message_authenticator",
            BoolField,
            "Ignore replies that have no Message-Authenticator attribute.",
        )
        .stored_at(at!(require_message_authenticator));
    resource
        .field(
            "groups",
            ListField(UriReference::to("usergroups"), 100),
            "Every user of this server is put in these Postern groups. Changing them needs \
             change_usergroups.",
        )
        .stored_at(at!(groups));

    resource.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["address", "port", "secondary_address", "secondary_port"],
        secrets: |server| {
            vec![("secret", &server.secret), ("secondary_secret", &server.secondary_secret)]
        },
    });
    resource.save = |writer, draft| {
        server_groups::check_radius_server(
            writer.transaction,
            writer.caller.permissions,
            &draft.record,
        )?;
        directory::save_radius_server(writer.transaction, draft.record)
    };
    resource.delete = |writer, server| {
        realms::delete_remote_server(
            writer.transaction,
            RemoteServer::Radius(server.id),
            writer.context.now,
        )
    };
    resource
}
