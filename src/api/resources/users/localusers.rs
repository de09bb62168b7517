//! `/localusers/`.

use crate::api::resource::{ListField, UriReference};
use crate::api::resources::users::user_fields::{self, Users};
use crate::model::{Group, PermissionArea, Permissions, Record};
use crate::provision::users::groups;
use crate::store::ValidationError;

pub fn declare() -> Users {
    let mut r = user_fields::declare("localusers", PermissionArea::Users, "Local users.");
    r.field(
        "user_groups",
        ListField(UriReference::<Group>::to("usergroups"), Group::MAX_RECORDS),
        "The user's groups.",
    )
    .getter_with_context(|scope, user| scope.view.groups_for_user(user.id));
    r.field(
        "initial_groups",
        ListField(UriReference::to("usergroups"), 1000),
        "For a new user to join. It needs change_usergroups.",
    )
    .setter(|d, groups| d.extra.groups = Some(groups))
    .create_only();
    user_fields::usage(&mut r);
    r.query_parameter("abridged", "Leaves out the less used fields.");
    r.hide_field = |query, _, name| {
        query.is_true("abridged") && !ABRIDGED.split_whitespace().any(|kept| kept == name)
    };
    r.save = |w, draft| {
        let joining = draft.extra.groups.as_deref().unwrap_or_default();
        if !joining.is_empty()
            && !w.caller.permissions.contains(Permissions::change(PermissionArea::Groups))
        {
            return Err(ValidationError::forbidden("This needs the permission change_usergroups."));
        }
        let id = w.change_writer().save_user(draft.record, &draft.extra)?;
        draft
            .extra
            .groups
            .iter()
            .try_for_each(|list| groups::set_user_groups(w.transaction, id, list))?;
        Ok(id)
    };
    r
}

const ABRIDGED: &str = "id resource_uri username active user_groups token_auth token_type \
    recovery_by_question first_name last_name email phone_number mobile_number \
    address city state country custom1 custom2 custom3";
