//! `/usergroups/`.

use crate::api::resource::{
    EXACT, ListField, NameReference, Nullable, Resource, TextRules, UriReference, at,
};
use crate::model::PermissionArea;
use crate::model::{Group, Id, Membership, Record, User};
use crate::provision::system::licence::put_within_licence;
use crate::provision::users::groups;

/// The new members, if the request lists them.
type Members = Option<Vec<Id<User>>>;

pub fn declare() -> Resource<Group, Members> {
    let mut r = Resource::<Group, Members>::new(
        "usergroups",
        PermissionArea::Groups,
        "GET POST PUT DELETE",
        "GET PUT PATCH DELETE",
        "Groups of users.",
    );
    r.field("name", TextRules::GROUP_NAME, "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field(
        "users",
        ListField(UriReference::to("localusers"), User::MAX_RECORDS),
        "A new list replaces the old.",
    )
    .getter_with_context(|scope, group| {
        scope.view.table::<Membership>().linking_to(group.id.link()).map(|row| row.user).collect()
    })
    .setter(|d, users| d.extra = Some(users));
    r.field(
        "password_policy",
        NameReference::in_resource("passwordpolicies"),
        "By name or URI; Default if not given.",
    )
    .stored_at(at!(password_policy));
    r.field(
        "usage_profile",
        Nullable(NameReference::in_resource("usageprofiles")),
        "For each member, by name or URI.",
    )
    .stored_at(at!(usage_profile));
    r.query_parameter("return_members", "False leaves out users.");
    r.hide_field =
        |query, _, name| name == "users" && query.get_bool("return_members") == Some(false);
    r.save = |w, draft| {
        let id = put_within_licence(w.transaction, draft.record, w.context.now)?;
        draft.extra.map_or(Ok(()), |users| groups::set_members(w.transaction, id, &users))?;
        Ok(id)
    };
    r.delete = |w, group| groups::delete_group(w.transaction, group, w.context.now);
    r
}
