//! `/localusers/`.

use super::users::{self, Users};
use crate::api::resource::{List, Uri};
use crate::model::{Area, Group, Permissions, Record};
use crate::provision::groups;
use crate::store::Invalid;

pub fn declare() -> Users {
    let mut r = users::declare("localusers", Area::Users, "Local users.");
    r.field(
        "user_groups",
        List(Uri::<Group>::to("usergroups"), Group::LIMIT),
        "The user's groups.",
    )
    .join(|scope, user| scope.view.groups_of(user.id));
    r.field(
        "initial_groups",
        List(Uri::to("usergroups"), 1000),
        "For a new user to join. It needs change_usergroups.",
    )
    .set(|d, groups| d.extra.groups = Some(groups))
    .create_only();
    users::usage(&mut r);
    r.parameter("abridged", "Leaves out the less used fields.");
    r.hide = |query, _, name| {
        query.flag("abridged") == Some(true)
            && !ABRIDGED.split_whitespace().any(|kept| kept == name)
    };
    r.save = |w, draft| {
        let joining = draft.extra.groups.as_deref().unwrap_or_default();
        if !joining.is_empty() && !w.caller.permissions.covers(Permissions::change(Area::Groups)) {
            return Err(Invalid::forbidden("This needs the permission change_usergroups."));
        }
        let id = w.saving().save(draft.record, &draft.extra)?;
        draft
            .extra
            .groups
            .iter()
            .try_for_each(|list| groups::set_groups(w.transaction, id, list))?;
        Ok(id)
    };
    r
}

const ABRIDGED: &str = "id resource_uri username active user_groups token_auth token_type \
    recovery_by_question first_name last_name email phone_number mobile_number \
    address city state country custom1 custom2 custom3";
