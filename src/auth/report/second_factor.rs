//! Says which of the requests on a route are asked for a second factor.
//!
//! That is usually up to the route's policy. A TACACS+ login under a policy that asks for none looks
//! ahead to the client's other policies, and the answer can then differ with the time and the source.
//! So the login's own check is run on one request of each case that the conditions tell apart.

use super::requests::{Condition, RequestSpace, SampleRequest};
use super::site::ClientSetup;
use super::standing::{Route, Standing};
use super::verdict::MethodSet;
use crate::auth::access::{self, SelectedPolicy, ShellLogin};
use crate::auth::{RequestContext, Requester};
use crate::model::{
    Account, AuthMethod, Group, Id, Link, SecondFactorMode, TacacsClient, TacacsPolicy,
};
use crate::store::Snapshot;

/// Says whether the logins on one route are asked for a second factor.
pub enum SecondFactorDemand<'s> {
    Fixed(bool),
    LooksAhead(LookAhead<'s>),
}

pub struct LookAhead<'s> {
    view: &'s Snapshot,
    client: Id<TacacsClient>,
    policy: &'s TacacsPolicy,
    account: &'s Account,
    groups: &'s [Id<Group>],
    /// The conditions of the policies and the rules that the login may look at.
    conditions: Vec<Condition>,
}

/// Everything that a login which looks ahead can see of one policy. Whatever [`ShellLogin`] learns
/// to read must be added here.
#[derive(PartialEq)]
pub struct PolicyAhead {
    condition: Condition,
    asks_for_second_factor: bool,
    has_time_ranges: bool,
    admits_for_good: bool,
    /// This stands for the user's rules.
    rights_digest: u64,
}

impl Standing<'_> {
    /// Describes a TACACS+ policy that the user's shell could come under. It is `None` for any other.
    pub fn policy_ahead(&self, number: usize) -> Option<PolicyAhead> {
        let account = self.account()?;
        let prepared = self.site.policy(number)?;
        let SelectedPolicy::Tacacs(policy) = prepared.policy else {
            return None;
        };
        let server = account.user.remote_server();
        if !access::admits_by_some_name(self.site.view, &prepared.policy, server, self.groups()) {
            return None;
        }
        let rules = &policy.access_rules;
        Some(PolicyAhead {
            condition: prepared.condition_for_users,
            asks_for_second_factor: rules.second_factor != SecondFactorMode::NotAsked,
            has_time_ranges: !policy.conditions.time_ranges.is_empty(),
            admits_for_good: rules.allows_groups(account.groups.permanent()),
            rights_digest: self.rights_digest,
        })
    }

    /// Describes what is asked of the logins by `methods` that take `route` at a client.
    pub fn second_factor_demand(
        &self,
        client: Link,
        setup: &ClientSetup,
        route: Route,
        methods: MethodSet,
    ) -> SecondFactorDemand<'_> {
        if let Some(look_ahead) = self.look_ahead(client, setup, route) {
            return SecondFactorDemand::LooksAhead(look_ahead);
        }
        let admission = route.verdict.admission();
        SecondFactorDemand::Fixed(admission.is_some_and(|each| each.needs_second_factor(methods)))
    }

    /// Returns `None` if the login does not look ahead, or if no policy ahead asks for anything.
    fn look_ahead(&self, client: Link, setup: &ClientSetup, route: Route) -> Option<LookAhead<'_>> {
        if !route.verdict.looks_ahead() {
            return None;
        }
        let SelectedPolicy::Tacacs(policy) = self.site.policy(route.policy?)?.policy else {
            return None;
        };
        let ahead: Vec<_> =
            setup.policies.iter().filter_map(|number| self.policy_ahead(*number)).collect();
        if !ahead.iter().any(|policy| policy.asks_for_second_factor) {
            return None;
        }
        let rules = self.rules().filter_map(|rule| self.site.rules.get(&rule));
        let mut conditions: Vec<_> = rules.map(|rule| rule.condition).collect();
        conditions.extend(ahead.iter().map(|policy| policy.condition));
        Some(LookAhead {
            view: self.site.view,
            client: client.as_id()?,
            policy,
            account: self.account()?,
            groups: self.groups(),
            conditions,
        })
    }
}

impl SecondFactorDemand<'_> {
    /// Lists what `demands` ask of the requests that meet all of `met` and none of `missed`, with an
    /// entry for each case. The caller must know that there is such a request.
    pub fn cases<const N: usize>(
        demands: [&Self; N],
        requests: &RequestSpace<'_>,
        met: &[Condition],
        missed: &[Condition],
    ) -> Vec<[bool; N]> {
        let mut relevant = Vec::new();
        for demand in demands {
            if let Self::LooksAhead(look_ahead) = demand {
                relevant.extend(&look_ahead.conditions);
            }
        }
        if relevant.is_empty() {
            return vec![demands.map(|demand| matches!(demand, Self::Fixed(true)))];
        }
        let samples = requests.samples(met, missed, &relevant).into_iter();
        samples.map(|request| demands.map(|demand| demand.applies_to(request))).collect()
    }

    fn applies_to(&self, request: SampleRequest) -> bool {
        match self {
            Self::Fixed(is_asked) => *is_asked,
            Self::LooksAhead(look_ahead) => look_ahead.asks(request),
        }
    }
}

impl LookAhead<'_> {
    fn asks(&self, request: SampleRequest) -> bool {
        let source = request.source.map(|address| address.to_string()).unwrap_or_default();
        let context = RequestContext {
            time: request.time,
            requester: Requester::Tacacs { client: self.client, enable_level: None },
            source: source.into(),
            method: AuthMethod::Pap,
        };
        let Self { view, policy, account, groups, .. } = *self;
        ShellLogin { view, context: &context, policy, account, groups }.may_gain_protected_rule()
    }
}
