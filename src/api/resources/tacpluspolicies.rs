//! `/tacpluspolicies/`.

use crate::api::resource::{EXACT, Flag, Number, Resource, Text, at};
use crate::model::Area;
use crate::model::TacacsPolicy;
use crate::provision::devices::Audience;

pub fn declare() -> Resource<TacacsPolicy, Audience> {
    let about = "Who may log in through which TACACS+ clients.";
    let mut r =
        super::policies::declare::<TacacsPolicy>("tacpluspolicies", Area::TacacsPolicies, about);
    r.field("name", Text::max(64), "Unique.").stored(at!(name)).key().filter(EXACT);
    let help = "Of a client's policies, the lowest that admits the user's groups decides.";
    r.field("priority", Number::<u32>::ANY, help).stored(at!(priority));
    r.field("require_rule", Flag, "A user under no rule cannot even log in.")
        .stored(at!(require_rule));
    r
}
