//! `/smsgateway/`.

use crate::api::resource::{
    ChoiceField, Nullable, NumberField, OutboundSecrets, Resource, SecretField, TextRules,
    UriReference, at,
};
use crate::model::{PermissionArea, SmsEncoding, SmsGateway};
use crate::provision::system::messaging;

pub fn declare() -> Resource<SmsGateway> {
    let encodings = ChoiceField::new(&[
        ("json", SmsEncoding::Json),
        ("form", SmsEncoding::Form),
        ("query", SmsEncoding::Query),
    ]);
    let mut r = Resource::<SmsGateway>::singleton(
        "smsgateway",
        PermissionArea::Services,
        "The HTTP service that sends SMS.",
    );
    r.field(
        "url",
        TextRules::with_max_chars(2048),
        "It may hold {to}, {digits}, {message} and {secret}.",
    )
    .stored_at(at!(url));
    r.field("encoding", encodings, "A POST of JSON or of a form, or a GET.")
        .stored_at(at!(encoding));
    r.field(
        "body",
        TextRules::with_max_chars(4096).multiline(),
        "With the same placeholders; by default to and message.",
    )
    .stored_at(at!(body));
    r.field("secret", SecretField(TextRules::with_max_chars(1024)), "Stands for {secret}.")
        .setter(|d, secret| d.record.secret = secret);
    r.field(
        "authorization",
        SecretField(TextRules::with_max_chars(4096)),
        "The Authorization header.",
    )
    .setter(|d, header| d.record.authorization = header);
    r.field(
        "certificate_authority",
        Nullable(UriReference::to("trustedcas")),
        "In place of the system's.",
    )
    .stored_at(at!(trusted_ca));
    r.field(
        "quota",
        Nullable(NumberField(0, SmsGateway::UNLIMITED)),
        "How many may be sent in all.",
    )
    .stored_at(at!(quota));
    r.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["url", "body", "certificate_authority"],
        secrets: |gateway| {
            vec![("secret", &gateway.secret), ("authorization", &gateway.authorization)]
        },
    });
    r.save = |w, draft| messaging::save_sms_gateway(w.transaction, draft.record);
    r
}
