//! `/smtpservers/`: the mail servers through which Postern sends codes and links.

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, Nullable, NumberField, OutboundSecrets, Resource, SecretField,
    TextRules, UriReference, at,
};
use crate::model::contact::{check_email, check_host};
use crate::model::{PermissionArea, SmtpServer};
use crate::provision::system::messaging;

pub fn declare() -> Resource<SmtpServer> {
    let mut resource = Resource::<SmtpServer>::new(
        "smtpservers",
        PermissionArea::Mail,
        "GET POST",
        "GET PUT PATCH DELETE",
        "The servers through which Postern sends e-mail. Only the default server is used.",
    );
    resource
        .field("name", TextRules::with_max_chars(255), "The server's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "address",
            TextRules::with_max_chars(253).with_format(check_host),
            "The server's DNS name or IP address, which must be unique.",
        )
        .stored_at(at!(address))
        .required();
    resource.field("port", NumberField(1, u16::MAX), "The server's TCP port.").stored_at(at!(port));
    resource
        .field(
            "sender_name",
            TextRules::with_max_chars(255),
            "The name in the From header of each message.",
        )
        .stored_at(at!(sender_name));
    resource
        .field(
            "sender_email",
            TextRules::with_max_chars(254).with_format(check_email),
            "The address in the From header of each message.",
        )
        .stored_at(at!(sender_email))
        .required();
    resource
        .field(
            "secure",
            ChoiceField::new(&[("none", false), ("starttls", true)]),
            "Choose starttls to encrypt the connection. Nothing is then sent unless the server's \
            certificate is valid.",
        )
        .stored_at(at!(starttls));
    resource
        .field(
            "certificate_authority",
            Nullable(UriReference::to("trustedcas")),
            "The CA that must have issued the server's certificate. If this is null, the system's \
            CAs are used.",
        )
        .stored_at(at!(trusted_ca));
    resource
        .field(
            "authentication",
            BoolField,
            "Log in to the server. Turning this off clears the stored name and password.",
        )
        .stored_at(at!(authentication));
    resource
        .field(
            "authentication_name",
            Nullable(TextRules::with_max_chars(255)),
            "The username to log in with. It is required if authentication is on.",
        )
        .getter(|server| server.authentication.then(|| server.user.clone()))
        .setter(|draft, username| draft.record.user = username.unwrap_or_default());
    resource
        .field(
            "authentication_password",
            SecretField(TextRules::with_max_chars(1024)),
            "The password to log in with. It is required if authentication is on.",
        )
        .setter(|draft, password| draft.record.password = password);
    resource
        .field(
            "default",
            BoolField,
            "Send e-mail through this server. If no server is chosen, the oldest one is used.",
        )
        .getter_with_context(|context, server| {
            context.view.default_smtp_server().is_some_and(|default| default.id == server.id)
        })
        .setter(|draft, is_default| draft.record.is_default = is_default);
    resource.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["address", "port", "secure", "certificate_authority"],
        secrets: |server| vec![("authentication_password", &server.password)],
    });
    resource.save = |writer, draft| messaging::save_smtp_server(writer.transaction, draft.record);
    resource
}
