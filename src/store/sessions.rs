//! Look-ups of a user's accounting sessions and usage, and the list of sessions to disconnect.

use std::collections::HashSet;
use std::sync::Arc;

use super::{RecordChange, Snapshot};
use crate::model::{
    Account, AccountingSession, Id, Timestamp, UsageLimits, UsageProfile, UsageTotals, User,
};

impl Snapshot {
    /// Returns the limits of the user's own usage profile, or else the strictest limits among the
    /// profiles of the user's groups.
    pub fn usage_limits(&self, account: &Account, now: Timestamp) -> Option<UsageLimits> {
        if let Some(limits) = self.limits_of_profile(account.user.usage_profile) {
            return Some(limits);
        }
        let groups = account.groups.at(now).iter().filter_map(|id| self.get(*id));
        let limits = groups.filter_map(|group| self.limits_of_profile(group.usage_profile));
        limits.reduce(UsageLimits::stricter)
    }

    fn limits_of_profile(&self, profile: Option<Id<UsageProfile>>) -> Option<UsageLimits> {
        Some(self.get(profile?)?.limits)
    }

    /// Returns what the user has used since they were last reactivated.
    pub fn usage(&self, user: &User) -> UsageTotals {
        let stored = self.table::<UsageTotals>().linking_to(user.id.link()).next();
        let stored = stored.map(|totals| **totals).unwrap_or_default();
        if stored.user == user.id && stored.reactivation_serial == user.reactivation_serial {
            return stored;
        }
        // Start again from zero. The id is kept, so that writing these totals replaces the old.
        UsageTotals {
            id: stored.id,
            user: user.id,
            reactivation_serial: user.reactivation_serial,
            ..UsageTotals::default()
        }
    }

    /// Iterates over the user's active sessions that count towards a usage profile. Only active
    /// sessions link to their user, so no ended one is found.
    pub fn metered_sessions(
        &self,
        user: Id<User>,
    ) -> impl Iterator<Item = &Arc<AccountingSession>> {
        self.table::<AccountingSession>().linking_to(user.link()).filter(|session| {
            self.get(session.attributes.client_id).is_some_and(|client| client.accounting_usage)
        })
    }

    /// Counts the user's metered sessions. Sessions from the same calling station count as one,
    /// because a device that roams leaves several behind.
    pub fn concurrent_session_count(&self, user: Id<User>) -> u64 {
        let mut stations = HashSet::new();
        let mut count = 0;
        for session in self.metered_sessions(user) {
            let station = &session.attributes.calling_station;
            if station.is_empty() || stations.insert(station) {
                count += 1;
            }
        }
        count
    }

    /// Iterates over the sessions that are due a Disconnect-Request.
    pub fn sessions_pending_disconnect(&self) -> impl Iterator<Item = &Arc<AccountingSession>> {
        self.views.pending_disconnects.iter().filter_map(|id| self.get(Id::new(*id)))
    }

    /// Updates the pending disconnects for the sessions that link to the changed record, and for
    /// the record itself if it is a session.
    pub(super) fn index_sessions_affected_by(&mut self, change: &RecordChange) {
        let linked = self.table::<AccountingSession>().linking_to(change.link);
        let affected: Vec<_> =
            linked.map(|session| session.id).chain(change.link.as_id()).collect();
        for id in affected {
            self.index_session(id);
        }
    }

    pub(super) fn index_session(&mut self, id: Id<AccountingSession>) {
        if self.get(id).is_some_and(|session| self.should_disconnect(session)) {
            self.views.pending_disconnects.insert(id.number());
        } else {
            self.views.pending_disconnects.remove(&id.number());
        }
    }

    /// Returns whether the session's user has been deleted, disabled or locked, and its client takes
    /// Disconnect-Requests. A lockout for failed logins is not in the user's record, so it ends no
    /// session.
    fn should_disconnect(&self, session: &AccountingSession) -> bool {
        if !session.is_active() {
            return false;
        }
        if !self.get(session.attributes.client_id).is_some_and(|client| client.disconnect) {
            return false;
        }
        let user = session.user.and_then(|id| self.get(id));
        // A disconnect that failed waits until accounting clears `last_failed_attempt`, unless the
        // user has been reactivated since.
        if let Some(failure) = session.disconnect.last_failed_attempt
            && user.is_none_or(|user| user.reactivation_serial == failure.reactivation_serial)
        {
            return false;
        }
        session.disconnect.user_deleted
            || user.is_some_and(|user| user.disabled.is_some() || user.is_locked)
    }
}
