//! `/passwordpolicies/`.

use crate::api::resource::{ChoiceField, EXACT, NumberField, Resource, TextRules, at};
use crate::model::PermissionArea;
use crate::model::{PasswordPolicy, PasswordStorage};
use crate::provision::users::passwords;

pub fn declare() -> Resource<PasswordPolicy> {
    let storage = ChoiceField::new(&[
        ("hashed", PasswordStorage::Hashed),
        ("reversible", PasswordStorage::Reversible),
    ]);
    let about = "How passwords are limited and stored.";
    let mut r = Resource::<PasswordPolicy>::new(
        "passwordpolicies",
        PermissionArea::PasswordPolicies,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(50), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field("storage", storage, "A password moves to it when next set or proved.")
        .stored_at(at!(storage));
    r.field("min_length", NumberField(1, 128), "In characters.").stored_at(at!(min_length));
    r.field("max_length", NumberField(1, 128), "In characters.").stored_at(at!(max_length));
    r.field("min_lowercase", NumberField(0, 128), "Lower-case letters.")
        .stored_at(at!(min_lowercase));
    r.field("min_uppercase", NumberField(0, 128), "Capital letters.").stored_at(at!(min_uppercase));
    r.field("min_digits", NumberField(0, 128), "Digits.").stored_at(at!(min_digits));
    r.field("min_symbols", NumberField(0, 128), "Any other characters.")
        .stored_at(at!(min_symbols));
    r.field("history", NumberField(0, 24), "How many of the latest passwords cannot be set again.")
        .stored_at(at!(history));
    r.field(
        "max_age_days",
        NumberField(0, 3650),
        "Then the user is disabled with reason 4; 0 is never.",
    )
    .stored_at(at!(max_age_days));
    r.save = |w, draft| passwords::save_policy(w.transaction, w.context, draft.record);
    r.delete = |w, policy| passwords::delete_policy(w.transaction, policy.id, w.context.now);
    r
}
