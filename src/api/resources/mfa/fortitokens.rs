//! `/fortitokens/`: hardware and soft tokens.

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, EXACT_ANY_CASE, Nullable, NumberField, Resource, SecretField,
    TextRules, TimestampField, at,
};
use crate::crypto::Secret;
use crate::model::PermissionArea;
use crate::model::{OtpAlgorithm, OtpKind, Token, TokenFormFactor};
use crate::provision::mfa::tokens;

const TYPES: &[(&str, TokenFormFactor)] =
    &[("ftk", TokenFormFactor::Hardware), ("ftm", TokenFormFactor::Soft)];

pub const KINDS: ChoiceField<OtpKind> =
    ChoiceField::new(&[("totp", OtpKind::Totp), ("hotp", OtpKind::Hotp)]);

/// The seed as text, and the period if one was given.
type Extra = (Secret, Option<u32>);

pub fn declare() -> Resource<Token, Extra> {
    let algorithms = ChoiceField::new(&[
        ("sha1", OtpAlgorithm::Sha1),
        ("sha256", OtpAlgorithm::Sha256),
        ("sha512", OtpAlgorithm::Sha512),
    ]);
    let statuses = ChoiceField::new(&[
        ("available", None),
        ("pending", Some(false)),
        ("assigned", Some(true)),
    ]);

    let mut r = Resource::<Token, Extra>::new(
        "fortitokens",
        PermissionArea::Tokens,
        "GET POST",
        "GET PATCH DELETE",
        "One-time-code tokens.",
    );
    r.field("serial", TextRules::SERIAL, "Unique in any case.")
        .stored_at(at!(serial))
        .unique_key()
        .create_only()
        .filterable(EXACT_ANY_CASE);
    r.field("type", ChoiceField::new(TYPES), "ftk is hardware, and ftm an app.")
        .stored_at(at!(form_factor))
        .create_only()
        .filterable(EXACT);
    r.field("seed", SecretField(TextRules::with_max_chars(256)), "Base32, of 10 to 128 bytes.")
        .setter(|d, seed| d.extra.0 = seed)
        .required()
        .create_only();
    r.field("kind", KINDS, "By time or by counter.").stored_at(at!(kind)).create_only();
    r.field("algorithm", algorithms, "The HMAC's hash.").stored_at(at!(algorithm)).create_only();
    r.field("digits", NumberField(6, 8), "The length of a code.")
        .stored_at(at!(digits))
        .create_only();
    r.field(
        "period",
        NumberField(10, 300),
        "Seconds in a step: by default 60 for ftk and 30 for ftm.",
    )
    .getter(|token| token.period)
    .setter(|d, period| d.extra.1 = Some(period))
    .create_only();
    r.field("counter", NumberField(0, i64::MAX.cast_unsigned()), "The first HOTP counter.")
        .setter(|d, counter| d.record.counter = counter)
        .create_only();
    r.field("status", statuses, "Pending until its holder has opened the activation link.")
        .getter_with_context(|scope, token| {
            scope.view.token_holder(token.id).map(|_| token.pending_until.is_none())
        })
        .filterable(EXACT);
    r.field("locked", BoolField, "A locked token can be neither used nor assigned.")
        .stored_at(at!(locked));
    r.field("license", TextRules::with_max_chars(255), "A label for a batch of tokens.")
        .stored_at(at!(license))
        .filterable(EXACT);
    r.field("last_used_at", Nullable(TimestampField), "When a code was last accepted.")
        .getter(|token| token.state.lock().last_used);
    r.field("sub_type", TextRules::with_max_chars(20), "For ftm only: default.")
        .getter(|_| "default".into());
    r.hide_field =
        |_, token, name| name == "sub_type" && token.form_factor != TokenFormFactor::Soft;
    r.save = |w, draft| match draft.record.id.is_new() {
        true => {
            let token = Token { seed: tokens::parse_seed(&draft.extra.0)?, ..draft.record };
            tokens::create(w.transaction, token, draft.extra.1)
        }
        false => w.transaction.put(draft.record),
    };
    r.delete = |w, token| tokens::delete(w.transaction, token.id);
    r
}
