//! `/smsgateway/`.

use crate::api::resource::{
    Choice, Nullable, Number, Outbound, Resource, SecretText, Text, Uri, at,
};
use crate::model::{Area, SmsEncoding, SmsGateway};
use crate::provision::messaging;

pub fn declare() -> Resource<SmsGateway> {
    let encodings = Choice::of(&[
        ("json", SmsEncoding::Json),
        ("form", SmsEncoding::Form),
        ("query", SmsEncoding::Query),
    ]);
    let mut r = Resource::<SmsGateway>::singleton(
        "smsgateway",
        Area::Services,
        "The HTTP service that sends SMS.",
    );
    r.field("url", Text::max(2048), "It may hold {to}, {digits}, {message} and {secret}.")
        .stored(at!(url));
    r.field("encoding", encodings, "A POST of JSON or of a form, or a GET.").stored(at!(encoding));
    r.field(
        "body",
        Text::max(4096).multiline(),
        "With the same placeholders; by default to and message.",
    )
    .stored(at!(body));
    r.field("secret", SecretText(Text::max(1024)), "Stands for {secret}.")
        .set(|d, secret| d.record.secret = secret);
    r.field("authorization", SecretText(Text::max(4096)), "The Authorization header.")
        .set(|d, header| d.record.authorization = header);
    r.field("certificate_authority", Nullable(Uri::to("trustedcas")), "In place of the system's.")
        .stored(at!(authority));
    r.field("quota", Nullable(Number(0, SmsGateway::UNLIMITED)), "How many may be sent in all.")
        .stored(at!(quota));
    r.sends_secrets = Some(Outbound {
        destination: &["url", "body", "certificate_authority"],
        secrets: |gateway| {
            vec![("secret", &gateway.secret), ("authorization", &gateway.authorization)]
        },
    });
    r.save = |w, draft| messaging::save_gateway(w.transaction, draft.record);
    r
}
