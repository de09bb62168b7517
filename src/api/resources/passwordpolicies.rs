//! `/passwordpolicies/`.

use crate::api::resource::{Choice, EXACT, Number, Resource, Text, at};
use crate::model::{PasswordPolicy, Storage};
use crate::provision::passwords;

pub fn declare() -> Resource<PasswordPolicy> {
    let storage = Choice::of(&[("hashed", Storage::Hashed), ("reversible", Storage::Reversible)]);
    let about = "How passwords are limited and stored.";
    let mut r = Resource::<PasswordPolicy>::new(
        "passwordpolicies",
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(50), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("storage", storage, "A password moves to it when next set or proved.")
        .stored(at!(storage));
    r.field("min_length", Number(1, 128), "In characters.").stored(at!(min_length));
    r.field("max_length", Number(1, 128), "In characters.").stored(at!(max_length));
    r.save = |w, draft| passwords::save_policy(w.transaction, draft.record);
    r.delete = |w, policy| passwords::delete_policy(w.transaction, policy.id);
    r
}
