//! The fields that every kind of user has.

use std::sync::Arc;

use super::usageprofiles::ANY;
use crate::api::ROOT;
use crate::api::call::Call;
use crate::api::http::credentials;
use crate::api::reply::Error;
use crate::api::resource::{
    ANY_CASE, Choice, EXACT, Flag, Hash, Lookup, Name, Nullable, Number, Resource, SEARCH,
    SEARCH_ALL, SEARCH_IN, Scope, SecretText, Text, Time, Typed, at,
};
use crate::model::{
    Area, CodeDelivery, Delivery, Detail, Disabled, Permissions, Record, SecondKind, Standing,
    Token, TokenType, User, fold_name,
};
use crate::provision::users::UserChange;

pub type Users = Resource<User, UserChange>;

pub fn declare(path: &'static str, area: Area, about: &'static str) -> Users {
    let mut r = Users::new(path, area, "GET POST", "GET PATCH DELETE", about);
    r.field("username", Text::USERNAME, "Unique, and matched, in any case.")
        .stored(at!(name))
        .key()
        .create_only()
        .filter(SEARCH_IN)
        .index(|view, name| {
            let keys = [fold_name(name), User::admin_key(name).into()];
            keys.iter().filter_map(|key| view.table().find(key)).cloned().collect()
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
    r.hands_over = true;
}

/// For users who log in through devices.
pub fn usage(r: &mut Users) {
    r.field(
        "usage_profile",
        Nullable(Name::in_resource("usageprofiles")),
        "In place of those of the user's groups.",
    )
    .stored(at!(usage_profile));
    let help = "Towards the usage profile, since the user was last enabled.";
    r.field("used_seconds", ANY, help).join(|scope, user| scope.view.usage(user).seconds);
    r.field("used_octets", ANY, help).join(|scope, user| scope.view.usage(user).octets);
}

fn details(r: &mut Users) {
    let details: [(_, &[Lookup], _); _] = [
        (Detail::FirstName, SEARCH_IN, "Given name."),
        (Detail::LastName, SEARCH_IN, "Family name."),
        (Detail::DisplayName, SEARCH, "The whole name, as it is shown."),
        (Detail::Email, SEARCH_IN, "E-mail address."),
        (Detail::AlternateEmails, &[], "With ; between them. Nothing is sent to them."),
        (Detail::Phone, &[], "Telephone number, in any form."),
        (Detail::Mobile, &[], "Like +44-7700900123."),
        (Detail::Address, &[], "Street address."),
        (Detail::City, SEARCH, "Town or city."),
        (Detail::State, SEARCH, "State, county or province."),
        (Detail::PostalCode, &[], "In any form."),
        (Detail::Country, SEARCH, "ISO 3166 code."),
        (Detail::Company, &[], "Employer."),
        (Detail::Department, &[], "Part of the company."),
        (Detail::Title, &[], "Job title."),
        (Detail::Birthdate, &[], "In any form."),
        (Detail::Custom1, SEARCH_ALL, "Free text."),
        (Detail::Custom2, SEARCH_ALL, "Free text."),
        (Detail::Custom3, SEARCH_ALL, "Free text."),
    ];
    for (detail, lookups, help) in details {
        let (name, text) = detail.field();
        r.field(name, text, help)
            .get(move |user| user.detail(detail).into())
            .set(move |d, value| d.record.set_detail(detail, &value))
            .filter(lookups);
    }
}

fn status(r: &mut Users) {
    r.field(
        "active",
        Flag,
        "Setting it to true unlocks, clears the counts and restarts the inactivity clock.",
    )
    .join(|scope, user| disabled(scope, user).is_none())
    .set(|d, active| d.extra.active = Some(active))
    .filter(EXACT);
    r.field(
        "reason",
        Number(0u8, 8),
        "Why it is not active: 0 by hand, 1 inactivity, 2 failures, 3 expiry, 4 password expiry, 5 unused link, 6 token deleted, 7 usage limit.",
    )
    .join(|scope, user| disabled(scope, user).map_or(0, |reason| reason as u8))
    .set(|d, number| d.extra.reason = Disabled::from_number(number));
    r.field("is_locked", Flag, "A lock that only an administrator sets and lifts.")
        .stored(at!(is_locked));
    r.field("locked_until", Nullable(Time), "The end of a timed lock.")
        .join(|scope, user| scope.view.account_of(user)?.peek().locked_until(scope.now));
    r.field("expires_at", Nullable(Time), "At least an hour ahead; empty for never.")
        .stored(at!(expires_at));
    r.field("last_login", Nullable(Time), "The last accepted login.")
        .join(|scope, user| scope.view.account_of(user)?.last_login());
}

fn disabled(scope: &Scope<'_>, user: &User) -> Option<Disabled> {
    match scope.view.standing(scope.view.account_of(user)?, scope.now) {
        Standing::Disabled(reason) => Some(reason),
        _ => None,
    }
}

fn password(r: &mut Users) {
    r.field("password", Typed::AS_IS, "If a new user has none, one is mailed to them.")
        .set(|d, password| d.extra.password = Some(password));
    r.field("password_hash", Nullable(Hash), "From another system, in place of password.")
        .set(|d, hash| d.extra.password_hash = hash);
    r.field("change_password", Flag, "The user must choose a new password at the next login.")
        .stored(at!(change_password));
    r.field("ftk_only", Flag, "The user has no password, and logs in with a code alone.")
        .get(|user| user.password.is_none() && (user.token.is_some() || user.admin.is_none()))
        .set(|d, only| d.extra.token_only = Some(only));
}

pub fn recovery(r: &mut Users) {
    r.field("recovery_by_question", Flag, "The user has a recovery question.")
        .get(|user| user.recovery.is_some())
        .set(|d, wanted| d.extra.recovery_by_question = Some(wanted));
    r.field("recovery_question", Text::max(255), "Required with recovery_by_question.")
        .get(|user| {
            user.recovery.as_ref().map(|recovery| recovery.question.clone()).unwrap_or_default()
        })
        .set(|d, question| d.extra.recovery_question = Some(question));
    r.field("recovery_answer", Typed::ANSWER, "Required with a new question.")
        .set(|d, answer| d.extra.recovery_answer = Some(answer));
}

fn token(r: &mut Users) {
    const KINDS: Choice<SecondKind> = Choice::of(&[
        ("ftk", SecondKind::Token(TokenType::Hardware)),
        ("ftm", SecondKind::Token(TokenType::Soft)),
        ("email", SecondKind::Sent(CodeDelivery::Email)),
        ("sms", SecondKind::Sent(CodeDelivery::Sms)),
        ("dual", SecondKind::Sent(CodeDelivery::Dual)),
    ])
    .refusing(&[("ftc", "Postern contacts no cloud service. Use a soft token: token_type ftm.")]);
    r.field("token_auth", Flag, "The user has a second factor. False takes it away.")
        .get(User::has_second_factor)
        .set(|d, wanted| d.extra.token_auth = Some(wanted));
    r.field(
        "token_type",
        Nullable(KINDS),
        "With no serial, the next available token is assigned, or a soft one is made.",
    )
    .join(|scope, user| {
        token_of(scope, user)
            .map(|token| SecondKind::Token(token.form))
            .or(user.code_by.map(SecondKind::Sent))
    })
    .set(|d, form| d.extra.token_type = Some(form))
    .filter(EXACT);
    r.field("token_serial", Text::SERIAL, "The serial of a token in fortitokens.")
        .join(|scope, user| {
            token_of(scope, user).map(|token| token.serial.clone()).unwrap_or_default()
        })
        .set(|d, serial| d.extra.token_serial = Some(serial))
        .filter(ANY_CASE)
        .index(|view, serial| {
            let token = view.table::<Token>().find(&fold_name(serial));
            token.and_then(|token| view.holder(token.id)).into_iter().cloned().collect()
        });
    let deliveries = Choice::of(&[("email", Delivery::Email), ("sms", Delivery::Sms)]);
    r.field("ftm_act_method", Nullable(deliveries), "How a soft token's activation link is sent.")
        .stored(at!(activation_by));
    r.field("reissue_token", Flag, "True replaces a soft token's seed and activation link.")
        .set(|d, again| d.extra.reissue_token = again);
    r.field("token_fas", Flag, "Always false; true is refused.")
        .get(|_| false)
        .set(|d, wanted| d.extra.token_from_analyzer = wanted);
    r.field("push", Flag, "False keeps a user with a soft token from being offered a push.")
        .get(|user| !user.no_push)
        .set(|d, wanted| d.record.no_push = !wanted);
    r.field(
        "push_topic",
        SecretText(Text::max(128)),
        "For the url in pushsettings. Whoever knows it may get the links.",
    )
    .set(|d, topic| {
        d.record.push_topic = Some(Box::new(topic)).filter(|topic| !topic.expose().is_empty())
    });
    r.field(
        "fido",
        Flag,
        "The user may register security keys, and no device lets them in on a password alone.",
    )
    .stored(at!(fido));
}

fn token_of<'a>(scope: &Scope<'a>, user: &User) -> Option<&'a Arc<Token>> {
    scope.view.get(user.token?)
}

pub fn may_view(call: &Call, area: Area) -> Result<(), Error> {
    credentials::require(&call.caller, Permissions::view(area))
}

/// The area that covers a user, and their URI.
pub fn user_resource(user: &User) -> (Area, String) {
    let (area, path) = match user.part() {
        User::ADMIN => (Area::Administrators, "localapiadmin"),
        User::LDAP => (Area::LdapUsers, "ldapusers"),
        User::RADIUS => (Area::RadiusUsers, "radiususers"),
        _ => (Area::Users, "localusers"),
    };
    (area, format!("{ROOT}{path}/{}/", user.id))
}
