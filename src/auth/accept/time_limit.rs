//! Works out how long a RADIUS session may last, which the Access-Accept says in Session-Timeout.

use super::layer::Layer;
use crate::model::{Account, AttributeOwner, Id, RadiusPolicy, Timestamp};
use crate::store::Snapshot;

#[derive(Clone, Copy)]
pub struct TimeLimit {
    pub seconds: u32,
    pub(super) cause: TimeLimitCause,
}

#[derive(Clone, Copy)]
pub(super) enum TimeLimitCause {
    UsageProfile,
    /// The session rests on a temporary membership.
    Membership,
}

impl TimeLimit {
    /// Returns the shorter of the limits from the user's usage profile and from their memberships.
    pub(super) fn for_user(
        view: &Snapshot,
        policy: Option<Id<RadiusPolicy>>,
        account: &Account,
        now: Timestamp,
        usage_seconds_left: Option<u32>,
    ) -> Option<Self> {
        let by_usage =
            usage_seconds_left.map(|seconds| Self { seconds, cause: TimeLimitCause::UsageProfile });
        let by_membership = first_relevant_expiry(view, policy, account, now).map(|expiry| {
            // An expiry is a whole second after `now`, so this is never 0, which means no limit.
            let seconds = expiry.seconds().saturating_sub(now.seconds());
            Self {
                seconds: seconds.try_into().unwrap_or(u32::MAX),
                cause: TimeLimitCause::Membership,
            }
        });
        by_usage.into_iter().chain(by_membership).min_by_key(|limit| limit.seconds)
    }
}

/// Finds the next time at which the user leaves the policy's groups, or leaves a group that adds
/// something to this reply.
fn first_relevant_expiry(
    view: &Snapshot,
    policy: Option<Id<RadiusPolicy>>,
    account: &Account,
    now: Timestamp,
) -> Option<Timestamp> {
    let adds_to_reply = |group| {
        let reply = view.owner_reply(AttributeOwner::Group(group));
        let mut layers = reply.into_iter().flat_map(|reply| Layer::split(reply, policy));
        layers.any(|layer| layer.vlan().is_some() || layer.attributes().next().is_some())
    };
    for period in account.groups.periods().iter().filter(|period| period.ends_at > now) {
        let remaining = account.groups.at(period.ends_at);
        let stored_policy = policy.and_then(|id| view.get(id));
        let loses_policy =
            stored_policy.is_some_and(|policy| !policy.access_rules.allows_groups(remaining));
        let mut lost = period.groups.iter().filter(|group| remaining.binary_search(group).is_err());
        if loses_policy || lost.any(|group| adds_to_reply(*group)) {
            return Some(period.ends_at);
        }
    }
    None
}
