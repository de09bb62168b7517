//! TACACS+ rules.

use crate::model::{Id, TacacsPolicy, TacacsRule, TacacsService};
use crate::store::{Transaction, ValidationError};
use crate::wire::tacacs::Argument;

/// What a request says about where a rule holds.
#[derive(Default)]
pub struct RuleScopeChange {
    pub all_policies: Option<bool>,
    pub policies: Option<Vec<Id<TacacsPolicy>>>,
}

/// Naming policies always limits a rule, and only `all_policies` widens it again.
pub fn save_tacacs_rule(
    transaction: &mut Transaction,
    mut rule: TacacsRule,
    reach: RuleScopeChange,
) -> Result<Id<TacacsRule>, ValidationError> {
    let (all, some) = (&mut rule.all_policies, &mut rule.policies);
    crate::provision::all_or_some((all, reach.all_policies), (some, reach.policies));
    let shells =
        rule.services.iter().filter(|own| own.name.eq_ignore_ascii_case(TacacsService::SHELL));
    if shells
        .flat_map(TacacsService::arguments)
        .any(|own| own.name == TacacsService::PRIVILEGE_LEVEL)
    {
        return Err(ValidationError::for_field(
            "services",
            "Set the shell's priv-lvl with privilege_level.",
        ));
    }
    transaction.put(rule)
}

pub fn validate_attribute(text: &str) -> Result<(), &'static str> {
    match Argument::parse(text) {
        None => Err("Write name=value for a mandatory attribute, or name*value for an optional."),
        Some(_) if text.len() > 255 => Err("An attribute may have at most 255 bytes."),
        Some(Argument { name: "service" | "cmd" | "cmd-arg", .. }) => {
            Err("Only the device may set service, cmd and cmd-arg.")
        }
        Some(_) => Ok(()),
    }
}
