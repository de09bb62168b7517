//! `/smtpservers/`.

use crate::api::resource::{
    Choice, EXACT, Flag, Nullable, Number, Outbound, Resource, SecretText, Text, Uri, at,
};
use crate::model::{Area, SmtpServer, contact};
use crate::provision::messaging;

pub fn declare() -> Resource<SmtpServer> {
    let about = "Servers that take Postern's mail. Only the default one is used.";
    let mut r = Resource::<SmtpServer>::new(
        "smtpservers",
        Area::Mail,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(255), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("address", Text::max(253).checked(contact::host), "Unique.")
        .stored(at!(address))
        .required();
    r.field("port", Number(1, u16::MAX), "Its TCP port.").stored(at!(port));
    r.field("sender_name", Text::max(255), "For From.").stored(at!(sender_name));
    r.field("sender_email", Text::max(254).checked(contact::email), "For From.")
        .stored(at!(sender_email))
        .required();
    let secure = Choice::of(&[("none", false), ("starttls", true)]);
    r.field("secure", secure, "With starttls, nothing is sent unless the certificate is good.")
        .stored(at!(starttls));
    r.field("certificate_authority", Nullable(Uri::to("trustedcas")), "In place of the system's.")
        .stored(at!(authority));
    r.field("authentication", Flag, "False clears the name and password.")
        .stored(at!(authentication));
    r.field("authentication_name", Nullable(Text::max(255)), "Required with authentication.")
        .get(|server| server.authentication.then(|| server.user.clone()))
        .set(|d, name| d.record.user = name.unwrap_or_default());
    r.field(
        "authentication_password",
        SecretText(Text::max(1024)),
        "Required with authentication.",
    )
    .set(|d, password| d.record.password = password);
    r.field("default", Flag, "If none is set so, the oldest is.")
        .join(|scope, server| {
            scope.view.default_smtp_server().is_some_and(|found| found.id == server.id)
        })
        .set(|d, chosen| d.record.chosen = chosen);
    r.sends_secrets = Some(Outbound {
        destination: &["address", "port", "secure", "certificate_authority"],
        secrets: |server| vec![("authentication_password", &server.password)],
    });
    r.save = |w, draft| messaging::save_smtp_server(w.transaction, draft.record);
    r
}
