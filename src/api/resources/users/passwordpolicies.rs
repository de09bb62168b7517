//! Declares `/passwordpolicies/`: the rules for local users' passwords, which groups refer to.

use crate::api::resource::{ChoiceField, EXACT, NumberField, Resource, TextRules, at};
use crate::model::{PasswordPolicy, PasswordStorage, PermissionArea};
use crate::provision::users::password_policies;

const STORAGE: ChoiceField<PasswordStorage> = ChoiceField::new(&[
    ("hashed", PasswordStorage::Hashed),
    ("reversible", PasswordStorage::Reversible),
]);

pub fn declare() -> Resource<PasswordPolicy> {
    let mut resource = Resource::<PasswordPolicy>::new(
        "passwordpolicies",
        PermissionArea::PasswordPolicies,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Rules for which passwords are allowed, and how they are stored.",
    );
    resource
        .field("name", TextRules::with_max_chars(50), "The policy's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "storage",
            STORAGE,
            "Chooses how passwords are stored. CHAP and MS-CHAPv2 need reversible storage. An \
             existing password is converted when it is next set, or sent in clear at a login.",
        )
        .stored_at(at!(storage));
    resource
        .field("min_length", NumberField(1, 128), "The fewest characters that a password may have.")
        .stored_at(at!(min_length));
    resource
        .field("max_length", NumberField(1, 128), "The most characters that a password may have.")
        .stored_at(at!(max_length));
    resource
        .field("min_lowercase", NumberField(0, 128), "The number of lower-case letters required.")
        .stored_at(at!(min_lowercase));
    resource
        .field("min_uppercase", NumberField(0, 128), "The number of capital letters required.")
        .stored_at(at!(min_uppercase));
    resource
        .field("min_digits", NumberField(0, 128), "The number of digits required.")
        .stored_at(at!(min_digits));
    resource
        .field("min_symbols", NumberField(0, 128), "The number of other characters required.")
        .stored_at(at!(min_symbols));
    resource
        .field(
            "history",
            NumberField(0, 24),
            "The number of recent passwords, including the current one, that cannot be reused.",
        )
        .stored_at(at!(history));
    resource
        .field(
            "max_age_days",
            NumberField(0, 3650),
            "A password expires after this many days, which disables the user (reason 4). Set 0 \
             for passwords that never expire.",
        )
        .stored_at(at!(max_age_days));
    resource.save = |writer, draft| {
        password_policies::save_policy(writer.transaction, writer.context, draft.record)
    };
    resource.delete = |writer, policy| {
        password_policies::delete_policy(writer.transaction, policy.id, writer.context.now)
    };
    resource
}
