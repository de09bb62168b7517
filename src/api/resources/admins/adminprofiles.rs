//! Declares `/adminprofiles/`: the named sets of permissions that administrators hold.

use crate::api::resource::{
    BoolField, Draft, EXACT, ListField, Resource, ResourceWriter, TextRules, at,
};
use crate::model::{AdminProfile, Id, PermissionArea, Permissions};
use crate::provision::admins;
use crate::store::ValidationError;

#[derive(Default)]
pub struct AdminProfileInput {
    /// The names of the new permissions, or `None` if the request does not list them.
    permission_names: Option<Vec<String>>,
}

pub fn declare() -> Resource<AdminProfile, AdminProfileInput> {
    let mut resource = Resource::<AdminProfile, AdminProfileInput>::new(
        "adminprofiles",
        PermissionArea::Administrators,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Sets of permissions for administrators.",
    );
    resource
        .field("name", TextRules::with_max_chars(64), "The profile's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field("built_in", BoolField, "The profile comes with Postern, and cannot be changed.")
        .getter(|profile| profile.built_in);
    resource
        .field(
            "permissions",
            ListField(TextRules::with_max_chars(64), 200),
            "The permissions that the profile grants. The Full access profile lists all of them.",
        )
        .getter(|profile| profile.permissions().names())
        .setter(|draft, names| draft.extra.permission_names = Some(names));
    resource.save = save_profile;
    resource.delete = |writer, profile| {
        admins::delete_profile(writer.transaction, writer.caller, profile, writer.context.now)
    };
    resource
}

fn save_profile(
    writer: &mut ResourceWriter<'_>,
    draft: Draft<AdminProfile, AdminProfileInput>,
) -> Result<Id<AdminProfile>, ValidationError> {
    let mut profile = draft.record;
    if let Some(names) = draft.extra.permission_names {
        profile.custom_permissions = Permissions::from_names(&names)
            .map_err(|error| ValidationError::for_field("permissions", error.to_string()))?;
    }
    admins::save_profile(writer.transaction, writer.caller, profile, writer.context.now)
}
