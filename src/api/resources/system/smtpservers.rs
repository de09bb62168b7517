//! `/smtpservers/`.

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, Nullable, NumberField, OutboundSecrets, Resource, SecretField,
    TextRules, UriReference, at,
};
use crate::model::{PermissionArea, SmtpServer, contact};
use crate::provision::system::messaging;

pub fn declare() -> Resource<SmtpServer> {
    let about = "Servers that take Postern's mail. Only the default one is used.";
    let mut r = Resource::<SmtpServer>::new(
        "smtpservers",
        PermissionArea::Mail,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(255), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field(
        "address",
        TextRules::with_max_chars(253).with_validator(contact::validate_host),
        "Unique.",
    )
    .stored_at(at!(address))
    .required();
    r.field("port", NumberField(1, u16::MAX), "Its TCP port.").stored_at(at!(port));
    r.field("sender_name", TextRules::with_max_chars(255), "For From.").stored_at(at!(sender_name));
    r.field(
        "sender_email",
        TextRules::with_max_chars(254).with_validator(contact::validate_email),
        "For From.",
    )
    .stored_at(at!(sender_email))
    .required();
    let secure = ChoiceField::new(&[("none", false), ("starttls", true)]);
    r.field("secure", secure, "With starttls, nothing is sent unless the certificate is good.")
        .stored_at(at!(starttls));
    r.field(
        "certificate_authority",
        Nullable(UriReference::to("trustedcas")),
        "In place of the system's.",
    )
    .stored_at(at!(trusted_ca));
    r.field("authentication", BoolField, "False clears the name and password.")
        .stored_at(at!(authentication));
    r.field(
        "authentication_name",
        Nullable(TextRules::with_max_chars(255)),
        "Required with authentication.",
    )
    .getter(|server| server.authentication.then(|| server.user.clone()))
    .setter(|d, name| d.record.user = name.unwrap_or_default());
    r.field(
        "authentication_password",
        SecretField(TextRules::with_max_chars(1024)),
        "Required with authentication.",
    )
    .setter(|d, password| d.record.password = password);
    r.field("default", BoolField, "If none is set so, the oldest is.")
        .getter_with_context(|scope, server| {
            scope.view.default_smtp_server().is_some_and(|found| found.id == server.id)
        })
        .setter(|d, chosen| d.record.is_default = chosen);
    r.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["address", "port", "secure", "certificate_authority"],
        secrets: |server| vec![("authentication_password", &server.password)],
    });
    r.save = |w, draft| messaging::save_smtp_server(w.transaction, draft.record);
    r
}
