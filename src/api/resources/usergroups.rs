//! `/usergroups/`.

use crate::api::resource::{EXACT, List, Name, Nullable, Resource, Text, Uri, at};
use crate::model::Area;
use crate::model::{Group, Id, Membership, Record, User};
use crate::provision::groups;

/// The new members, if the request lists them.
type Members = Option<Vec<Id<User>>>;

pub fn declare() -> Resource<Group, Members> {
    let mut r = Resource::<Group, Members>::new(
        "usergroups",
        Area::Groups,
        "GET POST PUT DELETE",
        "GET PUT PATCH DELETE",
        "Groups of users.",
    );
    r.field("name", Text::GROUP_NAME, "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("users", List(Uri::to("localusers"), User::LIMIT), "A new list replaces the old.")
        .join(|scope, group| {
            scope.view.table::<Membership>().linked(group.id.link()).map(|row| row.user).collect()
        })
        .set(|d, users| d.extra = Some(users));
    r.field(
        "password_policy",
        Name::in_resource("passwordpolicies"),
        "By name or URI; Default if not given.",
    )
    .stored(at!(password_policy));
    r.field(
        "usage_profile",
        Nullable(Name::in_resource("usageprofiles")),
        "For each member, by name or URI.",
    )
    .stored(at!(usage_profile));
    r.parameter("return_members", "False leaves out users.");
    r.hide = |query, _, name| name == "users" && query.flag("return_members") == Some(false);
    r.save = |w, draft| {
        let id = w.transaction.put(draft.record)?;
        draft.extra.map_or(Ok(()), |users| groups::set_members(w.transaction, id, &users))?;
        Ok(id)
    };
    r.delete = |w, group| groups::delete(w.transaction, group, w.context.now);
    r
}
