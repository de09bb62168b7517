//! `/usageprofiles/`.

use crate::api::resource::{EXACT, NumberField, Resource, TextRules, at};
use crate::model::{Group, PermissionArea, UsageProfile, User};
use crate::store::ValidationError;

pub const ANY: NumberField<u64> = NumberField(0, u64::MAX);

pub fn declare() -> Resource<UsageProfile> {
    let about =
        "Limits for users and groups, on clients that have accounting_usage. 0 is no limit.";
    let mut r = Resource::<UsageProfile>::new(
        "usageprofiles",
        PermissionArea::UsageProfiles,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(64), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field("max_seconds", ANY, "Time online.").stored_at(at!(limits.seconds));
    r.field("max_octets", ANY, "Data, both ways together.").stored_at(at!(limits.octets));
    r.field("max_sessions", ANY, "Sessions at once.").stored_at(at!(limits.sessions));
    r.delete = |w, profile| {
        let (view, link) = (&w.transaction, profile.id.link());
        let group = view.table::<Group>().linking_to(link).map(|group| &group.name);
        if let Some(name) =
            group.chain(view.table::<User>().linking_to(link).map(|user| &user.name)).next()
        {
            return Err(ValidationError::new(format!(
                "\"{name}\" still has this profile, and would lose its limits."
            )));
        }
        w.transaction.delete(profile.id)
    };
    r
}
