//! Declares `/localusers/`: the users whose passwords Postern keeps itself.

use super::user_fields::{self, UserResource};
use crate::api::resource::{ListField, UriReference};
use crate::model::{Group, Record, UserKind};
use crate::provision::users::save_by_kind;

/// The fields that are still shown with `?abridged=true`.
const ABRIDGED_FIELDS: &[&str] = &[
    "id",
    "resource_uri",
    "username",
    "active",
    "user_groups",
    "token_auth",
    "token_type",
    "recovery_by_question",
    "first_name",
    "last_name",
    "email",
    "phone_number",
    "mobile_number",
    "address",
    "city",
    "state",
    "country",
    "custom1",
    "custom2",
    "custom3",
];

pub fn declare() -> UserResource {
    let mut resource = user_fields::new_resource(UserKind::Local, "GET POST", "Local users.");
    user_fields::add_local_account_fields(&mut resource);
    resource
        .field(
            "user_groups",
            ListField(UriReference::<Group>::to("usergroups"), Group::MAX_RECORDS),
            "The groups that the user is in.",
        )
        .getter_with_context(|context, user| context.view.groups_for_user(user.id, context.now));
    resource
        .field(
            "initial_groups",
            ListField(UriReference::to("usergroups"), 1000),
            "The groups that a new user joins. It needs change_usergroups.",
        )
        .setter(|draft, groups| draft.extra.groups = Some(groups))
        .create_only();
    user_fields::add_usage_fields(&mut resource);
    user_fields::add_enable_secret_fields(&mut resource);

    resource.query_parameter("abridged", "Set this to true to leave out the less used fields.");
    resource.hide_field =
        |query, _user, name| query.is_true("abridged") && !ABRIDGED_FIELDS.contains(&name);
    resource.save = |writer, draft| {
        let permissions = writer.caller.permissions;
        let mut writer = writer.change_writer();
        save_by_kind::save_local_user(&mut writer, permissions, draft.record, &draft.extra)
    };
    resource
}
