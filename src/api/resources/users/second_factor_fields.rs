//! The fields that set up a user's MFA: tokens, codes by e-mail or SMS, push and security keys.
//!
//! In these fields, `ftk` means a hardware token and `ftm` a soft token in a phone app.

use std::sync::Arc;

use crate::api::resource::{
    BoolField, ChoiceField, Draft, EXACT, EXACT_ANY_CASE, FieldContext, FieldSet, Nullable,
    SecretField, TextRules, at,
};
use crate::crypto::Secret;
use crate::model::{
    CodeDelivery, DeliveryChannel, SecondFactorKind, Token, TokenFormFactor, User,
    normalize_username,
};
use crate::provision::users::UserChange;
use crate::store::Snapshot;

const TOKEN_TYPE: ChoiceField<SecondFactorKind> = ChoiceField::new(&[
    ("ftk", SecondFactorKind::Token(TokenFormFactor::Hardware)),
    ("ftm", SecondFactorKind::Token(TokenFormFactor::Soft)),
    ("email", SecondFactorKind::SentCode(CodeDelivery::Email)),
    ("sms", SecondFactorKind::SentCode(CodeDelivery::Sms)),
    ("dual", SecondFactorKind::SentCode(CodeDelivery::Dual)),
])
.with_unsupported(&[(
    "ftc",
    "Postern contacts no cloud service. Use a soft token: token_type ftm.",
)]);

const ACTIVATION_CHANNEL: ChoiceField<DeliveryChannel> =
    ChoiceField::new(&[("email", DeliveryChannel::Email), ("sms", DeliveryChannel::Sms)]);

pub fn add_to(fields: &mut FieldSet<User, UserChange>) {
    add_token_fields(fields);
    add_push_fields(fields);
    fields
        .field(
            "fido",
            BoolField,
            "The user may register security keys, and no device lets them in on a password alone.",
        )
        .stored_at(at!(fido));
}

fn add_token_fields(fields: &mut FieldSet<User, UserChange>) {
    fields
        .field("token_auth", BoolField, "The user has a second factor. Turn this off to remove it.")
        .getter(User::has_second_factor)
        .setter(|draft, enabled| draft.extra.token_auth = Some(enabled));
    fields
        .field(
            "token_type",
            Nullable(TOKEN_TYPE),
            "The source of the user's one-time codes. If you give no serial number for a token, \
             the next available one is assigned, or a new soft token is made.",
        )
        .getter_with_context(second_factor_kind)
        .setter(|draft, kind| draft.extra.token_type = Some(kind))
        .filterable(EXACT);
    fields
        .field(
            "token_serial",
            TextRules::SERIAL,
            "The serial number of the user's token, as listed in fortitokens.",
        )
        .getter_with_context(|context, user| match find_token(context.view, user) {
            Some(token) => token.serial.clone(),
            None => String::new(),
        })
        .setter(|draft, serial| draft.extra.token_serial = Some(serial))
        .filterable(EXACT_ANY_CASE)
        .indexed_by(index_by_token_serial);
    fields
        .field(
            "ftm_act_method",
            Nullable(ACTIVATION_CHANNEL),
            "Chooses how the link that activates a soft token is sent to the user.",
        )
        .stored_at(at!(activation_delivery));
    fields
        .field(
            "reissue_token",
            BoolField,
            "Give the user's soft token a new seed and a new activation link.",
        )
        .setter(|draft, reissue| draft.extra.reissue_token = reissue);
    fields
        .field("token_fas", BoolField, "This is always false. Setting it to true is refused.")
        .getter(|_user| false)
        .setter(|draft, requested| draft.extra.token_from_analyzer = requested);
}

fn add_push_fields(fields: &mut FieldSet<User, UserChange>) {
    fields
        .field("push", BoolField, "Offer push approval to this user, if they have a soft token.")
        .getter(|user| !user.no_push)
        .setter(|draft, enabled| draft.record.no_push = !enabled);
    fields
        .field(
            "push_topic",
            SecretField(TextRules::with_max_chars(128)),
            "Tells the webhook in pushsettings where to deliver this user's prompts. Keep it \
             secret, because whoever knows it may receive the approval links.",
        )
        .setter(set_push_topic);
}

fn set_push_topic(draft: &mut Draft<User, UserChange>, topic: Secret) {
    draft.record.push_topic = if topic.expose().is_empty() { None } else { Some(Box::new(topic)) };
}

fn second_factor_kind(context: &FieldContext<'_>, user: &User) -> Option<SecondFactorKind> {
    match find_token(context.view, user) {
        Some(token) => Some(SecondFactorKind::Token(token.form_factor)),
        None => user.code_delivery.map(SecondFactorKind::SentCode),
    }
}

fn find_token<'a>(view: &'a Snapshot, user: &User) -> Option<&'a Arc<Token>> {
    view.get(user.token?)
}

fn index_by_token_serial(view: &Snapshot, serial: &str) -> Vec<Arc<User>> {
    let Some(token) = view.table::<Token>().find_by_key(&normalize_username(serial)) else {
        return Vec::new();
    };
    Vec::from_iter(view.token_holder(token.id).cloned())
}
