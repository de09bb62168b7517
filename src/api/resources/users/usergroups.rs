//! Declares `/usergroups/`: the groups that policies admit, with their password and usage rules.

use crate::api::resource::{
    Draft, EXACT, FieldContext, ListField, NameReference, Nullable, Resource, ResourceWriter,
    TextRules, UriReference, at,
};
use crate::model::{Group, Id, PermissionArea, Record, User, VLAN_RULES};
use crate::provision::system::licence::put_within_licence;
use crate::provision::users::groups;
use crate::store::ValidationError;

#[derive(Default)]
pub struct GroupInput {
    /// The new members, or `None` if the request does not list them.
    members: Option<Vec<Id<User>>>,
}

pub fn declare() -> Resource<Group, GroupInput> {
    let mut resource = Resource::<Group, GroupInput>::new(
        "usergroups",
        PermissionArea::Groups,
        "GET POST PUT DELETE",
        "GET PUT PATCH DELETE",
        "Groups of users.",
    );
    resource.refuse_near_misses();
    resource
        .field("name", TextRules::GROUP_NAME, "The group's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "users",
            ListField(UriReference::to("localusers"), User::MAX_RECORDS),
            "The local users who are in the group. A new list replaces the old one, and \
             a temporary member who stays keeps their expiry.",
        )
        .getter_with_context(local_members)
        .setter(|draft, members| draft.extra.members = Some(members));
    resource
        .field(
            "password_policy",
            NameReference::in_resource("passwordpolicies"),
            "The policy for the members' passwords, by name or URI. If you give none, the Default \
             policy is used.",
        )
        .stored_at(at!(password_policy));
    resource
        .field(
            "usage_profile",
            Nullable(NameReference::in_resource("usageprofiles")),
            "The usage limits that apply to each member, by name or URI.",
        )
        .stored_at(at!(usage_profile));
    resource
        .field(
            "vlan",
            Nullable(VLAN_RULES),
            "The VLAN for the group's members. Give a number from 1 to 4094, or a name.",
        )
        .stored_at(at!(vlan));

    resource.query_parameter("return_members", "Set this to false to leave out the users field.");
    resource.hide_field =
        |query, _group, name| name == "users" && query.get_bool("return_members") == Some(false);
    resource.save = save_group;
    resource.delete =
        |writer, group| groups::delete_group(writer.transaction, group, writer.context.now);
    resource
}

fn local_members(context: &FieldContext<'_>, group: &Group) -> Vec<Id<User>> {
    let memberships = groups::local_memberships(context.view, group.id.link(), context.now);
    memberships.map(|membership| membership.user).collect()
}

fn save_group(
    writer: &mut ResourceWriter<'_>,
    draft: Draft<Group, GroupInput>,
) -> Result<Id<Group>, ValidationError> {
    let id = put_within_licence(writer.transaction, draft.record, writer.context.now)?;
    if let Some(members) = draft.extra.members {
        groups::set_members(writer.transaction, id, &members, writer.context.now)?;
    }
    Ok(id)
}
