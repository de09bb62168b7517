//! The conditions that a request must meet for a policy or a TACACS+ rule to apply to it.
//!
//! This file defines them. Logins, MAC bypass, TACACS+ authorization, OAuth tokens and explain all
//! come through [`check_policy`]. The store's `policy_index` only spares it the policies that would
//! fail.

use serde::Serialize;

use super::SelectedPolicy;
use crate::auth::{RadiusRequest, RequestContext, Requester};
use crate::model::{AddressRange, AttributeMatch, RequestConditions};
use crate::store::Snapshot;

/// The first condition that a request does not meet. It is serialized as the API's field for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum UnmetCondition {
    DeviceGroups,
    TimeRanges,
    SourceAddresses,
    MatchAttributes,
}

/// Checks that the request meets every condition of `policy`.
///
/// `username` is `None` before the name is known, as at the start of EAP. Conditions on the name
/// then count as met.
pub fn check_policy(
    view: &Snapshot,
    policy: &SelectedPolicy<'_>,
    context: &RequestContext<'_>,
    username: Option<&str>,
) -> Result<(), UnmetCondition> {
    check_request(view, policy.conditions(), context)?;
    if let SelectedPolicy::Radius(policy) = policy
        && let Requester::Radius(request) = &context.requester
        && !attributes_match(&policy.matches, request, username)
    {
        return Err(UnmetCondition::MatchAttributes);
    }
    Ok(())
}

/// Checks the conditions on device, time and source. A request that lacks what a condition needs
/// does not meet it.
pub fn check_request(
    view: &Snapshot,
    conditions: &RequestConditions,
    context: &RequestContext<'_>,
) -> Result<(), UnmetCondition> {
    let RequestConditions { source_addresses, time_ranges, device_groups: _ } = conditions;
    check_device(view, conditions, context)?;
    if !time_ranges.is_empty() {
        let mut ranges = time_ranges.iter().filter_map(|id| view.get(*id));
        if !ranges.any(|range| range.contains(context.time)) {
            return Err(UnmetCondition::TimeRanges);
        }
    }
    check_source_address(source_addresses, context)
}

/// Checks the conditions on device and source, which do not change during a session.
pub(super) fn check_place(
    view: &Snapshot,
    conditions: &RequestConditions,
    context: &RequestContext<'_>,
) -> Result<(), UnmetCondition> {
    check_device(view, conditions, context)?;
    check_source_address(&conditions.source_addresses, context)
}

fn check_device(
    view: &Snapshot,
    conditions: &RequestConditions,
    context: &RequestContext<'_>,
) -> Result<(), UnmetCondition> {
    if !conditions.device_groups.is_empty() {
        let client = context.requester.client_link();
        if !client.is_some_and(|client| view.allows_device(conditions, client)) {
            return Err(UnmetCondition::DeviceGroups);
        }
    }
    Ok(())
}

fn check_source_address(
    source_addresses: &[AddressRange],
    context: &RequestContext<'_>,
) -> Result<(), UnmetCondition> {
    if !source_addresses.is_empty() {
        let is_allowed = match context.source_address() {
            Some(address) => source_addresses.iter().any(|range| range.contains(address)),
            // The request that was challenged had the address, and its answer need not repeat it.
            None => context.requester.answers_radius_challenge(),
        };
        if !is_allowed {
            return Err(UnmetCondition::SourceAddresses);
        }
    }
    Ok(())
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
