//! `/localusers/`.

use super::users::{self, Users};
use crate::api::resource::{List, Uri};
use crate::model::{Area, Group, Record};

pub fn declare() -> Users {
    let mut r = users::declare("localusers", Area::Users, "Local users.");
    r.field(
        "user_groups",
        List(Uri::<Group>::to("usergroups"), Group::LIMIT),
        "The user's groups.",
    )
    .join(|scope, user| scope.view.groups_of(user.id));
    r.parameter("abridged", "Leaves out the less used fields.");
    r.hide = |query, _, name| {
        query.flag("abridged") == Some(true)
            && !ABRIDGED.split_whitespace().any(|kept| kept == name)
    };
    r.save = |w, draft| w.saving().save(draft.record, &draft.extra);
    r
}

const ABRIDGED: &str = "id resource_uri username active user_groups token_auth token_type \
    recovery_by_question first_name last_name email phone_number mobile_number \
    address city state country custom1 custom2 custom3";
