//! Saves TACACS+ authorization rules, and warns of mistakes in them.

use super::selection::SelectionChange;
use crate::model::contact::TextError;
use crate::model::{
    DenyMistakeCache, Id, PermissionArea, Permissions, TacacsPolicy, TacacsRule, TacacsService,
};
use crate::store::{Snapshot, Transaction, ValidationError};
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
    if rule.services.iter().any(sets_level_of_any_service) {
        return Err(ValidationError::for_field(
            "services",
            "The service * cannot set priv-lvl. Name the service that needs it.",
        ));
    }
    transaction.put(rule)
}

fn sets_level_of_any_service(service: &TacacsService) -> bool {
    service.is_wildcard()
        && service.arguments().any(|argument| TacacsService::is_privilege_level(&argument))
}

fn sets_shell_privilege_level(service: &TacacsService) -> bool {
    service.name.eq_ignore_ascii_case(TacacsService::SHELL)
        && service.arguments().any(|argument| argument.name == TacacsService::PRIVILEGE_LEVEL)
}

/// Warns of each deny pattern that does not deny what it seems to. The warnings quote the rules,
/// so a `reader` who may not view those gets none.
pub fn deny_warnings(view: &Snapshot, reader: Permissions) -> Vec<String> {
    let mut warnings = Vec::new();
    if !reader.contains(Permissions::view(PermissionArea::TacacsPolicies)) {
        return warnings;
    }
    for rule in view.table::<TacacsRule>().iter() {
        let room = DenyMistakeCache::MAX_MISTAKES - warnings.len();
        if room == 0 {
            break;
        }
        for (pattern, mistake) in rule.deny_mistakes.get_or_find(&rule.commands).iter().take(room) {
            warnings.push(format!(
                "In the TACACS+ rule \"{}\", the pattern \"{pattern}\" does not deny what it seems \
                to. {mistake}",
                rule.name
            ));
        }
    }
    warnings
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
