//! Sessions and usage, by user.

use std::sync::Arc;

use super::{Change, Snapshot};
use crate::model::{Account, Id, Session, Usage, UsageLimits, UsageProfile, User};

impl Snapshot {
    /// Those of the user's own profile, or else the strictest of their groups'.
    pub fn usage_limits(&self, account: &Account) -> Option<UsageLimits> {
        let limits = |id: Option<Id<UsageProfile>>| Some(self.get(id?)?.limits);
        let groups = account.groups.iter().filter_map(|id| limits(self.get(*id)?.usage_profile));
        limits(account.user.usage_profile).or_else(|| groups.reduce(UsageLimits::stricter))
    }

    pub fn usage(&self, user: &User) -> Usage {
        let stored = self.table::<Usage>().linked(user.id.link()).next();
        let stored = stored.map(|usage| **usage).unwrap_or_default();
        let fresh =
            Usage { id: stored.id, user: user.id, revival: user.revival, ..Usage::default() };
        if (stored.user, stored.revival) == (user.id, user.revival) { stored } else { fresh }
    }

    /// The active ones that count towards a usage profile.
    pub fn metered_sessions(&self, user: Id<User>) -> impl Iterator<Item = &Arc<Session>> {
        self.table::<Session>().linked(user.link()).filter(|session| {
            self.get(session.facts.client_id).is_some_and(|client| client.accounting_usage)
        })
    }

    /// How many there are, with those from one station as one: roaming leaves several.
    pub fn places_in_use(&self, user: Id<User>) -> u64 {
        let mut seen = std::collections::HashSet::new();
        let origins = self.metered_sessions(user).map(|session| &session.facts.origin);
        origins.filter(|origin| origin.is_empty() || seen.insert(*origin)).count() as u64
    }

    /// The sessions that are due a Disconnect-Request.
    pub fn doomed_sessions(&self) -> impl Iterator<Item = &Arc<Session>> {
        self.views.doomed.iter().filter_map(|id| self.get(Id::new(*id)))
    }

    /// A lock for failed logins is not in the user's record, so it ends no session.
    pub(super) fn join_session(&mut self, id: Id<Session>) {
        let is_doomed = |session: &Arc<Session>| {
            let user = || session.user.and_then(|id| self.get(id));
            session.is_active()
                && session
                    .cutoff
                    .tried
                    .is_none_or(|(_, revival)| user().is_some_and(|user| user.revival != revival))
                && self.get(session.facts.client_id).is_some_and(|client| client.disconnect)
                && (session.cutoff.user_deleted
                    || user().is_some_and(|user| user.disabled.is_some() || user.is_locked))
        };
        match self.get(id).is_some_and(is_doomed) {
            true => self.views.doomed.insert(id.number()),
            false => self.views.doomed.remove(&id.number()),
        };
    }

    pub(super) fn join_sessions(&mut self, change: &Change) {
        let linked = self.table::<Session>().linked(change.link).map(|session| session.id);
        for id in linked.chain(change.link.to()).collect::<Vec<_>>() {
            self.join_session(id);
        }
    }
}
