//! `/usageprofiles/`.

use crate::api::resource::{EXACT, Number, Resource, Text, at};
use crate::model::{Area, Group, UsageProfile, User};
use crate::store::Invalid;

pub const ANY: Number<u64> = Number(0, u64::MAX);

pub fn declare() -> Resource<UsageProfile> {
    let about =
        "Limits for users and groups, on clients that have accounting_usage. 0 is no limit.";
    let mut r = Resource::<UsageProfile>::new(
        "usageprofiles",
        Area::UsageProfiles,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(64), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("max_seconds", ANY, "Time online.").stored(at!(limits.seconds));
    r.field("max_octets", ANY, "Data, both ways together.").stored(at!(limits.octets));
    r.field("max_sessions", ANY, "Sessions at once.").stored(at!(limits.sessions));
    r.delete = |w, profile| {
        let (view, link) = (&w.transaction, profile.id.link());
        let group = view.table::<Group>().linked(link).map(|group| &group.name);
        if let Some(name) =
            group.chain(view.table::<User>().linked(link).map(|user| &user.name)).next()
        {
            return Err(Invalid::new(format!(
                "\"{name}\" still has this profile, and would lose its limits."
            )));
        }
        w.transaction.delete(profile.id)
    };
    r
}
