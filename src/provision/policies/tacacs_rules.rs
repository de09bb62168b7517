//! Saves TACACS+ authorization rules.

use super::selection::SelectionChange;
use crate::model::contact::TextError;
use crate::model::{Id, TacacsPolicy, TacacsRule, TacacsService};
use crate::store::{Transaction, ValidationError};
use crate::wire::tacacs::Argument;

/// A TACACS+ packet gives the length of an argument in one byte (RFC 8907 section 6.2).
const MAX_ARGUMENT_BYTES: usize = 255;

/// What a request says about the policies under which a rule applies. `None` means "not mentioned".
#[derive(Default)]
pub struct RuleScopeChange {
    pub all_policies: Option<bool>,
    pub policies: Option<Vec<Id<TacacsPolicy>>>,
}

/// Stores a rule. Naming policies always limits it, and only `all_policies` widens it again.
pub fn save_tacacs_rule(
    transaction: &mut Transaction,
    mut rule: TacacsRule,
    scope: RuleScopeChange,
) -> Result<Id<TacacsRule>, ValidationError> {
    SelectionChange { all: scope.all_policies, items: scope.policies }
        .apply(&mut rule.all_policies, &mut rule.policies);
    if rule.services.iter().any(sets_shell_privilege_level) {
        return Err(ValidationError::for_field(
            "services",
            "Set the shell's priv-lvl with privilege_level.",
        ));
    }
    transaction.put(rule)
}

fn sets_shell_privilege_level(service: &TacacsService) -> bool {
    service.name.eq_ignore_ascii_case(TacacsService::SHELL)
        && service.arguments().any(|argument| argument.name == TacacsService::PRIVILEGE_LEVEL)
}

/// Checks an attribute-value pair that a rule sends to the device.
pub fn check_attribute(text: &str) -> Result<(), TextError> {
    let Some(argument) = Argument::parse(text) else {
        return Err(TextError::InvalidFormat(
            "Write name=value for a mandatory attribute, or name*value for an optional.",
        ));
    };
    if text.len() > MAX_ARGUMENT_BYTES {
        return Err(TextError::InvalidFormat("An attribute may have at most 255 bytes."));
    }
    if matches!(argument.name, "service" | "cmd" | "cmd-arg") {
        return Err(TextError::InvalidFormat("Only the device may set service, cmd and cmd-arg."));
    }
    Ok(())
}
