//! The fields that every kind of user has.

use std::sync::Arc;

use crate::api::call::ApiCall;
use crate::api::paths::API_ROOT;
use crate::api::permissions::require_permissions;
use crate::api::resource::{
    BoolField, ChoiceField, EXACT, EXACT_ANY_CASE, FieldContext, FilterOperator, NameReference,
    Nullable, NumberField, PasswordField, PasswordHashField, Resource, SEARCH, SEARCH_IN_OR_PREFIX,
    SEARCH_OR_IN, SecretField, TextRules, TimestampField, at,
};
use crate::api::resources::accounting::usageprofiles::ANY;
use crate::http::HttpError;
use crate::model::{
    AccountStatus, CodeDelivery, DeliveryChannel, DisabledReason, PermissionArea, Permissions,
    ProfileField, SecondFactorKind, Token, TokenFormFactor, User, UserKind, normalize_username,
};
use crate::provision::users::UserChange;

pub type Users = Resource<User, UserChange>;

pub fn declare(path: &'static str, area: PermissionArea, about: &'static str) -> Users {
    let mut r = Users::new(path, area, "GET POST", "GET PATCH DELETE", about);
    r.field("username", TextRules::USERNAME, "Unique, and matched, in any case.")
        .stored_at(at!(name))
        .unique_key()
        .create_only()
        .filterable(SEARCH_OR_IN)
        .indexed_by(|view, name| {
            let keys = [normalize_username(name), User::admin_key(name).into()];
            keys.iter().filter_map(|key| view.table().find_by_key(key)).cloned().collect()
        });
    common(&mut r);
    password(&mut r);
    recovery(&mut r);
    r
}

/// Those of remote users too.
pub fn common(r: &mut Users) {
    details(r);
    status(r);
    token(r);
    r.may_send_messages = true;
}

/// For users who log in through devices.
pub fn usage(r: &mut Users) {
    r.field(
        "usage_profile",
        Nullable(NameReference::in_resource("usageprofiles")),
        "In place of those of the user's groups.",
    )
    .stored_at(at!(usage_profile));
    let help = "Towards the usage profile, since the user was last enabled.";
    r.field("used_seconds", ANY, help)
        .getter_with_context(|scope, user| scope.view.usage(user).seconds);
    r.field("used_octets", ANY, help)
        .getter_with_context(|scope, user| scope.view.usage(user).octets);
}

fn details(r: &mut Users) {
    let details: [(_, &[FilterOperator], _); _] = [
        (ProfileField::FirstName, SEARCH_OR_IN, "Given name."),
        (ProfileField::LastName, SEARCH_OR_IN, "Family name."),
        (ProfileField::DisplayName, SEARCH, "The whole name, as it is shown."),
        (ProfileField::Email, SEARCH_OR_IN, "E-mail address."),
        (ProfileField::AlternateEmails, &[], "With ; between them. Nothing is sent to them."),
        (ProfileField::Phone, &[], "Telephone number, in any form."),
        (ProfileField::Mobile, &[], "Like +44-7700900123."),
        (ProfileField::Address, &[], "Street address."),
        (ProfileField::City, SEARCH, "Town or city."),
        (ProfileField::State, SEARCH, "State, county or province."),
        (ProfileField::PostalCode, &[], "In any form."),
        (ProfileField::Country, SEARCH, "ISO 3166 code."),
        (ProfileField::Company, &[], "Employer."),
        (ProfileField::Department, &[], "Part of the company."),
        (ProfileField::Title, &[], "Job title."),
        (ProfileField::Birthdate, &[], "In any form."),
        (ProfileField::Custom1, SEARCH_IN_OR_PREFIX, "Free text."),
        (ProfileField::Custom2, SEARCH_IN_OR_PREFIX, "Free text."),
        (ProfileField::Custom3, SEARCH_IN_OR_PREFIX, "Free text."),
    ];
    for (detail, lookups, help) in details {
        let (name, text) = detail.api_name_and_limits();
        r.field(name, text, help)
            .getter(move |user| user.profile_field(detail).into())
            .setter(move |d, value| d.record.set_profile_field(detail, &value))
            .filterable(lookups);
    }
}

fn status(r: &mut Users) {
    r.field(
        "active",
        BoolField,
        "Setting it to true unlocks, clears the counts and restarts the inactivity clock.",
    )
    .getter_with_context(|scope, user| disabled(scope, user).is_none())
    .setter(|d, active| d.extra.active = Some(active))
    .filterable(EXACT);
    r.field(
        "reason",
        NumberField(0u8, 8),
        "Why it is not active: 0 by hand, 1 inactivity, 2 failures, 3 expiry, 4 password expiry, 5 unused link, 6 token deleted, 7 usage limit.",
    )
    .getter_with_context(|scope, user| disabled(scope, user).map_or(0, |reason| reason as u8))
    .setter(|d, number| d.extra.disabled_reason = DisabledReason::from_number(number));
    r.field("is_locked", BoolField, "A lock that only an administrator sets and lifts.")
        .stored_at(at!(is_locked));
    r.field("locked_until", Nullable(TimestampField), "The end of a timed lock.")
        .getter_with_context(|scope, user| {
            scope.view.account_for_user(user)?.copy_state().locked_until(scope.now)
        });
    r.field("expires_at", Nullable(TimestampField), "At least an hour ahead; empty for never.")
        .stored_at(at!(expires_at));
    r.field("last_login", Nullable(TimestampField), "The last accepted login.")
        .getter_with_context(|scope, user| scope.view.account_for_user(user)?.last_login());
}

fn disabled(scope: &FieldContext<'_>, user: &User) -> Option<DisabledReason> {
    match scope.view.account_status(scope.view.account_for_user(user)?, scope.now) {
        AccountStatus::Disabled(reason) => Some(reason),
        _ => None,
    }
}

fn password(r: &mut Users) {
    r.field("password", PasswordField::VERBATIM, "If a new user has none, one is mailed to them.")
        .setter(|d, password| d.extra.password = Some(password));
    r.field(
        "password_hash",
        Nullable(PasswordHashField),
        "From another system, in place of password.",
    )
    .setter(|d, hash| d.extra.password_hash = hash);
    r.field("change_password", BoolField, "The user must choose a new password at the next login.")
        .stored_at(at!(change_password));
    r.field("ftk_only", BoolField, "The user has no password, and logs in with a code alone.")
        .getter(|user| user.password.is_none() && (user.token.is_some() || user.admin.is_none()))
        .setter(|d, only| d.extra.otp_only = Some(only));
}

pub fn recovery(r: &mut Users) {
    r.field("recovery_by_question", BoolField, "The user has a recovery question.")
        .getter(|user| user.recovery.is_some())
        .setter(|d, wanted| d.extra.recovery_by_question = Some(wanted));
    r.field(
        "recovery_question",
        TextRules::with_max_chars(255),
        "Required with recovery_by_question.",
    )
    .getter(|user| {
        user.recovery.as_ref().map(|recovery| recovery.question.clone()).unwrap_or_default()
    })
    .setter(|d, question| d.extra.recovery_question = Some(question));
    r.field("recovery_answer", PasswordField::RECOVERY_ANSWER, "Required with a new question.")
        .setter(|d, answer| d.extra.recovery_answer = Some(answer));
}

fn token(r: &mut Users) {
    const KINDS: ChoiceField<SecondFactorKind> = ChoiceField::new(&[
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
    r.field("token_auth", BoolField, "The user has a second factor. False takes it away.")
        .getter(User::has_second_factor)
        .setter(|d, wanted| d.extra.token_auth = Some(wanted));
    r.field(
        "token_type",
        Nullable(KINDS),
        "With no serial, the next available token is assigned, or a soft one is made.",
    )
    .getter_with_context(|scope, user| {
        token_of(scope, user)
            .map(|token| SecondFactorKind::Token(token.form_factor))
            .or(user.code_delivery.map(SecondFactorKind::SentCode))
    })
    .setter(|d, form| d.extra.token_type = Some(form))
    .filterable(EXACT);
    r.field("token_serial", TextRules::SERIAL, "The serial of a token in fortitokens.")
        .getter_with_context(|scope, user| {
            token_of(scope, user).map(|token| token.serial.clone()).unwrap_or_default()
        })
        .setter(|d, serial| d.extra.token_serial = Some(serial))
        .filterable(EXACT_ANY_CASE)
        .indexed_by(|view, serial| {
            let token = view.table::<Token>().find_by_key(&normalize_username(serial));
            token.and_then(|token| view.token_holder(token.id)).into_iter().cloned().collect()
        });
    let deliveries =
        ChoiceField::new(&[("email", DeliveryChannel::Email), ("sms", DeliveryChannel::Sms)]);
    r.field("ftm_act_method", Nullable(deliveries), "How a soft token's activation link is sent.")
        .stored_at(at!(activation_delivery));
    r.field("reissue_token", BoolField, "True replaces a soft token's seed and activation link.")
        .setter(|d, again| d.extra.reissue_token = again);
    r.field("token_fas", BoolField, "Always false; true is refused.")
        .getter(|_| false)
        .setter(|d, wanted| d.extra.token_from_analyzer = wanted);
    r.field("push", BoolField, "False keeps a user with a soft token from being offered a push.")
        .getter(|user| !user.no_push)
        .setter(|d, wanted| d.record.no_push = !wanted);
    r.field(
        "push_topic",
        SecretField(TextRules::with_max_chars(128)),
        "For the url in pushsettings. Whoever knows it may get the links.",
    )
    .setter(|d, topic| {
        d.record.push_topic = Some(Box::new(topic)).filter(|topic| !topic.expose().is_empty())
    });
    r.field(
        "fido",
        BoolField,
        "The user may register security keys, and no device lets them in on a password alone.",
    )
    .stored_at(at!(fido));
}

fn token_of<'a>(scope: &FieldContext<'a>, user: &User) -> Option<&'a Arc<Token>> {
    scope.view.get(user.token?)
}

pub fn may_view(call: &ApiCall, area: PermissionArea) -> Result<(), HttpError> {
    require_permissions(&call.caller, Permissions::view(area))
}

/// The area that covers a user, and their URI.
pub fn user_resource(user: &User) -> (PermissionArea, String) {
    let (area, path) = match user.kind() {
        UserKind::Admin => (PermissionArea::Administrators, "localapiadmin"),
        UserKind::Ldap => (PermissionArea::LdapUsers, "ldapusers"),
        UserKind::Radius => (PermissionArea::RadiusUsers, "radiususers"),
        UserKind::Local => (PermissionArea::Users, "localusers"),
    };
    (area, format!("{API_ROOT}{path}/{}/", user.id))
}
