//! Declares `/localgroup-memberships/`, where each record puts one local user in one group.

use std::sync::Arc;

use crate::api::resource::{
    EXACT_OR_IN, NameReference, Resource, SEARCH_OR_IN, TextRules, UriReference, at,
    index_by_reference,
};
use crate::model::{Group, Membership, PermissionArea, User, normalize_username};
use crate::provision::users::groups;
use crate::store::Snapshot;

pub fn declare() -> Resource<Membership> {
    let mut resource = Resource::<Membership>::new(
        "localgroup-memberships",
        PermissionArea::Groups,
        "GET POST",
        "GET DELETE",
        "Puts a user in a group.",
    );
    resource
        .field("user", UriReference::to("localusers"), "The local user who is a member.")
        .stored_at(at!(user))
        .required()
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, User>);
    resource
        .field("group", UriReference::to("usergroups"), "The group that the user is in.")
        .stored_at(at!(group))
        .required()
        .filterable(EXACT_OR_IN)
        .indexed_by(index_by_reference::<_, Group>);
    resource
        .field("username", TextRules::with_max_chars(253), "The member's username.")
        .getter_with_context(|context, membership| match context.view.get(membership.user) {
            Some(user) => user.name.clone(),
            None => String::new(),
        })
        .filterable(SEARCH_OR_IN)
        .indexed_by(index_by_username);
    resource
        .field("group_name", NameReference::in_resource("usergroups"), "The group's name.")
        .getter(|membership| membership.group)
        .filterable(SEARCH_OR_IN);
    resource.save = |writer, draft| groups::add_member(writer.transaction, draft.record);
    resource
}

fn index_by_username(view: &Snapshot, username: &str) -> Vec<Arc<Membership>> {
    let Some(user) = view.table::<User>().find_by_key(&normalize_username(username)) else {
        return Vec::new();
    };
    view.table::<Membership>().linking_to(user.id.link()).cloned().collect()
}
