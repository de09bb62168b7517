//! `/fortitokenmobileprovisioning/`: settings for the soft tokens that Postern generates.

use super::fortitokens::{OTP_KIND_HELP, OTP_KINDS};
use crate::api::resource::{ChoiceField, NumberField, Resource, SecretField, TextRules, at};
use crate::model::{Id, PermissionArea, PinRule, TokenSettings};
use crate::store::{Snapshot, Transaction, ValidationError};

const UNUSED_HELP: &str = "This has no effect. It is kept only for compatibility.";

/// The time step that a POST sets if it does not give one.
const DEFAULT_POSTED_PERIOD_SECONDS: u32 = 60;

const PIN_RULES: ChoiceField<PinRule> = ChoiceField::new(&[
    ("require", PinRule::Require),
    ("not_require", PinRule::NotRequire),
    ("enforce", PinRule::Enforce),
]);

pub fn declare() -> Resource<TokenSettings> {
    let mut resource = Resource::<TokenSettings>::singleton(
        "fortitokenmobileprovisioning",
        PermissionArea::Services,
        "Settings for the soft tokens that Postern generates.",
    );
    resource
        .field(
            "act_timeout",
            NumberField(1, 168),
            "How many hours a user has to open their activation link.",
        )
        .stored_at(at!(activation_hours));
    resource
        .field(
            "token_size",
            NumberField(6, 8),
            "The number of digits in a code, which must be 6 or 8.",
        )
        .stored_at(at!(digits));
    resource.field("token_algo", OTP_KINDS, OTP_KIND_HELP).stored_at(at!(kind));
    resource
        .field(
            "time_step",
            NumberField(30, 60),
            "A TOTP code changes after this many seconds, which must be 30 or 60. A POST that \
            leaves this out sets it to 60.",
        )
        .stored_at(at!(period));
    resource
        .field(
            "seed_passphrase",
            SecretField(TextRules::with_max_chars(255)),
            "This encrypts the seeds that the API returns for returnseed=1. A POST that leaves it \
            out keeps the current passphrase.",
        )
        .setter(|draft, passphrase| draft.record.seed_passphrase = passphrase);
    resource
        .field("server_address", TextRules::with_max_chars(253), UNUSED_HELP)
        .stored_at(at!(server_address));
    resource
        .field("server_port", NumberField(1, u16::MAX), UNUSED_HELP)
        .stored_at(at!(server_port));
    resource.field("require_pin", PIN_RULES, UNUSED_HELP).stored_at(at!(pin));
    resource.field("pin_length", NumberField(4, 8), UNUSED_HELP).stored_at(at!(pin_length));
    resource.new_record = |view, _| reset_settings(view);
    resource.save = |writer, draft| save_settings(writer.transaction, draft.record);
    resource
}

/// Returns the settings that a POST starts from. They keep the passphrase, since a caller cannot
/// read it in order to send it back.
fn reset_settings(view: &Snapshot) -> TokenSettings {
    TokenSettings {
        period: DEFAULT_POSTED_PERIOD_SECONDS,
        seed_passphrase: view.singleton::<TokenSettings>().seed_passphrase.clone(),
        ..TokenSettings::default()
    }
}

/// Stores the settings, unless a number is within its field's range but is not one of its values.
fn save_settings(
    transaction: &mut Transaction,
    settings: TokenSettings,
) -> Result<Id<TokenSettings>, ValidationError> {
    if settings.digits == 7 {
        return Err(ValidationError::for_field("token_size", "This must be 6 or 8."));
    }
    if (31..60).contains(&settings.period) {
        return Err(ValidationError::for_field("time_step", "This must be 30 or 60."));
    }
    if matches!(settings.pin_length, 5 | 7) {
        return Err(ValidationError::for_field("pin_length", "This must be 4, 6 or 8."));
    }
    transaction.put(settings)
}
