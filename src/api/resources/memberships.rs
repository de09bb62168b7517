//! `/localgroup-memberships/`.

use crate::api::resource::{Name, ONE_OF, Resource, SEARCH_IN, Text, Uri, at, by_link};
use crate::model::Area;
use crate::model::{Group, Membership, User, fold_name};
use crate::provision::groups;

pub fn declare() -> Resource<Membership> {
    let mut r = Resource::<Membership>::new(
        "localgroup-memberships",
        Area::Groups,
        "GET POST",
        "GET DELETE",
        "Puts a user in a group.",
    );
    r.field("user", Uri::to("localusers"), "The member.")
        .stored(at!(user))
        .required()
        .filter(ONE_OF)
        .index(by_link::<_, User>);
    r.field("group", Uri::to("usergroups"), "The group.")
        .stored(at!(group))
        .required()
        .filter(ONE_OF)
        .index(by_link::<_, Group>);
    r.field("username", Text::max(253), "The member's name.")
        .join(|scope, row| {
            scope.view.get(row.user).map(|user| user.name.clone()).unwrap_or_default()
        })
        .filter(SEARCH_IN)
        .index(|view, name| {
            let user = view.table::<User>().find(&fold_name(name));
            user.iter().flat_map(|user| view.table().linked(user.id.link())).cloned().collect()
        });
    r.field("group_name", Name::in_resource("usergroups"), "The group's name.")
        .get(|row| row.group)
        .filter(SEARCH_IN);
    r.save = |w, draft| groups::add_member(w.transaction, draft.record);
    r
}
