//! Looks ahead, at a TACACS+ login, to the policies that the shell may come under while it is open.
//!
//! A device authorizes each command on its own, and says nothing of how the user logged in. So a
//! second factor that a later command would rest on can only be asked for at the login.

use super::conditions::check_place;
use super::{AccessCheck, SelectedPolicy, check_request};
use crate::auth::{RequestContext, Requester};
use crate::model::{Account, Group, Id, SecondFactorMode, TacacsPolicy, TacacsRule};
use crate::store::Snapshot;

/// A TACACS+ login that `policy` admits.
pub struct ShellLogin<'a> {
    pub view: &'a Snapshot,
    pub context: &'a RequestContext<'a>,
    pub policy: &'a TacacsPolicy,
    pub account: &'a Account,
    /// The user's groups. The access report asks about logins at any time with today's groups.
    pub groups: &'a [Id<Group>],
}

impl AccessCheck<'_> {
    pub(super) fn shell_may_gain_protected_rule(&self) -> bool {
        let SelectedPolicy::Tacacs(policy) = self.policy else {
            return false;
        };
        let Self { view, context, account, .. } = *self;
        ShellLogin { view, context, policy, account, groups: self.groups() }
            .may_gain_protected_rule()
    }
}

impl ShellLogin<'_> {
    /// Returns true if time alone could move this login's shell to a policy that asks for a second
    /// factor, and under which the user has a rule that they do not have now.
    pub fn may_gain_protected_rule(&self) -> bool {
        let current = self.policy;
        let Requester::Tacacs { client, .. } = self.context.requester else {
            return false;
        };
        let Some(client) = self.view.tacacs_clients().find_by_id(client) else {
            return false;
        };
        let mut is_past_current = false;
        for policy in &client.policies {
            is_past_current |= policy.id == current.id;
            // An earlier policy can take the shell over only when its time range begins.
            let may_begin = is_past_current || !policy.conditions.time_ranges.is_empty();
            if !may_begin || !self.could_fall_under(policy) {
                continue;
            }
            let asks = policy.access_rules.second_factor != SecondFactorMode::NotAsked;
            if asks && self.gains_rule_under(policy, current) {
                return true;
            }
            // A policy that reads names in another way may not find this user, and so not hold them.
            let is_sure_to_hold = policy.access_rules.reads_names_like(&current.access_rules)
                && !self.could_leave(policy);
            if is_past_current && is_sure_to_hold {
                break;
            }
        }
        false
    }

    /// Checks everything about a policy but its time ranges.
    fn could_fall_under(&self, policy: &TacacsPolicy) -> bool {
        let rules = &policy.access_rules;
        check_place(self.view, &policy.conditions, self.context).is_ok()
            && rules.allows_groups(self.groups)
            && self.view.realm_for_server(self.account.user.remote_server(), Some(rules)).is_some()
    }

    /// Returns true if the policy has time ranges, or admits the user only by temporary memberships.
    fn could_leave(&self, policy: &TacacsPolicy) -> bool {
        !policy.conditions.time_ranges.is_empty()
            || !policy.access_rules.allows_groups(self.account.groups.permanent())
    }

    fn gains_rule_under(&self, other: &TacacsPolicy, current: &TacacsPolicy) -> bool {
        let table = self.view.table::<TacacsRule>();
        let mut rules = self.groups.iter().flat_map(|group| table.linking_to(group.link()));
        rules.any(|rule| {
            let holds_now = rule.applies_to_policy(current.id)
                && check_request(self.view, &rule.conditions, self.context).is_ok();
            !holds_now
                && rule.applies_to_policy(other.id)
                && check_place(self.view, &rule.conditions, self.context).is_ok()
        })
    }
}
