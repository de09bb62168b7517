//! Warns of policies that no request can reach.
//!
//! A warning is given only where that is certain from the policies' own fields. Two patterns that
//! happen to match the same values are not recognised.

use std::sync::Arc;

use crate::model::{
    AccessRules, AuthMethod, Policy, PolicyAttachment, RadiusPolicy, Record, RequestConditions,
    TacacsPolicy,
};
use crate::store::Snapshot;

/// Says whether `earlier` takes every request that would otherwise reach `later`, given that both
/// apply to the client.
type Shadows<P> = fn(earlier: &P, later: &P) -> bool;

pub fn warnings(view: &Snapshot) -> Vec<String> {
    let mut warnings = warnings_for::<RadiusPolicy>(view, radius_policy_shadows);
    warnings.extend(warnings_for::<TacacsPolicy>(view, tacacs_policy_shadows));
    warnings
}

fn warnings_for<P: Policy>(view: &Snapshot, shadows: Shadows<P>) -> Vec<String>
where
    PolicyAttachment<P>: Record,
{
    let mut warnings = Vec::new();
    for policy in view.table::<P>().iter() {
        if let Some(cause) = why_unreachable(view, policy, shadows) {
            let name = policy.name();
            warnings
                .push(format!("The {} \"{name}\" can never be reached, because {cause}", P::NOUN));
        }
    }
    warnings
}

/// Returns the end of the warning's sentence, or `None` if a request can reach the policy. A policy
/// that has no clients at all is simply not in use yet.
fn why_unreachable<P: Policy>(view: &Snapshot, policy: &P, shadows: Shadows<P>) -> Option<String>
where
    PolicyAttachment<P>: Record,
{
    let attachments = view.table::<PolicyAttachment<P>>().linking_to(policy.id().link());
    let mut clients = attachments.map(|attachment| attachment.client).peekable();
    clients.peek()?;

    let mut shadowing: Option<Arc<P>> = None;
    for client in clients.filter(|client| view.allows_device(policy.conditions(), client.link())) {
        let policies = view.policies_for_client::<P>(client);
        let mut earlier = policies.into_iter().take_while(|other| other.id() != policy.id());
        shadowing = Some(earlier.find(|other| {
            view.allows_device(other.conditions(), client.link()) && shadows(other, policy)
        })?);
    }
    Some(match shadowing {
        None => "none of its clients is in its device_groups.".into(),
        Some(earlier) => format!(
            "\"{}\" comes first and takes all of its requests. Change the priority of one, or \
            narrow \"{0}\".",
            earlier.name()
        ),
    })
}

fn radius_policy_shadows(earlier: &RadiusPolicy, later: &RadiusPolicy) -> bool {
    let serves = |policy: &RadiusPolicy, method| policy.serves_same_subjects_as(method);
    let keeps_users = serves(earlier, AuthMethod::Pap)
        && (!earlier.fall_through
            || admits_all_users_of(&earlier.access_rules, &later.access_rules));
    let keeps_devices = serves(earlier, AuthMethod::MacBypass) && !earlier.fall_through;

    covers_time_and_source(&earlier.conditions, &later.conditions)
        && earlier.matches.iter().all(|wanted| later.matches.contains(wanted))
        && (keeps_users || !serves(later, AuthMethod::Pap))
        && (keeps_devices || !serves(later, AuthMethod::MacBypass))
}

fn tacacs_policy_shadows(earlier: &TacacsPolicy, later: &TacacsPolicy) -> bool {
    covers_time_and_source(&earlier.conditions, &later.conditions)
        && admits_all_users_of(&earlier.access_rules, &later.access_rules)
}

/// Returns true if nobody whom `later` admits would fall through `earlier`.
fn admits_all_users_of(earlier: &AccessRules, later: &AccessRules) -> bool {
    let has_all_groups =
        !later.all_users && later.groups.iter().all(|group| earlier.groups.contains(group));
    earlier.reads_names_like(later) && (earlier.all_users || has_all_groups)
}

/// Returns true if every time and source that meets `later` meets `earlier` too.
fn covers_time_and_source(earlier: &RequestConditions, later: &RequestConditions) -> bool {
    list_covers(&earlier.time_ranges, &later.time_ranges, PartialEq::eq)
        && list_covers(&earlier.source_addresses, &later.source_addresses, |outer, inner| {
            outer.covers(inner)
        })
}

/// Compares two lists of alternatives, where an empty list allows everything.
fn list_covers<T>(outer: &[T], inner: &[T], covers: fn(&T, &T) -> bool) -> bool {
    let is_covered = |entry| outer.iter().any(|outer_entry| covers(outer_entry, entry));
    outer.is_empty() || (!inner.is_empty() && inner.iter().all(is_covered))
}
