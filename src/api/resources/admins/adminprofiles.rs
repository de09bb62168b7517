//! `/adminprofiles/`.

use crate::api::resource::{BoolField, EXACT, ListField, Resource, TextRules, at};
use crate::model::{AdminProfile, PermissionArea};
use crate::provision::admins;
use crate::store::ValidationError;

pub fn declare() -> Resource<AdminProfile, Option<Vec<String>>> {
    let (about, area) = ("Sets of permissions for administrators.", PermissionArea::Administrators);
    let mut r = Resource::<AdminProfile, _>::new(
        "adminprofiles",
        area,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(64), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field("built_in", BoolField, "It cannot be changed.").getter(|profile| profile.built_in);
    r.field(
        "permissions",
        ListField(TextRules::with_max_chars(64), 200),
        "Any of those that Full access lists.",
    )
    .getter(|profile| profile.permissions().into())
    .setter(|d, names| d.extra = Some(names));
    r.save = |w, mut draft| {
        if let Some(names) = draft.extra {
            draft.record.custom_permissions = names
                .try_into()
                .map_err(|fault| ValidationError::for_field("permissions", fault))?;
        }
        admins::save_profile(w.transaction, w.caller, draft.record)
    };
    r.delete = |w, profile| admins::delete_profile(w.transaction, w.caller, profile);
    r
}
