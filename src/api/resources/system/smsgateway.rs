//! `/smsgateway/`: the HTTP service through which Postern sends SMS messages.

use crate::api::resource::{
    ChoiceField, Nullable, NumberField, OutboundSecrets, Resource, SecretField, TextRules,
    UriReference, at,
};
use crate::model::{PermissionArea, SmsEncoding, SmsGateway};
use crate::provision::system::messaging;

const ENCODINGS: ChoiceField<SmsEncoding> = ChoiceField::new(&[
    ("json", SmsEncoding::Json),
    ("form", SmsEncoding::Form),
    ("query", SmsEncoding::Query),
]);

pub fn declare() -> Resource<SmsGateway> {
    let mut resource = Resource::<SmsGateway>::singleton(
        "smsgateway",
        PermissionArea::Services,
        "The HTTP service that sends SMS messages.",
    );
    resource
        .field(
            "url",
            TextRules::with_max_chars(2048),
            "The gateway's URL. In it, {to} stands for the phone number, {digits} for the number \
            without its +, {message} for the text and {secret} for the secret.",
        )
        .stored_at(at!(url));
    resource
        .field(
            "encoding",
            ENCODINGS,
            "Choose json or form to send a POST with that kind of body, or query to send a GET.",
        )
        .stored_at(at!(encoding));
    resource
        .field(
            "body",
            TextRules::with_max_chars(4096).multiline(),
            "The request's body, with the same placeholders as the URL. By default it has two \
            fields, named to and message.",
        )
        .stored_at(at!(body));
    resource
        .field(
            "secret",
            SecretField(TextRules::with_max_chars(1024)),
            "The value that replaces {secret}, such as an API key.",
        )
        .setter(|draft, secret| draft.record.secret = secret);
    resource
        .field(
            "authorization",
            SecretField(TextRules::with_max_chars(4096)),
            "The Authorization header to send to the gateway.",
        )
        .setter(|draft, header| draft.record.authorization = header);
    resource
        .field(
            "certificate_authority",
            Nullable(UriReference::to("trustedcas")),
            "The CA that must have issued the gateway's certificate. If this is null, the \
            system's CAs are used.",
        )
        .stored_at(at!(trusted_ca));
    resource
        .field(
            "quota",
            Nullable(NumberField(0, SmsGateway::UNLIMITED)),
            "How many messages may be sent in total. If this is null, there is no limit.",
        )
        .stored_at(at!(quota));
    resource.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["url", "body", "certificate_authority"],
        secrets: |gateway| {
            vec![("secret", &gateway.secret), ("authorization", &gateway.authorization)]
        },
    });
    resource.save = |writer, draft| messaging::save_sms_gateway(writer.transaction, draft.record);
    resource
}
