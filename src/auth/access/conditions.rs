//! The conditions that a request must meet for a policy to apply to it.
//!
//! This is the only place that evaluates them. Logins, MAC bypass, TACACS+ authorization, OAuth
//! tokens and explain all come through [`are_met`].

use super::SelectedPolicy;
use crate::auth::{RadiusRequest, RequestContext, Requester};
use crate::model::AttributeMatch;

/// Returns true if the request meets every condition of `policy`.
///
/// `username` is `None` before the name is known, as at the start of EAP. Conditions on the name
/// then count as met.
pub fn are_met(
    policy: &SelectedPolicy<'_>,
    context: &RequestContext<'_>,
    username: Option<&str>,
) -> bool {
    if let SelectedPolicy::Radius(policy) = policy
        && let Requester::Radius(request) = &context.requester
        && !attributes_match(&policy.matches, request, username)
    {
        return false;
    }
    true
}

fn attributes_match(
    matches: &[AttributeMatch],
    request: &RadiusRequest<'_>,
    username: Option<&str>,
) -> bool {
    // The request that was challenged had the attributes, and its answer need not repeat them.
    if matches.is_empty() || request.challenged_under.is_some() {
        return true;
    }
    let Some(packet) = request.attributes.packet() else {
        return false;
    };
    matches.iter().all(|wanted| {
        if wanted.is_on_username() {
            // Under EAP the name that counts is the inner identity, not the packet's User-Name.
            username.is_none_or(|name| wanted.matches_username(name))
        } else {
            wanted.matches_packet(&packet)
        }
    })
}
