//! Sessions and usage, by user.

use std::sync::Arc;

use super::{RecordChange, Snapshot};
use crate::model::{Account, AccountingSession, Id, UsageLimits, UsageProfile, UsageTotals, User};

impl Snapshot {
    /// Those of the user's own profile, or else the strictest of their groups'.
    pub fn usage_limits(&self, account: &Account) -> Option<UsageLimits> {
        let limits = |id: Option<Id<UsageProfile>>| Some(self.get(id?)?.limits);
        let groups = account.groups.iter().filter_map(|id| limits(self.get(*id)?.usage_profile));
        limits(account.user.usage_profile).or_else(|| groups.reduce(UsageLimits::stricter))
    }

    pub fn usage(&self, user: &User) -> UsageTotals {
        let stored = self.table::<UsageTotals>().linking_to(user.id.link()).next();
        let stored = stored.map(|usage| **usage).unwrap_or_default();
        let fresh = UsageTotals {
            id: stored.id,
            user: user.id,
            reactivation_serial: user.reactivation_serial,
            ..UsageTotals::default()
        };
        if (stored.user, stored.reactivation_serial) == (user.id, user.reactivation_serial) {
            stored
        } else {
            fresh
        }
    }

    /// The active ones that count towards a usage profile.
    pub fn metered_sessions(
        &self,
        user: Id<User>,
    ) -> impl Iterator<Item = &Arc<AccountingSession>> {
        self.table::<AccountingSession>().linking_to(user.link()).filter(|session| {
            self.get(session.attributes.client_id).is_some_and(|client| client.accounting_usage)
        })
    }

    /// How many there are, with those from one station as one: roaming leaves several.
    pub fn concurrent_session_count(&self, user: Id<User>) -> u64 {
        let mut seen = std::collections::HashSet::new();
        let origins =
            self.metered_sessions(user).map(|session| &session.attributes.calling_station);
        origins.filter(|origin| origin.is_empty() || seen.insert(*origin)).count() as u64
    }

    /// The sessions that are due a Disconnect-Request.
    pub fn sessions_pending_disconnect(&self) -> impl Iterator<Item = &Arc<AccountingSession>> {
        self.views.doomed.iter().filter_map(|id| self.get(Id::new(*id)))
    }

    /// A lock for failed logins is not in the user's record, so it ends no session.
    pub(super) fn join_session(&mut self, id: Id<AccountingSession>) {
        let is_doomed = |session: &Arc<AccountingSession>| {
            let user = || session.user.and_then(|id| self.get(id));
            session.is_active()
                && session.disconnect.last_failed_attempt.is_none_or(|(_, revival)| {
                    user().is_some_and(|user| user.reactivation_serial != revival)
                })
                && self.get(session.attributes.client_id).is_some_and(|client| client.disconnect)
                && (session.disconnect.user_deleted
                    || user().is_some_and(|user| user.disabled.is_some() || user.is_locked))
        };
        match self.get(id).is_some_and(is_doomed) {
            true => self.views.doomed.insert(id.number()),
            false => self.views.doomed.remove(&id.number()),
        };
    }

    pub(super) fn join_sessions(&mut self, change: &RecordChange) {
        let linked =
            self.table::<AccountingSession>().linking_to(change.link).map(|session| session.id);
        for id in linked.chain(change.link.as_id()).collect::<Vec<_>>() {
            self.join_session(id);
        }
    }
}
