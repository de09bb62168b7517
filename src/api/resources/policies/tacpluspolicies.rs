//! `/tacpluspolicies/`: who may log in through which TACACS+ clients.

use super::policy_fields::new_policy_resource;
use crate::api::resource::{BoolField, EXACT, NumberField, Resource, TextRules, at};
use crate::model::contact::TextError;
use crate::model::{PermissionArea, TacacsPolicy};
use crate::provision::policies::access::AccessRulesChange;

pub fn declare() -> Resource<TacacsPolicy, AccessRulesChange> {
    let mut resource = new_policy_resource::<TacacsPolicy>(
        "tacpluspolicies",
        PermissionArea::TacacsPolicies,
        "Policies decide who may log in through which TACACS+ clients.",
    );
    resource
        .field("name", TextRules::with_max_chars(64), "The policy's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "priority",
            NumberField::<u32>::ANY,
            "A client's policies are tried from the lowest number up. The first one that allows \
            the user's groups decides.",
        )
        .stored_at(at!(priority));
    resource
        .field(
            "require_rule",
            BoolField,
            "Refuse the login of a user to whom no TACACS+ rule applies.",
        )
        .stored_at(at!(require_rule));
    resource
        .field(
            "login_banner",
            TextRules::with_max_chars(2000).multiline().with_format(check_server_message),
            "Text to show before the first prompt of an ASCII login. Everyone at a client sees \
            the same banner: that of its first policy that has one.",
        )
        .stored_at(at!(login_banner));
    resource
        .field(
            "denial_message",
            TextRules::with_max_chars(255).with_format(check_server_message),
            "Text to send with every refused login, shell or command. Everyone at a client gets \
            the same message: that of its first policy that has one.",
        )
        .stored_at(at!(denial_message));
    resource
}

/// RFC 8907 section 3.7 allows only printable ASCII in `server_msg`. Line breaks are the one
/// exception here, because a banner needs them to stand above its prompt.
fn check_server_message(text: &str) -> Result<(), TextError> {
    if !text.lines().flat_map(str::bytes).all(|byte| matches!(byte, b' '..=b'~')) {
        return Err(TextError::InvalidFormat(
            "TACACS+ allows only printable ASCII here, so no tabs, accents or typographic quotes.",
        ));
    }
    Ok(())
}
