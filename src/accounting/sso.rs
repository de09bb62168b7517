//! Tells each firewall of the logons that its filter passes, as RADIUS accounting.
//!
//! A logon records what each firewall has acknowledged. Whatever differs from what it should know
//! is sent, so an outage, a restart or a changed filter all mend themselves.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use super::sieve::SsoFilter;
use crate::crypto::random;
use crate::model::{
    FirewallNotification, Id, Reason, SsoFilterObject, SsoGroupFilter, SsoLogon, SsoSettings,
    Timestamp,
};
use crate::remote::OutboundClients;
use crate::remote::radius::{self, RadiusPeer};
use crate::store::{Snapshot, Store, StoreUnavailable, Transaction};
use crate::wire::radius::{MAX_VALUE_LEN, PacketBuilder, PacketCode, SharedSecret, types};

const TICK: Duration = Duration::from_millis(200);
/// With no change to the tables: for expiry, for disabled users, and to try again.
const LOOK_EVERY: Duration = Duration::from_secs(3);
const AT_ONCE: usize = 32;
const WAIT: Duration = Duration::from_secs(1);

/// Never returns.
pub async fn run_delivery_loop(store: &Arc<Store>, courier: &Arc<OutboundClients>) {
    let (mut tasks, mut busy) = (JoinSet::new(), BTreeSet::new());
    let (mut seen, mut looked) = (store.snapshot(), Instant::now());
    loop {
        tokio::time::sleep(TICK).await;
        while let Some(Ok(filter)) = tasks.try_join_next() {
            busy.remove(&filter);
        }
        let view = store.snapshot();
        let is_same = view.is_table_unchanged::<SsoLogon>(&seen)
            && view.is_table_unchanged::<SsoGroupFilter>(&seen)
            && view.is_table_unchanged::<SsoFilterObject>(&seen);
        if is_same && looked.elapsed() < LOOK_EVERY
            || view.table::<SsoLogon>().len() == 0
            || store.check_health().is_err()
            || !store.is_leader()
        {
            continue;
        }
        (seen, looked) = (view.clone(), Instant::now());
        // A round under way may yet tell a firewall of a logon that has ended.
        retire(store, &view, busy.is_empty()).await;
        let filters = view
            .table::<SsoGroupFilter>()
            .iter()
            .filter(|filter| !filter.secret.expose().is_empty());
        for filter in filters.filter(|filter| busy.insert(filter.id)).cloned() {
            let (store, courier) = (store.clone(), courier.clone());
            tasks.spawn(async move {
                if let Err(fault) = catch_up(&store, &filter).await {
                    courier.record_outage(Reason::DeliveryFailed, &filter.name, &fault.to_string());
                }
                filter.id
            });
        }
    }
}

/// Ends the logons that are over, and forgets those that no firewall knows of or a day has passed.
async fn retire(store: &Arc<Store>, view: &Snapshot, is_quiet: bool) {
    let (settings, now) = (view.singleton::<SsoSettings>(), Timestamp::now());
    let is_due = |logon: &&Arc<SsoLogon>| {
        let expiry = logon.at.plus_seconds(u64::from(settings.logon_minutes) * 60);
        let is_known = logon.notifications.iter().any(|told| view.get(told.filter).is_some());
        match logon.ended {
            true => is_quiet && !is_known || now > expiry.plus_days(1),
            false => {
                let is_barred = |id| {
                    view.get(id).is_none_or(|user: &Arc<crate::model::User>| !user.is_enabled(now))
                };
                now >= expiry || !settings.enabled || logon.user.is_some_and(is_barred)
            }
        }
    };
    let due: Vec<_> = view.table::<SsoLogon>().iter().filter(is_due).cloned().collect();
    if due.is_empty() {
        return;
    }
    let write = move |transaction: &mut Transaction| {
        for logon in &due {
            if transaction.get(logon.id).is_some_and(|current| Arc::ptr_eq(current, logon)) {
                let retired = if logon.ended {
                    transaction.delete(logon.id)
                } else {
                    crate::provision::accounting::sso::end_logon(transaction, logon)
                };
                retired.ok();
            }
        }
        Ok::<_, StoreUnavailable>(())
    };
    store.write_async(write).await.ok();
}

/// Each with what the firewall will then know; `None` is a Stop.
type LogonUpdates = Vec<(Arc<SsoLogon>, Option<FirewallNotification>)>;

/// Stops go first: a late one would log off whoever has the address now.
async fn catch_up(store: &Arc<Store>, filter: &Arc<SsoGroupFilter>) -> anyhow::Result<()> {
    let (view, own) = (store.snapshot(), filter.clone());
    let [stops, starts] = tokio::task::spawn_blocking(move || differences(&view, &own)).await?;
    for notices in stops.chunks(AT_ONCE).chain(starts.chunks(AT_ONCE)) {
        // A firewall may take a Start that it never acknowledges, and is then owed a Stop.
        let is_first = |(logon, _): &&(Arc<SsoLogon>, _)| {
            logon.notifications.iter().all(|told| told.filter != filter.id)
        };
        let doubt = |(logon, told): &(Arc<SsoLogon>, Option<FirewallNotification>)| {
            (
                logon.id,
                told.clone().map(|told| FirewallNotification { at: Timestamp::default(), ..told }),
            )
        };
        let (id, doubtful): (_, Vec<_>) =
            (filter.id, notices.iter().filter(is_first).map(doubt).collect());
        if !doubtful.is_empty() {
            store
                .write_async(move |transaction| note(transaction, id, doubtful.into_iter()))
                .await?;
        }
        let (address, mut sending) =
            (radius::resolve(&filter.host, filter.port, 5 * WAIT).await?, JoinSet::new());
        for (logon, told) in notices.iter().cloned() {
            let key = SharedSecret::new(&filter.secret);
            sending.spawn(async move {
                let peer = RadiusPeer {
                    address,
                    key: &key,
                    max_attempts: 3,
                    attempt_timeout: WAIT,
                    require_message_authenticator: false,
                };
                peer.exchange(&request(&key, &logon, told.as_ref())).await.map(|_| (logon.id, told))
            });
        }
        let (taken, lost): (Vec<_>, Vec<_>) =
            sending.join_all().await.into_iter().partition(Result::is_ok);
        if !taken.is_empty() {
            store
                .write_async(move |transaction| note(transaction, id, taken.into_iter().flatten()))
                .await?;
        }
        lost.into_iter().try_for_each(|fault| fault.map(drop))?;
    }
    Ok(())
}

fn note(
    transaction: &mut Transaction,
    filter: Id<SsoGroupFilter>,
    taken: impl Iterator<Item = (Id<SsoLogon>, Option<FirewallNotification>)>,
) -> anyhow::Result<()> {
    for (id, told) in taken {
        if let Some(mut logon) = transaction.get(id).map(|logon| SsoLogon::clone(logon)) {
            logon.notifications.retain(|old| old.filter != filter);
            logon.notifications.extend(told);
            transaction.put(logon)?;
        }
    }
    Ok(())
}

fn differences(view: &Snapshot, filter: &SsoGroupFilter) -> [LogonUpdates; 2] {
    let (sieve, mut stops, mut starts) = (SsoFilter::of(view, filter), Vec::new(), Vec::new());
    for logon in view.table::<SsoLogon>().iter() {
        let groups =
            Some(logon).filter(|logon| !logon.ended).and_then(|logon| sieve.pass(view, logon));
        let place = || (filter.host.clone(), filter.port);
        let wanted = groups.map(|groups| FirewallNotification {
            filter: filter.id,
            destination: place(),
            groups,
            at: logon.at,
        });
        if logon.notifications.iter().find(|told| told.filter == filter.id) != wanted.as_ref() {
            (if wanted.is_some() { &mut starts } else { &mut stops }).push((logon.clone(), wanted));
        }
    }
    [stops, starts]
}

fn request(key: &SharedSecret, logon: &SsoLogon, told: Option<&FirewallNotification>) -> Vec<u8> {
    let (mut bytes, [identifier]) = (Vec::new(), random::bytes());
    let mut builder = PacketBuilder::request(
        &mut bytes,
        key,
        PacketCode::ACCOUNTING_REQUEST,
        identifier,
        &[0; 16],
    );
    builder.add(types::ACCT_STATUS_TYPE, &[0, 0, 0, if told.is_some() { 1 } else { 2 }]);
    builder.add(types::ACCT_SESSION_ID, format!("sso-{}", logon.id).as_bytes());
    builder.add(types::NAS_IDENTIFIER, b"postern");
    builder.add(types::USER_NAME, logon.username.as_bytes());
    builder.add(types::CALLING_STATION_ID, logon.username.as_bytes());
    let kinds = [types::FRAMED_IP_ADDRESS, types::FRAMED_IPV6_ADDRESS];
    logon.address.into_iter().for_each(|address| builder.add_address(kinds, address));
    // As many as fit beside the rest.
    let mut room = 3400usize;
    for group in told
        .map_or(&logon.groups, |told| &told.groups)
        .iter()
        .filter(|name| name.len() <= MAX_VALUE_LEN)
    {
        let Some(left) = room.checked_sub(group.len() + 2) else { break };
        builder.add(types::CLASS, group.as_bytes());
        room = left;
    }
    builder.finish_reply().ok();
    bytes
}
