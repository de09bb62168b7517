//! The job that deletes expired group memberships, and records an event for each.

use std::time::Duration;

use crate::api::Services;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::model::{Reason, Timestamp};
use crate::provision::users::membership_expiry::{self, ExpiryReport};

const CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// Runs the job. This never returns.
pub async fn run_forever(services: &Services) {
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        while is_due(services) {
            // Whatever fails is tried again after the next pause.
            let Ok(reports) = delete_batch(services).await else { break };
            for report in &reports {
                record_event(services, report);
            }
        }
    }
}

fn is_due(services: &Services) -> bool {
    let store = &services.store;
    let view = store.view();
    let now = Timestamp::now();
    let has_work = view.expired_memberships(now).next().is_some()
        || !membership_expiry::find_outdated(&view, now).is_empty();
    has_work && store.is_leader() && store.check_health().is_ok()
}

async fn delete_batch(services: &Services) -> anyhow::Result<Vec<ExpiryReport>> {
    let write = services.store.write_async(|transaction| {
        let now = Timestamp::now();
        for id in membership_expiry::find_outdated(transaction, now) {
            transaction.delete(id)?;
        }
        Ok(membership_expiry::delete_expired(transaction, now)?)
    });
    write.await
}

fn record_event(services: &Services, report: &ExpiryReport) {
    let ExpiryReport { username, group_name, expired_at, has_disabled_user } = report;
    let mut detail = format!("the membership of {group_name} expired at {expired_at}");
    if *has_disabled_user {
        detail.push_str("; the user is disabled, because their password had expired");
    }
    let now = Timestamp::now();
    let event = Event::new(now, Protocol::System, EventOutcome::Change, Reason::MembershipExpired);
    services.audit.record(&Event { username, detail: &detail, ..event });
}
