//! Chooses the login banner and the denial message that a TACACS+ device shows.
//!
//! The policy that a user falls under depends on their name and groups, so its own text would tell
//! a stranger which names exist. The choice is therefore made without the name: it is the text of
//! the client's first policy that has one, and whose conditions the request meets.

use super::{SelectedPolicy, conditions};
use crate::auth::{RequestContext, Requester};
use crate::model::TacacsPolicy;
use crate::store::Snapshot;

/// Returns the text to show before a login's first prompt. It is empty if there is none.
pub fn login_banner<'v>(view: &'v Snapshot, context: &RequestContext<'_>) -> &'v str {
    first_message(view, context, |policy| &policy.login_banner).unwrap_or("")
}

/// Returns the text to send with a refusal. It is empty if there is none.
pub fn denial_message<'v>(view: &'v Snapshot, context: &RequestContext<'_>) -> &'v str {
    first_message(view, context, |policy| &policy.denial_message).unwrap_or("")
}

fn first_message<'v>(
    view: &'v Snapshot,
    context: &RequestContext<'_>,
    message_of: fn(&TacacsPolicy) -> &str,
) -> Option<&'v str> {
    let Requester::Tacacs { client, .. } = context.requester else {
        return None;
    };
    for policy in &view.tacacs_clients().find_by_id(client)?.policies {
        let message = message_of(policy);
        if !message.is_empty()
            && conditions::check_policy(view, &SelectedPolicy::Tacacs(policy), context, None)
                .is_ok()
        {
            return Some(message);
        }
    }
    None
}
