//! `/usageprofiles/`: limits on a user's time online, data and simultaneous sessions.

use crate::api::resource::{EXACT, NumberField, Resource, TextRules, at};
use crate::model::{Group, PermissionArea, UsageProfile, User};
use crate::store::{Transaction, ValidationError};

/// The type of a field that counts seconds, bytes or sessions.
pub(super) const ANY_COUNT: NumberField<u64> = NumberField(0, u64::MAX);

pub fn declare() -> Resource<UsageProfile> {
    let mut resource = Resource::<UsageProfile>::new(
        "usageprofiles",
        PermissionArea::UsageProfiles,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Limits on time online, data and sessions, for users and groups. They apply on RADIUS \
        clients that have accounting_usage turned on.",
    );
    resource
        .field("name", TextRules::with_max_chars(64), "The profile's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "max_seconds",
            ANY_COUNT,
            "The total time that a user may be online. Use 0 for no limit.",
        )
        .stored_at(at!(limits.seconds));
    resource
        .field(
            "max_octets",
            ANY_COUNT,
            "The total bytes that a user may send and receive together. Use 0 for no limit.",
        )
        .stored_at(at!(limits.octets));
    resource
        .field(
            "max_sessions",
            ANY_COUNT,
            "How many sessions a user may have at once. Use 0 for no limit.",
        )
        .stored_at(at!(limits.sessions));
    resource.delete = |writer, profile| delete_unused_profile(writer.transaction, profile);
    resource
}

/// Deletes a profile, unless that would lift the limits of a group or a user.
fn delete_unused_profile(
    transaction: &mut Transaction,
    profile: &UsageProfile,
) -> Result<(), ValidationError> {
    let link = profile.id.link();
    let group = transaction.table::<Group>().linking_to(link).next();
    let user = transaction.table::<User>().linking_to(link).next();
    let holder_name = group.map(|group| &group.name).or(user.map(|user| &user.name));
    if let Some(name) = holder_name {
        let message = format!("\"{name}\" still has this profile, and would lose its limits.");
        return Err(ValidationError::new(message));
    }
    transaction.delete(profile.id)
}
