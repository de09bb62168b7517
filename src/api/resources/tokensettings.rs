//! `/fortitokenmobileprovisioning/`.

use super::fortitokens::KINDS;
use crate::api::resource::{Choice, Number, Resource, SecretText, Text, at};
use crate::model::{Area, PinRule, TokenSettings};
use crate::store::Invalid;

const UNUSED: &str = "Kept only for compatibility.";

pub fn declare() -> Resource<TokenSettings> {
    let pins = &[
        ("require", PinRule::Require),
        ("not_require", PinRule::NotRequire),
        ("enforce", PinRule::Enforce),
    ];
    let about = "How soft tokens are made.";
    let mut r =
        Resource::<TokenSettings>::singleton("fortitokenmobileprovisioning", Area::Services, about);
    r.field("act_timeout", Number(1, 168), "Hours that an activation link lasts.")
        .stored(at!(activation_hours));
    r.field("token_size", Number(6, 8), "6 or 8 digits.").stored(at!(digits));
    r.field("token_algo", KINDS, "By time or by counter.").stored(at!(kind));
    r.field("time_step", Number(30, 60), "30 or 60 seconds. A POST without it sets 60.")
        .stored(at!(period));
    r.field(
        "seed_passphrase",
        SecretText(Text::max(255)),
        "For returnseed. A POST without it keeps it.",
    )
    .set(|d, passphrase| d.record.seed_passphrase = passphrase);
    r.field("server_address", Text::max(253), UNUSED).stored(at!(server_address));
    r.field("server_port", Number(1, u16::MAX), UNUSED).stored(at!(server_port));
    r.field("require_pin", Choice::of(pins), UNUSED).stored(at!(pin));
    r.field("pin_length", Number(4, 8), UNUSED).stored(at!(pin_length));
    r.blank = |view, _| {
        let seed_passphrase = view.setting::<TokenSettings>().seed_passphrase.clone();
        TokenSettings { period: 60, seed_passphrase, ..TokenSettings::default() }
    };
    r.save = |w, draft| match draft.record {
        TokenSettings { digits: 7, .. } => {
            Err(Invalid::field("token_size", "This must be 6 or 8."))
        }
        TokenSettings { period: 31..60, .. } => {
            Err(Invalid::field("time_step", "This must be 30 or 60."))
        }
        TokenSettings { pin_length: 5 | 7, .. } => {
            Err(Invalid::field("pin_length", "This must be 4, 6 or 8."))
        }
        settings => w.transaction.put(settings),
    };
    r
}
