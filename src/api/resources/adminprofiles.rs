//! `/adminprofiles/`.

use crate::api::resource::{EXACT, Flag, List, Resource, Text, at};
use crate::model::{AdminProfile, Area};
use crate::provision::admins;
use crate::store::Invalid;

pub fn declare() -> Resource<AdminProfile, Option<Vec<String>>> {
    let (about, area) = ("Sets of permissions for administrators.", Area::Administrators);
    let mut r = Resource::<AdminProfile, _>::new(
        "adminprofiles",
        area,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(64), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("built_in", Flag, "It cannot be changed.").get(|profile| profile.built_in);
    r.field("permissions", List(Text::max(64), 200), "Any of those that Full access lists.")
        .get(|profile| profile.permissions().into())
        .set(|d, names| d.extra = Some(names));
    r.save = |w, mut draft| {
        if let Some(names) = draft.extra {
            draft.record.chosen =
                names.try_into().map_err(|fault| Invalid::field("permissions", fault))?;
        }
        admins::save_profile(w.transaction, w.caller, draft.record)
    };
    r.delete = |w, profile| admins::delete_profile(w.transaction, w.caller, profile);
    r
}
