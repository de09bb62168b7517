//! Single sign-on (SSO): tells firewalls which user is at which address, as RADIUS accounting.
//!
//! Each logon records what each firewall has acknowledged. Whatever differs from what the firewall
//! should know is sent, so an outage, a restart or a changed filter needs no handling of its own.

mod delivery;
mod expiry;
mod filter;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use self::expiry::DeliveryActivity;
use crate::model::{ExpiredMembership, Id, Reason, SsoFilterObject, SsoGroupFilter, SsoLogon};
use crate::remote::OutboundClients;
use crate::store::{Snapshot, Store};

/// The loop looks for changed logons and filters this often.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A round runs this often even if nothing has changed. It then ends the logons that have expired
/// or whose users are disabled, and retries failed deliveries.
const IDLE_ROUND_INTERVAL: Duration = Duration::from_secs(3);

/// Keeps every firewall up to date. Runs for ever. In a cluster, only the leader sends.
pub async fn run_delivery_loop(store: &Arc<Store>, outbound: &Arc<OutboundClients>) {
    let mut deliveries = JoinSet::new();
    let mut filters_in_delivery = BTreeSet::new();
    let mut last_round_view = store.snapshot();
    let mut last_round_time = Instant::now();
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        while let Some(Ok(filter_id)) = deliveries.try_join_next() {
            filters_in_delivery.remove(&filter_id);
        }

        let view = store.snapshot();
        let is_round_due = has_sso_changes(&view, &last_round_view)
            || last_round_time.elapsed() >= IDLE_ROUND_INTERVAL;
        if !is_round_due || view.table::<SsoLogon>().len() == 0 {
            continue;
        }
        if store.check_health().is_err() || !store.is_leader() {
            continue;
        }
        last_round_view = view.clone();
        last_round_time = Instant::now();

        let activity = if filters_in_delivery.is_empty() {
            DeliveryActivity::Idle
        } else {
            DeliveryActivity::Sending
        };
        expiry::expire_logons(store, &view, activity).await;
        for filter in view.table::<SsoGroupFilter>().iter() {
            let has_secret = !filter.secret.expose().is_empty();
            // Each filter stands for one firewall, which gets one delivery at a time.
            if has_secret && filters_in_delivery.insert(filter.id) {
                deliveries.spawn(deliver(store.clone(), outbound.clone(), filter.clone()));
            }
        }
    }
}

fn has_sso_changes(view: &Snapshot, earlier: &Snapshot) -> bool {
    !view.is_table_unchanged::<SsoLogon>(earlier)
        || !view.is_table_unchanged::<ExpiredMembership>(earlier)
        || !view.is_table_unchanged::<SsoGroupFilter>(earlier)
        || !view.is_table_unchanged::<SsoFilterObject>(earlier)
}

/// Updates one firewall, and reports any failure. Returns the id of its filter.
async fn deliver(
    store: Arc<Store>,
    outbound: Arc<OutboundClients>,
    filter: Arc<SsoGroupFilter>,
) -> Id<SsoGroupFilter> {
    if let Err(error) = delivery::update_firewall(&store, &filter).await {
        outbound.record_outage(Reason::DeliveryFailed, &filter.name, &error.to_string());
    }
    filter.id
}
