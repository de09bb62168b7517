//! Work that is done on a timer.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::audit::{Audit, Event, Outcome, Protocol};
use crate::auth::Auth;
use crate::model::{Reason, Timestamp};
use crate::store::Store;

const SUMMARY_EVERY: Duration = Duration::from_secs(10);
const SWEEP_EVERY: Duration = Duration::from_secs(60);

/// Never returns.
pub async fn run(store: &Store, auth: &Arc<Auth>, audit: &Arc<Audit>) {
    let summaries = async {
        loop {
            sleep(SUMMARY_EVERY).await;
            audit.summarise(Timestamp::now());
        }
    };
    tokio::join!(summaries, sweeps(store, auth, audit));
}

/// At the start, on a timer, and soon after the lockout policy changes.
async fn sweeps(store: &Store, auth: &Arc<Auth>, audit: &Arc<Audit>) {
    loop {
        let (policy, due) = (*store.view().lockout(), Instant::now() + SWEEP_EVERY);
        let (auth, audit, now) = (auth.clone(), audit.clone(), Timestamp::now());
        let sweep = move || {
            let event = Event::new(now, Protocol::System, Outcome::Change, Reason::Inactive);
            auth.sweep(now, |user| {
                audit.record(&Event { username: &user.name, locked: true, ..event })
            });
        };
        tokio::task::spawn_blocking(sweep).await.ok();
        while Instant::now() < due && *store.view().lockout() == policy {
            sleep(Duration::from_secs(1)).await;
        }
    }
}
