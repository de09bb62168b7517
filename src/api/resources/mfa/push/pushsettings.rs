//! `/pushsettings/`: how the link in a push reaches its user.

use crate::api::resource::{
    ChoiceField, Nullable, NumberField, OutboundSecrets, Resource, SecretField, TextRules,
    UriReference, at,
};
use crate::model::{PermissionArea, PushMethod, PushSettings};
use crate::provision::system::messaging;

const METHODS: ChoiceField<PushMethod> = ChoiceField::new(&[
    ("off", PushMethod::Off),
    ("webhook", PushMethod::Webhook),
    ("email", PushMethod::Email),
]);

pub fn settings() -> Resource<PushSettings> {
    let mut resource = Resource::<PushSettings>::singleton(
        "pushsettings",
        PermissionArea::Push,
        "Settings for sending a push, with which a user who has a soft token approves a login.",
    );
    resource
        .field("method", METHODS, "Choose how the approval link is sent to the user.")
        .stored_at(at!(method));
    resource
        .field(
            "url",
            TextRules::with_max_chars(2048),
            "The URL of the webhook. It must contain {topic} or {username}, which stands for the \
            user.",
        )
        .stored_at(at!(url));
    resource
        .field(
            "authorization",
            SecretField(TextRules::with_max_chars(4096)),
            "The Authorization header to send to the webhook.",
        )
        .setter(|draft, header| draft.record.authorization = header);
    resource
        .field(
            "certificate_authority",
            Nullable(UriReference::to("trustedcas")),
            "The CA that must have issued the webhook's certificate. If this is null, the \
            system's CAs are used.",
        )
        .stored_at(at!(trusted_ca));
    resource
        .field("timeout_seconds", NumberField(1, 110), "How long a user has to answer a push.")
        .stored_at(at!(timeout_seconds));
    resource.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["url", "certificate_authority"],
        secrets: |settings| vec![("authorization", &settings.authorization)],
    });
    resource.save = |writer, draft| messaging::save_push_settings(writer.transaction, draft.record);
    resource
}
