//! `/localgroup-memberships/`.

use crate::api::resource::{
    EXACT_OR_IN, NameReference, Resource, SEARCH_OR_IN, TextRules, UriReference, at,
    index_by_reference,
};
use crate::model::PermissionArea;
use crate::model::{Group, Membership, User, normalize_username};
use crate::provision::users::groups;

pub fn declare() -> Resource<Membership> {
    let mut r = Resource::<Membership>::new(
        "localgroup-memberships",
        PermissionArea::Groups,
        "GET POST",
        "GET DELETE",
        "Puts a user in a group.",
    );
    r.field("user", UriReference::to("localusers"), "The member.")
        .stored_at(at!(user))
        .required()
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, User>);
    r.field("group", UriReference::to("usergroups"), "The group.")
        .stored_at(at!(group))
        .required()
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, Group>);
    r.field("username", TextRules::with_max_chars(253), "The member's name.")
        .getter_with_context(|scope, row| {
            scope.view.get(row.user).map(|user| user.name.clone()).unwrap_or_default()
        })
        .filterable(SEARCH_OR_IN)
        .indexed_by(|view, name| {
            let user = view.table::<User>().find_by_key(&normalize_username(name));
            user.iter().flat_map(|user| view.table().linking_to(user.id.link())).cloned().collect()
        });
    r.field("group_name", NameReference::in_resource("usergroups"), "The group's name.")
        .getter(|row| row.group)
        .filterable(SEARCH_OR_IN);
    r.save = |w, draft| groups::add_member(w.transaction, draft.record);
    r
}
