//! Look-ups of a user's groups and of the password policy that follows from them, and the list of
//! temporary memberships.

use std::sync::Arc;

use crate::model::{
    Account, AccountGroups, Group, Id, Membership, PasswordPolicy, Timestamp, User,
};
use crate::store::Snapshot;

impl Snapshot {
    /// Returns the ids of the groups that a user is in at `now`, in ascending order. This reads the
    /// tables, so in a transaction it shows every change at once.
    pub fn groups_for_user(&self, user_id: Id<User>, now: Timestamp) -> Vec<Id<Group>> {
        self.collect_groups(user_id).at(now).to_vec()
    }

    /// Gathers the groups that a user has by a membership or through a remote server.
    pub(super) fn collect_groups(&self, user_id: Id<User>) -> AccountGroups {
        let memberships = self.table::<Membership>().linking_to(user_id.link());
        let mut groups: Vec<_> =
            memberships.map(|membership| (membership.group, membership.expires_at())).collect();
        if let Some(user) = self.get(user_id)
            && let Some(remote) = &user.remote
        {
            groups.extend(remote.groups().map(|group| (group, None)));
        }
        AccountGroups::new(groups)
    }

    /// Returns the password policy for a member of `groups`. That is the oldest of their policies
    /// other than the default, or else the default.
    pub fn password_policy(&self, groups: &[Id<Group>]) -> &Arc<PasswordPolicy> {
        let oldest_custom_policy = groups
            .iter()
            .filter_map(|id| self.get(*id))
            .map(|group| group.password_policy)
            .filter(|policy| *policy != Id::FIRST)
            .min();
        let policy = oldest_custom_policy.and_then(|id| self.get(id));
        policy.unwrap_or(&self.views.default_password_policy)
    }

    /// Returns the password policy by which an account is judged at `now`.
    ///
    /// The end of a membership must not revive a password that expired under its group's policy.
    /// So that policy stays until the membership's record is deleted, which disables the user.
    pub fn password_policy_for(&self, account: &Account, now: Timestamp) -> &Arc<PasswordPolicy> {
        for period in account.groups.periods().iter().take_while(|period| period.ends_at <= now) {
            let policy = self.password_policy(&period.groups);
            if policy.has_expired(&account.user, period.ends_at) {
                return policy;
            }
        }
        self.password_policy(account.groups.at(now))
    }

    /// Iterates over the memberships that have expired but are still stored, the earliest first.
    pub fn expired_memberships(&self, now: Timestamp) -> impl Iterator<Item = &Arc<Membership>> {
        let expiries = self.views.membership_expiries.iter();
        let passed = expiries.take_while(move |(expiry, _)| *expiry <= now);
        passed.filter_map(|(_, id)| self.get(*id))
    }

    /// Brings the list of temporary memberships up to date, given any version of one membership.
    pub(super) fn index_membership(&mut self, version: &Membership) {
        let Some(expiry) = version.expires_at() else {
            return;
        };
        if self.get(version.id).is_some_and(|stored| stored.expiry == version.expiry) {
            self.views.membership_expiries.insert((expiry, version.id));
        } else {
            self.views.membership_expiries.remove(&(expiry, version.id));
        }
    }
}
