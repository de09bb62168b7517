//! Whether firewalls are to be told of a logon that another system has seen.

use super::{Auth, Decision, Refresh, ResolvedUser};
use crate::model::{Id, Realm, Reason, SsoLogon, Timestamp};

impl Auth {
    /// With no `groups`, the user's own count. `None` for a user who is disabled or in no group,
    /// and an error if their directory does not answer.
    pub async fn admit_logon(
        &self,
        realm: Id<Realm>,
        username: &str,
        mut groups: Vec<String>,
        now: Timestamp,
    ) -> Result<Option<SsoLogon>, Reason> {
        let before = self.store.snapshot();
        let named =
            ResolvedUser::in_realm(&before, realm, username).ok().filter(|_| groups.is_empty());
        if let Some(due) = named.and_then(|named| Refresh::if_due(&before, &named, now)) {
            match self.refresh(due, now).await {
                Ok(()) => {}
                Err(Decision::Unavailable(reason)) => return Err(reason),
                Err(_) => return Ok(None),
            }
        }
        let view = self.store.view();
        let account =
            ResolvedUser::in_realm(&view, realm, username).ok().and_then(|named| named.account);
        if groups.is_empty() {
            let own = account.iter().flat_map(|account| &account.groups);
            groups = own.filter_map(|id| Some(view.get(*id)?.name.clone())).collect();
        }
        let is_admitted =
            !groups.is_empty() && account.is_none_or(|account| account.user.is_enabled(now));
        let (username, user) = (username.into(), account.map(|account| account.user.id));
        Ok(is_admitted.then(|| SsoLogon { username, user, groups, at: now, ..SsoLogon::default() }))
    }
}
