//! Ends the SSO logons that are over, and deletes ended ones once no firewall needs to hear of them.
//! It also takes from each logon the groups that its user has left.

use std::sync::Arc;

use crate::model::{Group, Id, SsoLogon, SsoSettings, Timestamp};
use crate::provision::accounting::sso::end_logon;
use crate::store::{Snapshot, Store, StoreUnavailable, Transaction};

/// An ended logon is deleted this long after its expiry, even if a firewall never took its Stop.
const GIVE_UP_AFTER_DAYS: u64 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DeliveryActivity {
    Idle,
    /// A delivery is in progress. It may yet tell a firewall of a logon that has since ended, so
    /// that logon must be kept for its Stop.
    Sending,
}

pub(super) async fn expire_logons(store: &Arc<Store>, view: &Snapshot, activity: DeliveryActivity) {
    let now = Timestamp::now();
    let overdue = find_overdue(view, activity, now);
    let logons = view.table::<SsoLogon>().iter();
    let with_lost_groups: Vec<_> =
        logons.filter(|logon| has_lost_group(view, logon, now)).map(|logon| logon.id).collect();
    if overdue.is_empty() && with_lost_groups.is_empty() {
        return;
    }
    let write = move |transaction: &mut Transaction| {
        for logon in &overdue {
            let is_unchanged =
                transaction.get(logon.id).is_some_and(|current| Arc::ptr_eq(current, logon));
            if !is_unchanged {
                continue;
            }
            if logon.ended {
                transaction.delete(logon.id).ok();
            } else {
                end_logon(transaction, logon).ok();
            }
        }
        for id in with_lost_groups {
            remove_lost_groups(transaction, id, now);
        }
        Ok::<_, StoreUnavailable>(())
    };
    store.write_async(write).await.ok();
}

/// Finds the live logons that must end, and the ended logons that can be deleted.
fn find_overdue(view: &Snapshot, activity: DeliveryActivity, now: Timestamp) -> Vec<Arc<SsoLogon>> {
    let settings = view.singleton::<SsoSettings>();
    let mut overdue = Vec::new();
    for logon in view.table::<SsoLogon>().iter() {
        let expiry = logon.logged_on_at.plus_seconds(u64::from(settings.logon_minutes) * 60);
        let is_overdue = if logon.ended {
            let is_finished = activity == DeliveryActivity::Idle && !is_owed_a_stop(view, logon);
            is_finished || now > expiry.plus_days(GIVE_UP_AFTER_DAYS)
        } else {
            now >= expiry || !settings.enabled || is_user_disabled_or_deleted(view, logon, now)
        };
        if is_overdue {
            overdue.push(logon.clone());
        }
    }
    overdue
}

/// Returns true if a firewall that is still configured may believe that the logon is live.
fn is_owed_a_stop(view: &Snapshot, logon: &SsoLogon) -> bool {
    logon.notifications.iter().any(|notification| view.get(notification.filter).is_some())
}

fn is_user_disabled_or_deleted(view: &Snapshot, logon: &SsoLogon, now: Timestamp) -> bool {
    let Some(user_id) = logon.user else {
        return false;
    };
    view.get(user_id).is_none_or(|user| !user.is_enabled(now))
}

fn current_groups<'a>(view: &'a Snapshot, logon: &SsoLogon, now: Timestamp) -> &'a [Id<Group>] {
    let account = logon.user.and_then(|id| view.account_by_id(id));
    account.map_or(&[], |account| account.groups.at(now))
}

fn has_lost_group(view: &Snapshot, logon: &SsoLogon, now: Timestamp) -> bool {
    if logon.ended || logon.group_ids.is_empty() {
        return false;
    }
    let current = current_groups(view, logon, now);
    logon.group_ids.iter().any(|id| current.binary_search(id).is_err())
}

/// Takes from a logon the groups that its user has left, and ends it if none would remain.
fn remove_lost_groups(transaction: &mut Transaction, id: Id<SsoLogon>, now: Timestamp) {
    let Some(logon) = transaction.get(id).cloned() else { return };
    if !has_lost_group(transaction, &logon, now) {
        return;
    }
    let current = current_groups(transaction, &logon, now);
    let named_groups = logon.group_ids.iter().copied().zip(logon.groups.iter().cloned());
    let (group_ids, groups): (Vec<_>, Vec<_>) =
        named_groups.filter(|(id, _)| current.binary_search(id).is_ok()).unzip();
    if groups.is_empty() {
        end_logon(transaction, &logon).ok();
    } else {
        transaction.put(SsoLogon { groups, group_ids, ..SsoLogon::clone(&logon) }).ok();
    }
}
