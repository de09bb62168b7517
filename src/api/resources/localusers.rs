//! `/localusers/`.

use std::sync::Arc;

use super::fortitokens::TYPES;
use crate::api::resource::{
    ANY_CASE, Choice, EXACT, Flag, List, Lookup, Nullable, Number, Resource, SEARCH, SEARCH_ALL,
    SEARCH_IN, Scope, Text, Time, Typed, Uri, at,
};
use crate::model::{
    Delivery, Detail, Disabled, Group, Record, Standing, Token, User, contact, fold_name,
};
use crate::provision::tokens;
use crate::provision::users::{self, UserChange};

type Users = Resource<User, UserChange>;

pub fn declare() -> Users {
    let mut r = Users::new("localusers", "GET POST", "GET PATCH DELETE", "Local users.");
    r.field(
        "username",
        Text::max(253).checked(contact::username),
        "Unique, and matched, in any case.",
    )
    .stored(at!(name))
    .key()
    .create_only()
    .filter(SEARCH_IN);
    r.field(
        "user_groups",
        List(Uri::<Group>::to("usergroups"), Group::LIMIT),
        "The groups that the user is in.",
    )
    .join(|scope, user| scope.view.groups_of(user.id));
    details(&mut r);
    status(&mut r);
    password(&mut r);
    token(&mut r);
    r.parameter("abridged", "Leaves out the less used fields.");
    r.hide = |query, _, name| {
        query.flag("abridged") == Some(true)
            && !ABRIDGED.split_whitespace().any(|kept| kept == name)
    };
    r.save = |w, draft| users::save(w.transaction, w.context, draft.record, &draft.extra);
    r
}

const ABRIDGED: &str = "id resource_uri username active user_groups token_auth token_type \
    recovery_by_question first_name last_name email phone_number mobile_number \
    address city state country custom1 custom2 custom3";

fn details(r: &mut Users) {
    let custom = Text::max(255).multiline();
    let details: [(_, _, _, &[Lookup], _); _] = [
        ("first_name", Detail::FirstName, Text::max(30), SEARCH, "Given name."),
        ("last_name", Detail::LastName, Text::max(30), SEARCH, "Family name."),
        (
            "email",
            Detail::Email,
            Text::max(254).checked(contact::email),
            SEARCH_IN,
            "E-mail address.",
        ),
        ("phone_number", Detail::Phone, Text::max(25), &[], "Telephone number, in any form."),
        (
            "mobile_number",
            Detail::Mobile,
            Text::max(25).checked(contact::mobile_number),
            &[],
            "Like +44-7700900123.",
        ),
        ("address", Detail::Address, Text::max(80).multiline(), &[], "Street address."),
        ("city", Detail::City, Text::max(40), SEARCH, "Town or city."),
        ("state", Detail::State, Text::max(40), SEARCH, "State, county or province."),
        (
            "country",
            Detail::Country,
            Text::max(2).checked(contact::country),
            SEARCH,
            "ISO 3166 code.",
        ),
        ("company", Detail::Company, Text::max(255), &[], "Employer."),
        ("department", Detail::Department, Text::max(255), &[], "Part of the company."),
        ("custom1", Detail::Custom1, custom, SEARCH_ALL, "Free text."),
        ("custom2", Detail::Custom2, custom, SEARCH_ALL, "Free text."),
        ("custom3", Detail::Custom3, custom, SEARCH_ALL, "Free text."),
    ];
    for (name, detail, text, lookups, help) in details {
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
        "Why it is not active: 0 by hand, 1 inactivity, 2 failures, 3 expiry, 6 token deleted.",
    )
    .join(|scope, user| disabled(scope, user).map_or(0, |reason| reason as u8))
    .set(|d, number| d.extra.reason = Disabled::from_number(number));
    r.field("is_locked", Flag, "A lock that only an administrator sets and lifts.")
        .stored(at!(is_locked));
    r.field("locked_until", Nullable(Time), "The end of a timed lock.")
        .join(|scope, user| scope.view.account(&user.name)?.peek().locked_until(scope.now));
    r.field("expires_at", Nullable(Time), "At least an hour ahead; empty for never.")
        .stored(at!(expires_at));
    r.field("last_login", Nullable(Time), "The last accepted login.")
        .join(|scope, user| scope.view.account(&user.name)?.last_login());
}

fn disabled(scope: &Scope<'_>, user: &User) -> Option<Disabled> {
    let account = scope.view.account(&user.name)?;
    match account.standing(&account.peek(), scope.now) {
        Standing::Disabled(reason) => Some(reason),
        _ => None,
    }
}

fn password(r: &mut Users) {
    r.field("password", Typed::AS_IS, "Its length is set by the user's password policy.")
        .set(|d, password| d.extra.password = Some(password));
    r.field("change_password", Flag, "The user must choose a new password at the next login.")
        .stored(at!(change_password));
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
    const NO_MAIL: &str = "This version sends no mail or SMS. Use a token of type ftm or ftk.";
    const REFUSED: &[(&str, &str)] = &[
        ("ftc", "Postern contacts no cloud service. Use a soft token: token_type ftm."),
        ("email", NO_MAIL),
        ("sms", NO_MAIL),
        ("dual", NO_MAIL),
    ];
    r.field("token_auth", Flag, "The user has a second factor. False takes it away.")
        .get(|user| user.token.is_some())
        .set(|d, wanted| d.extra.token_auth = Some(wanted));
    r.field(
        "token_type",
        Nullable(Choice::of(TYPES).refusing(REFUSED)),
        "With no serial, the next available token is assigned.",
    )
    .join(|scope, user| token_of(scope, user).map(|token| token.form))
    .set(|d, form| d.extra.token_type = Some(form))
    .filter(EXACT);
    r.field("token_serial", Text::max(64), "The serial of a token in fortitokens.")
        .join(|scope, user| {
            token_of(scope, user).map(|token| token.serial.clone()).unwrap_or_default()
        })
        .set(|d, serial| d.extra.token_serial = Some(serial))
        .filter(ANY_CASE)
        .index(|view, serial| {
            let token = view.table::<Token>().find(&fold_name(serial));
            token.and_then(|token| tokens::holder(view, token.id)).into_iter().cloned().collect()
        });
    r.field("ftk_only", Flag, "The user has no password, and logs in with a code alone.")
        .get(|user| user.password.is_none())
        .set(|d, only| d.extra.token_only = Some(only));
    let deliveries = Choice::of(&[("email", Delivery::Email), ("sms", Delivery::Sms)]);
    r.field("ftm_act_method", Nullable(deliveries), "Kept only for compatibility.")
        .stored(at!(activation_by));
    r.field("token_fas", Flag, "Always false; true is refused.")
        .get(|_| false)
        .set(|d, wanted| d.extra.token_from_analyzer = wanted);
    r.field("fido", Flag, "No device lets the user in on a password alone.").stored(at!(fido));
}

fn token_of<'a>(scope: &Scope<'a>, user: &User) -> Option<&'a Arc<Token>> {
    scope.view.get(user.token?)
}
