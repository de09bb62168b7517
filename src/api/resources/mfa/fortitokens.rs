//! `/fortitokens/`: the hardware tokens and authenticator apps that generate one-time codes (OTP).

use crate::api::resource::{
    BoolField, ChoiceField, Draft, EXACT, EXACT_ANY_CASE, Nullable, NumberField, Resource,
    SecretField, TextRules, TimestampField, at,
};
use crate::crypto::Secret;
use crate::model::{Id, OtpAlgorithm, OtpKind, PermissionArea, Token, TokenFormFactor};
use crate::provision::admins;
use crate::provision::mfa::tokens;
use crate::store::{Snapshot, Transaction, ValidationError};

const FORM_FACTORS: ChoiceField<TokenFormFactor> =
    ChoiceField::new(&[("ftk", TokenFormFactor::Hardware), ("ftm", TokenFormFactor::Soft)]);

pub(super) const OTP_KINDS: ChoiceField<OtpKind> =
    ChoiceField::new(&[("totp", OtpKind::Totp), ("hotp", OtpKind::Hotp)]);

pub(super) const OTP_KIND_HELP: &str = "Codes are based on the time (TOTP) or on a counter (HOTP).";

const ALGORITHMS: ChoiceField<OtpAlgorithm> = ChoiceField::new(&[
    ("sha1", OtpAlgorithm::Sha1),
    ("sha256", OtpAlgorithm::Sha256),
    ("sha512", OtpAlgorithm::Sha512),
]);

const STATUSES: ChoiceField<AssignmentStatus> = ChoiceField::new(&[
    ("available", AssignmentStatus::Available),
    ("pending", AssignmentStatus::Pending),
    ("assigned", AssignmentStatus::Assigned),
]);

#[derive(Clone, Copy, PartialEq)]
enum AssignmentStatus {
    Available,
    /// A user has the token, but has not yet opened its activation link.
    Pending,
    Assigned,
}

/// The fields of a new token that are not stored as they are given.
#[derive(Default)]
pub struct NewTokenInput {
    base32_seed: Secret,
    /// If this is `None`, the period depends on the token's type.
    period: Option<u32>,
}

pub fn declare() -> Resource<Token, NewTokenInput> {
    let mut resource = Resource::<Token, NewTokenInput>::new(
        "fortitokens",
        PermissionArea::Tokens,
        "GET POST",
        "GET PATCH DELETE",
        "Hardware tokens and authenticator apps that generate one-time codes (OTP).",
    );
    resource
        .field("serial", TextRules::SERIAL, "The serial number must be unique, ignoring case.")
        .stored_at(at!(serial))
        .unique_key()
        .create_only()
        .filterable(EXACT_ANY_CASE);
    resource
        .field(
            "type",
            FORM_FACTORS,
            "Choose ftk for a physical device, or ftm for an app on a phone.",
        )
        .stored_at(at!(form_factor))
        .create_only()
        .filterable(EXACT);
    resource
        .field(
            "seed",
            SecretField(TextRules::with_max_chars(256)),
            "The token's secret key, in Base32. It must hold from 10 to 128 bytes.",
        )
        .setter(|draft, seed| draft.extra.base32_seed = seed)
        .required()
        .create_only();
    resource.field("kind", OTP_KINDS, OTP_KIND_HELP).stored_at(at!(kind)).create_only();
    resource
        .field("algorithm", ALGORITHMS, "The hash function that the token uses in its HMAC.")
        .stored_at(at!(algorithm))
        .create_only();
    resource
        .field("digits", NumberField(6, 8), "The number of digits in a code.")
        .stored_at(at!(digits))
        .create_only();
    resource
        .field(
            "period",
            NumberField(10, 300),
            "A TOTP code changes after this many seconds. The default is 60 for ftk and 30 for \
            ftm.",
        )
        .getter(|token| token.period)
        .setter(|draft, period| draft.extra.period = Some(period))
        .create_only();
    resource
        .field(
            "counter",
            NumberField(0, i64::MAX.cast_unsigned()),
            "The counter that an HOTP token starts from.",
        )
        .setter(|draft, counter| draft.record.initial_counter = counter)
        .create_only();
    resource
        .field(
            "status",
            STATUSES,
            "A token is available until a user is given it, and pending until they open any \
            activation link.",
        )
        .getter_with_context(|context, token| assignment_status(context.view, token))
        .filterable(EXACT);
    resource
        .field("locked", BoolField, "A locked token cannot be used or assigned.")
        .stored_at(at!(locked));
    resource
        .field(
            "license",
            TextRules::with_max_chars(255),
            "A label for the batch that the token belongs to.",
        )
        .stored_at(at!(license))
        .filterable(EXACT);
    resource
        .field(
            "last_used_at",
            Nullable(TimestampField),
            "When a code from this token was last accepted.",
        )
        .getter(|token| token.state.lock().last_used);
    resource
        .field(
            "sub_type",
            TextRules::with_max_chars(20),
            "Only ftm tokens have this field, and its value is always default.",
        )
        .getter(|_| "default".into());
    resource.hide_field =
        |_, token, field| field == "sub_type" && token.form_factor != TokenFormFactor::Soft;
    resource.save = |writer, draft| {
        admins::check_token_change(writer.transaction, writer.caller, &draft.record)?;
        save_token(writer.transaction, draft)
    };
    resource.delete = |writer, token| tokens::delete(writer.transaction, token.id);
    resource
}

fn assignment_status(view: &Snapshot, token: &Token) -> AssignmentStatus {
    if view.token_holder(token.id).is_none() {
        AssignmentStatus::Available
    } else if token.activation_deadline.is_some() {
        AssignmentStatus::Pending
    } else {
        AssignmentStatus::Assigned
    }
}

fn save_token(
    transaction: &mut Transaction,
    draft: Draft<Token, NewTokenInput>,
) -> Result<Id<Token>, ValidationError> {
    if !draft.record.id.is_new() {
        return transaction.put(draft.record);
    }
    let seed = tokens::parse_seed(&draft.extra.base32_seed)?;
    tokens::create(transaction, Token { seed, ..draft.record }, draft.extra.period)
}
