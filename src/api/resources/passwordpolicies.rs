//! `/passwordpolicies/`.

use crate::api::resource::{Choice, EXACT, Number, Resource, Text, at};
use crate::model::Area;
use crate::model::{PasswordPolicy, Storage};
use crate::provision::passwords;

pub fn declare() -> Resource<PasswordPolicy> {
    let storage = Choice::of(&[("hashed", Storage::Hashed), ("reversible", Storage::Reversible)]);
    let about = "How passwords are limited and stored.";
    let mut r = Resource::<PasswordPolicy>::new(
        "passwordpolicies",
        Area::PasswordPolicies,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(50), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("storage", storage, "A password moves to it when next set or proved.")
        .stored(at!(storage));
    r.field("min_length", Number(1, 128), "In characters.").stored(at!(min_length));
    r.field("max_length", Number(1, 128), "In characters.").stored(at!(max_length));
    r.field("min_lowercase", Number(0, 128), "Lower-case letters.").stored(at!(min_lowercase));
    r.field("min_uppercase", Number(0, 128), "Capital letters.").stored(at!(min_uppercase));
    r.field("min_digits", Number(0, 128), "Digits.").stored(at!(min_digits));
    r.field("min_symbols", Number(0, 128), "Any other characters.").stored(at!(min_symbols));
    r.field("history", Number(0, 24), "How many of the latest passwords cannot be set again.")
        .stored(at!(history));
    r.field(
        "max_age_days",
        Number(0, 3650),
        "Then the user is disabled with reason 4; 0 is never.",
    )
    .stored(at!(max_age_days));
    r.save = |w, draft| passwords::save_policy(w.transaction, w.context, draft.record);
    r.delete = |w, policy| passwords::delete_policy(w.transaction, policy.id, w.context.now);
    r
}
