//! `/fortitokenmobileprovisioning/`.

use crate::api::resource::{ChoiceField, NumberField, Resource, SecretField, TextRules, at};
use crate::api::resources::mfa::fortitokens::KINDS;
use crate::model::{PermissionArea, PinRule, TokenSettings};
use crate::store::ValidationError;

const UNUSED: &str = "Kept only for compatibility.";

pub fn declare() -> Resource<TokenSettings> {
    let pins = &[
        ("require", PinRule::Require),
        ("not_require", PinRule::NotRequire),
        ("enforce", PinRule::Enforce),
    ];
    let about = "How soft tokens are made.";
    let mut r = Resource::<TokenSettings>::singleton(
        "fortitokenmobileprovisioning",
        PermissionArea::Services,
        about,
    );
    r.field("act_timeout", NumberField(1, 168), "Hours that an activation link lasts.")
        .stored_at(at!(activation_hours));
    r.field("token_size", NumberField(6, 8), "6 or 8 digits.").stored_at(at!(digits));
    r.field("token_algo", KINDS, "By time or by counter.").stored_at(at!(kind));
    r.field("time_step", NumberField(30, 60), "30 or 60 seconds. A POST without it sets 60.")
        .stored_at(at!(period));
    r.field(
        "seed_passphrase",
        SecretField(TextRules::with_max_chars(255)),
        "For returnseed. A POST without it keeps it.",
    )
    .setter(|d, passphrase| d.record.seed_passphrase = passphrase);
    r.field("server_address", TextRules::with_max_chars(253), UNUSED)
        .stored_at(at!(server_address));
    r.field("server_port", NumberField(1, u16::MAX), UNUSED).stored_at(at!(server_port));
    r.field("require_pin", ChoiceField::new(pins), UNUSED).stored_at(at!(pin));
    r.field("pin_length", NumberField(4, 8), UNUSED).stored_at(at!(pin_length));
    r.new_record = |view, _| {
        let seed_passphrase = view.singleton::<TokenSettings>().seed_passphrase.clone();
        TokenSettings { period: 60, seed_passphrase, ..TokenSettings::default() }
    };
    r.save = |w, draft| match draft.record {
        TokenSettings { digits: 7, .. } => {
            Err(ValidationError::for_field("token_size", "This must be 6 or 8."))
        }
        TokenSettings { period: 31..60, .. } => {
            Err(ValidationError::for_field("time_step", "This must be 30 or 60."))
        }
        TokenSettings { pin_length: 5 | 7, .. } => {
            Err(ValidationError::for_field("pin_length", "This must be 4, 6 or 8."))
        }
        settings => w.transaction.put(settings),
    };
    r
}
