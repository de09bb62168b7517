//! Brings one firewall up to date, with an Accounting-Request Start or Stop for each logon that it
//! has wrong.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use super::filter::SsoFilter;
use crate::accounting::radius_record::AcctStatusType;
use crate::crypto::random;
use crate::model::{
    FirewallAddress, FirewallNotification, Id, SsoGroupFilter, SsoLogon, Timestamp,
};
use crate::remote::radius::{self, RadiusPeer};
use crate::store::{Snapshot, Store, Transaction};
use crate::wire::radius::{
    AddressTypes, MAX_VALUE_LEN, PacketBuilder, PacketCode, SharedSecret, types,
};

const MAX_CONCURRENT_REQUESTS: usize = 32;
const MAX_ATTEMPTS: u32 = 3;
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(1);
const DNS_TIMEOUT: Duration = Duration::from_secs(5);
/// The room for group names in a packet of 4,096 bytes, beside the other attributes.
const MAX_GROUP_BYTES: usize = 3400;
/// An attribute starts with one byte for its type and one for its length.
const ATTRIBUTE_HEADER_BYTES: usize = 2;

/// One request to send to a firewall.
#[derive(Clone)]
pub(super) struct LogonUpdate {
    pub logon: Arc<SsoLogon>,
    /// What the firewall will know afterwards. `Some` is sent as a Start, and `None` as a Stop.
    pub notification: Option<FirewallNotification>,
}

/// The requests that would bring one firewall up to date.
#[derive(Default)]
pub(super) struct PendingLogonUpdates {
    pub stops: Vec<LogonUpdate>,
    pub starts: Vec<LogonUpdate>,
}

/// Sends the firewall behind `filter` all that it is missing. Gives up after the first batch in
/// which a request goes unanswered.
pub(super) async fn update_firewall(
    store: &Arc<Store>,
    filter: &Arc<SsoGroupFilter>,
) -> anyhow::Result<()> {
    let view = store.snapshot();
    let shared_filter = filter.clone();
    let pending =
        tokio::task::spawn_blocking(move || find_pending_updates(&view, &shared_filter)).await?;
    // Stops go first, because a late one would log off whoever has the address now.
    for updates in [&pending.stops, &pending.starts] {
        for batch in updates.chunks(MAX_CONCURRENT_REQUESTS) {
            send_batch(store, filter, batch).await?;
        }
    }
    Ok(())
}

/// Compares what the firewall has acknowledged with what its filter passes now.
pub(super) fn find_pending_updates(
    view: &Snapshot,
    filter: &SsoGroupFilter,
) -> PendingLogonUpdates {
    let compiled_filter = SsoFilter::compile(view, filter);
    let mut pending = PendingLogonUpdates::default();
    for logon in view.table::<SsoLogon>().iter() {
        let groups = if logon.ended { None } else { compiled_filter.groups_to_send(view, logon) };
        let wanted = groups.map(|groups| FirewallNotification {
            filter: filter.id,
            destination: FirewallAddress { host: filter.host.clone(), port: filter.port },
            groups,
            logged_on_at: logon.logged_on_at,
        });
        if stored_notification(logon, filter.id) == wanted.as_ref() {
            continue;
        }
        let update = LogonUpdate { logon: logon.clone(), notification: wanted };
        if update.notification.is_some() {
            pending.starts.push(update);
        } else {
            pending.stops.push(update);
        }
    }
    pending
}

fn stored_notification(
    logon: &SsoLogon,
    filter_id: Id<SsoGroupFilter>,
) -> Option<&FirewallNotification> {
    logon.notifications.iter().find(|notification| notification.filter == filter_id)
}

/// Sends a batch side by side, and stores what was acknowledged. Fails if anything was not.
async fn send_batch(
    store: &Arc<Store>,
    filter: &SsoGroupFilter,
    batch: &[LogonUpdate],
) -> anyhow::Result<()> {
    store_notifications(store, filter.id, unconfirmed_first_starts(batch, filter.id)).await?;

    let address = radius::resolve(&filter.host, filter.port, DNS_TIMEOUT).await?;
    let mut requests = JoinSet::new();
    for update in batch {
        requests.spawn(send_update(address, SharedSecret::new(&filter.secret), update.clone()));
    }
    let mut acknowledged = Vec::new();
    let mut first_error = None;
    for result in requests.join_all().await {
        match result {
            Ok(update) => acknowledged.push(update),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }

    store_notifications(store, filter.id, acknowledged).await?;
    match first_error {
        Some(error) => Err(error.into()),
        None => Ok(()),
    }
}

/// Returns the notifications to store before a logon's first Start is sent.
///
/// A firewall may act on a Start that it never acknowledges, and is then owed a Stop. The time in
/// these notifications is zero, so they match no logon and the Start stays pending.
fn unconfirmed_first_starts(
    batch: &[LogonUpdate],
    filter_id: Id<SsoGroupFilter>,
) -> Vec<LogonUpdate> {
    let mut unconfirmed = Vec::new();
    for update in batch {
        if stored_notification(&update.logon, filter_id).is_some() {
            continue;
        }
        let mut update = update.clone();
        if let Some(notification) = &mut update.notification {
            notification.logged_on_at = Timestamp::default();
        }
        unconfirmed.push(update);
    }
    unconfirmed
}

/// Records in each logon what the firewall knows of it.
async fn store_notifications(
    store: &Arc<Store>,
    filter_id: Id<SsoGroupFilter>,
    updates: Vec<LogonUpdate>,
) -> anyhow::Result<()> {
    if updates.is_empty() {
        return Ok(());
    }
    let write = move |transaction: &mut Transaction| {
        for update in updates {
            let Some(current) = transaction.get(update.logon.id) else {
                continue;
            };
            let mut logon = SsoLogon::clone(current);
            logon.notifications.retain(|notification| notification.filter != filter_id);
            logon.notifications.extend(update.notification);
            transaction.put(logon)?;
        }
        anyhow::Ok(())
    };
    store.write_async(write).await
}

/// Sends one request, and hands the update back once the firewall has acknowledged it.
async fn send_update(
    address: SocketAddr,
    secret: SharedSecret,
    update: LogonUpdate,
) -> io::Result<LogonUpdate> {
    let firewall = RadiusPeer {
        address,
        key: &secret,
        max_attempts: MAX_ATTEMPTS,
        attempt_timeout: ATTEMPT_TIMEOUT,
        require_message_authenticator: false,
    };
    firewall.exchange(&build_packet(&secret, &update)).await?;
    Ok(update)
}

fn build_packet(secret: &SharedSecret, update: &LogonUpdate) -> Vec<u8> {
    let logon = &update.logon;
    let (status, groups) = match &update.notification {
        Some(notification) => (AcctStatusType::START_VALUE, &notification.groups),
        None => (AcctStatusType::STOP_VALUE, &logon.groups),
    };
    let mut packet = Vec::new();
    let [identifier] = random::bytes();
    let code = PacketCode::ACCOUNTING_REQUEST;
    // The zeros stand in for the authenticator, which is computed at the end.
    let mut builder = PacketBuilder::request(&mut packet, secret, code, identifier, &[0; 16]);
    builder.add(types::ACCT_STATUS_TYPE, &status.to_be_bytes());
    builder.add(types::ACCT_SESSION_ID, format!("sso-{}", logon.id).as_bytes());
    builder.add(types::NAS_IDENTIFIER, b"postern");
    builder.add(types::USER_NAME, logon.username.as_bytes());
    builder.add(types::CALLING_STATION_ID, logon.username.as_bytes());
    if let Some(address) = logon.address {
        builder.add_ip_address(AddressTypes::FRAMED, address);
    }

    // Each group is one Class attribute. As many are sent as fit.
    let mut group_bytes = 0;
    for group in groups.iter().filter(|name| name.len() <= MAX_VALUE_LEN) {
        group_bytes += ATTRIBUTE_HEADER_BYTES + group.len();
        if group_bytes > MAX_GROUP_BYTES {
            break;
        }
        builder.add(types::CLASS, group.as_bytes());
    }
    // This request's authenticator is computed as a reply's is, over zeros (RFC 2866 section 3).
    builder.finish_reply().ok();
    packet
}
