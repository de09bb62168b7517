//! Decides whether firewalls are told of a logon that another system has seen (single sign-on).

use super::access::{StatusRule, check_account_status};
use super::directory::{DirectoryLookup, Freshness};
use super::{Auth, ResolvedUser};
use crate::model::{Id, Realm, Reason, SsoLogon, Timestamp};

impl Auth {
    /// Returns the logon to record, or `None` for a user who is not active or is in no group.
    ///
    /// If `groups` is empty, the user's own groups count. An error means that their directory was
    /// needed and did not answer.
    pub async fn admit_logon(
        &self,
        realm: Id<Realm>,
        username: &str,
        mut groups: Vec<String>,
        now: Timestamp,
    ) -> Result<Option<SsoLogon>, Reason> {
        if groups.is_empty() {
            match self.update_from_directory(realm, username, now).await {
                Ok(()) => {}
                Err(reason) if reason.is_outage() => return Err(reason),
                Err(_) => return Ok(None),
            }
        }
        let view = self.store.view();
        let user = ResolvedUser::in_realm(&view, realm, username).ok();
        let account = user.and_then(|user| user.account);
        let mut group_ids = Vec::new();
        if let Some(account) = account {
            // The other system has done the login, so this rests on it as a session would.
            if check_account_status(&view, account, StatusRule::IgnoreTimedLock, now).is_err() {
                return Ok(None);
            }
            if groups.is_empty() {
                let own_groups = account.groups.at(now).iter().filter_map(|id| view.get(*id));
                (group_ids, groups) =
                    own_groups.map(|group| (group.id, group.name.clone())).unzip();
            }
        }
        if groups.is_empty() {
            return Ok(None);
        }
        Ok(Some(SsoLogon {
            username: username.into(),
            user: account.map(|account| account.user.id),
            groups,
            group_ids,
            logged_on_at: now,
            ..SsoLogon::default()
        }))
    }

    /// Looks the name up in the realm's directory, if it has one and was not asked lately.
    async fn update_from_directory(
        &self,
        realm: Id<Realm>,
        username: &str,
        now: Timestamp,
    ) -> Result<(), Reason> {
        let view = self.store.snapshot();
        let user = ResolvedUser::in_realm(&view, realm, username)?;
        let lookup = DirectoryLookup::if_due(&view, &user, Freshness::Recent, now);
        self.run_directory_lookups(lookup, now).await
    }
}
