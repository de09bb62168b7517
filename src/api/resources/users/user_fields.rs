//! The fields that local users, remote users and administrators have in common.
//!
//! Most setters fill in a [`UserChange`], and `provision` applies it when the user is saved.

use std::sync::Arc;

use super::{second_factor_fields, user_kinds};
use crate::api::call::ApiCall;
use crate::api::paths::API_ROOT;
use crate::api::permissions::require_permissions;
use crate::api::resource::{
    BoolField, EXACT, FieldContext, FilterOperator, NameReference, Nullable, NumberField,
    PasswordField, PasswordHashField, Resource, SEARCH, SEARCH_IN_OR_PREFIX, SEARCH_OR_IN,
    TextRules, TimestampField, at,
};
use crate::api::resources::logins::lockedusers::locked_sources;
use crate::http::HttpError;
use crate::model::{
    AccountStatus, DisabledReason, PermissionArea, Permissions, ProfileField, User, UserKind,
    normalize_username,
};
use crate::provision::users::UserChange;
use crate::store::Snapshot;

pub type UserResource = Resource<User, UserChange>;

/// Starts the resource that serves the users of one kind, and no others.
pub fn new_resource(kind: UserKind, list_methods: &str, description: &'static str) -> UserResource {
    let mut resource = UserResource::new(
        user_kinds::resource_path(kind),
        kind.permission_area(),
        list_methods,
        "GET PATCH DELETE",
        description,
    );
    resource.partition = kind.partition();
    // Saving a user may send them a password or an activation link.
    resource.may_send_messages = true;
    resource
}

/// Adds the fields of users whose passwords Postern keeps: local users and administrators.
pub fn add_local_account_fields(resource: &mut UserResource) {
    resource
        .field("username", TextRules::USERNAME, "The unique name to log in with. Case is ignored.")
        .stored_at(at!(name))
        .unique_key()
        .create_only()
        .filterable(SEARCH_OR_IN)
        .indexed_by(index_by_username);
    add_common_fields(resource);
    add_password_fields(resource);
    add_recovery_fields(resource);
}

/// Finds the local user and the administrator who have this name.
fn index_by_username(view: &Snapshot, username: &str) -> Vec<Arc<User>> {
    let users = view.table::<User>();
    let local_user = users.find_by_key(&normalize_username(username));
    let admin = users.find_by_key(&User::admin_key(username));
    local_user.into_iter().chain(admin).cloned().collect()
}

/// Adds the fields that every kind of user has.
pub fn add_common_fields(resource: &mut UserResource) {
    add_profile_fields(resource);
    add_status_fields(resource);
    second_factor_fields::add_to(resource);
}

fn add_profile_fields(resource: &mut UserResource) {
    use ProfileField::*;
    const NO_FILTERS: &[FilterOperator] = &[];
    const CUSTOM_HELP: &str = "Any text that you want to keep with the user.";

    let mut add = |field: ProfileField, operators: &'static [FilterOperator], help| {
        resource
            .field(field.api_name(), field.text_rules(), help)
            .getter(move |user| user.profile_field(field).into())
            .setter(move |draft, value| draft.record.set_profile_field(field, &value))
            .filterable(operators);
    };
    add(FirstName, SEARCH_OR_IN, "The user's given name.");
    add(LastName, SEARCH_OR_IN, "The user's family name.");
    add(DisplayName, SEARCH, "The user's full name, as it should be shown.");
    add(Email, SEARCH_OR_IN, "The e-mail address that passwords, codes and links are sent to.");
    add(AlternateEmails, NO_FILTERS, "Other addresses, separated by ;. Nothing is sent to them.");
    add(Phone, NO_FILTERS, "A telephone number, in any format.");
    add(Mobile, NO_FILTERS, "The number that text messages are sent to, like +44-7700900123.");
    add(Address, NO_FILTERS, "The street address.");
    add(City, SEARCH, "The town or city.");
    add(State, SEARCH, "The state, county or province.");
    add(PostalCode, NO_FILTERS, "The postal code, in any format.");
    add(Country, SEARCH, "The two-letter ISO 3166 country code, like GB.");
    add(Company, NO_FILTERS, "The user's employer.");
    add(Department, NO_FILTERS, "The department that the user works in.");
    add(Title, NO_FILTERS, "The user's job title.");
    add(Birthdate, NO_FILTERS, "The date of birth, in any format.");
    add(Custom1, SEARCH_IN_OR_PREFIX, CUSTOM_HELP);
    add(Custom2, SEARCH_IN_OR_PREFIX, CUSTOM_HELP);
    add(Custom3, SEARCH_IN_OR_PREFIX, CUSTOM_HELP);
}

fn add_status_fields(resource: &mut UserResource) {
    resource
        .field(
            "active",
            BoolField,
            "Turn this off to disable the user. Setting it to true also ends a lockout, clears \
             the counts of failed logins and restarts the inactivity clock.",
        )
        .getter_with_context(|context, user| disabled_reason(context, user).is_none())
        .setter(|draft, active| draft.extra.active = Some(active))
        .filterable(EXACT);
    resource
        .field(
            "reason",
            NumberField(0, DisabledReason::PendingApproval as u8),
            "Says why the user is disabled: 0 by an administrator, 1 inactivity, 2 too many \
             failed logins, 3 the account expired, 4 the password expired, 5 the activation link \
             was not used, 6 the token was deleted, 7 a usage limit was reached. It is also 0 for \
             an active user.",
        )
        .getter_with_context(|context, user| {
            disabled_reason(context, user).map_or(0, |reason| reason as u8)
        })
        .setter(|draft, number| draft.extra.disabled_reason = DisabledReason::from_number(number));
    resource
        .field(
            "is_locked",
            BoolField,
            "Lock the user out until an administrator turns this off. Failed logins do not set it.",
        )
        .stored_at(at!(is_locked));
    resource
        .field(
            "locked_until",
            Nullable(TimestampField),
            "The time at which a lockout after failed logins ends.",
        )
        .getter_with_context(|context, user| {
            context.view.account_for_user(user)?.copy_state().locked_until(context.now)
        });
    resource
        .field(
            "locked_sources",
            TextRules::with_max_chars(10),
            "The sources that a lock applies to: all, or under smart lockout only the familiar or \
            the unfamiliar ones. It is empty if the user is not locked.",
        )
        .getter_with_context(|context, user| {
            let account = context.view.account_for_user(user);
            let sources = account.map(|account| locked_sources(context.view, account, context.now));
            sources.unwrap_or_default().to_owned()
        });
    resource
        .field(
            "forget_sources",
            BoolField,
            "Forget the sources that the user has logged in from, as after a break-in.",
        )
        .setter(|draft, forget| {
            draft.record.sources_serial = draft.record.sources_serial.wrapping_add(forget.into());
        });
    resource
        .field(
            "expires_at",
            Nullable(TimestampField),
            "The time at which the account expires, at least an hour from now. Leave it empty \
             for no expiry.",
        )
        .stored_at(at!(expires_at));
    resource
        .field("last_login", Nullable(TimestampField), "The time of the last successful login.")
        .getter_with_context(|context, user| context.view.account_for_user(user)?.last_login());
}

/// Returns the reason for which the user is disabled now, or `None` if they are not.
fn disabled_reason(context: &FieldContext<'_>, user: &User) -> Option<DisabledReason> {
    let account = context.view.account_for_user(user)?;
    match context.view.account_status(account, context.now) {
        AccountStatus::Disabled(reason) => Some(reason),
        _ => None,
    }
}

fn add_password_fields(resource: &mut UserResource) {
    resource
        .field(
            "password",
            PasswordField::VERBATIM,
            "The user's password. If a new user is given none, one is generated and mailed to \
             them.",
        )
        .setter(|draft, password| draft.extra.password = Some(password));
    resource
        .field(
            "password_hash",
            Nullable(PasswordHashField),
            "A password hash from another system. Give this or a password, not both.",
        )
        .setter(|draft, hash| draft.extra.password_hash = hash);
    resource
        .field(
            "change_password",
            BoolField,
            "The user must choose a new password at the next login.",
        )
        .stored_at(at!(change_password));
    resource
        .field(
            "ftk_only",
            BoolField,
            "The user has no password, and logs in with a one-time code alone.",
        )
        .getter(is_otp_only)
        .setter(|draft, otp_only| draft.extra.otp_only = Some(otp_only));
}

fn is_otp_only(user: &User) -> bool {
    // An administrator who only uses an API key has neither a password nor a token.
    let is_api_only_admin = user.admin.is_some() && user.token.is_none();
    user.password.is_none() && !is_api_only_admin
}

/// Adds the recovery question and its answer.
pub fn add_recovery_fields(resource: &mut UserResource) {
    resource
        .field("recovery_by_question", BoolField, "The user has a recovery question.")
        .getter(|user| user.recovery.is_some())
        .setter(|draft, enabled| draft.extra.recovery_by_question = Some(enabled));
    resource
        .field(
            "recovery_question",
            TextRules::with_max_chars(255),
            "The question to ask the user. It is required if recovery_by_question is on.",
        )
        .getter(|user| match &user.recovery {
            Some(recovery) => recovery.question.clone(),
            None => String::new(),
        })
        .setter(|draft, question| draft.extra.recovery_question = Some(question));
    resource
        .field(
            "recovery_answer",
            PasswordField::RECOVERY_ANSWER,
            "The answer to the recovery question. It is required whenever the question changes.",
        )
        .setter(|draft, answer| draft.extra.recovery_answer = Some(answer));
}

/// Adds the TACACS+ enable secret, for the kinds of user who log in through network devices.
pub fn add_enable_secret_fields(resource: &mut UserResource) {
    resource
        .field(
            "enable_secret",
            PasswordField::VERBATIM,
            "A secret that TACACS+ enable requests need in place of the password. It must meet \
             the user's password policy.",
        )
        .setter(|draft, secret| draft.extra.enable_secret = Some(secret));
    resource
        .field(
            "has_enable_secret",
            BoolField,
            "The user has an enable secret. Turn this off to remove it.",
        )
        .getter(|user| user.enable_secret.is_some())
        .setter(|draft, has_secret| draft.extra.has_enable_secret = Some(has_secret));
}

/// Adds the usage limits and totals, for the kinds of user who log in through network devices.
pub fn add_usage_fields(resource: &mut UserResource) {
    const TOTAL: NumberField<u64> = NumberField(0, u64::MAX);
    resource
        .field(
            "usage_profile",
            Nullable(NameReference::in_resource("usageprofiles")),
            "The user's own usage limits. They replace those of the user's groups.",
        )
        .stored_at(at!(usage_profile));
    resource
        .field(
            "used_seconds",
            TOTAL,
            "The session time that counts towards the usage limits, since the user was last \
             enabled.",
        )
        .getter_with_context(|context, user| context.view.usage(user).seconds);
    resource
        .field(
            "used_octets",
            TOTAL,
            "The traffic that counts towards the usage limits, since the user was last enabled.",
        )
        .getter_with_context(|context, user| context.view.usage(user).octets);
}

/// Fails with 403 unless the caller may view `area`.
pub fn require_view_permission(call: &ApiCall, area: PermissionArea) -> Result<(), HttpError> {
    require_permissions(&call.caller, Permissions::view(area))
}

/// Returns the permission area that covers a user, and the user's URI.
pub fn permission_area_and_uri(user: &User) -> (PermissionArea, String) {
    let kind = user.kind();
    let uri = format!("{API_ROOT}{}/{}/", user_kinds::resource_path(kind), user.id);
    (kind.permission_area(), uri)
}
