//! `/tacpluspolicies/`.

use crate::api::resource::{BoolField, EXACT, NumberField, Resource, TextRules, at};
use crate::model::PermissionArea;
use crate::model::TacacsPolicy;
use crate::provision::policies::devices::AccessRulesChange;

pub fn declare() -> Resource<TacacsPolicy, AccessRulesChange> {
    let about = "Who may log in through which TACACS+ clients.";
    let mut r = crate::api::resources::policies::policy_fields::declare::<TacacsPolicy>(
        "tacpluspolicies",
        PermissionArea::TacacsPolicies,
        about,
    );
    r.field("name", TextRules::with_max_chars(64), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    let help = "Of a client's policies, the lowest that admits the user's groups decides.";
    r.field("priority", NumberField::<u32>::ANY, help).stored_at(at!(priority));
    r.field("require_rule", BoolField, "A user under no rule cannot even log in.")
        .stored_at(at!(require_rule));
    r
}
