//! Takes RADIUS accounting to the log at once, and to the table of sessions soon after.
//!
//! A record is acknowledged when it is synced in the log. Many are folded into the store together,
//! and a start replays those that a crash kept from it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::{AccountingLog, RadiusAccountingRecord, fold};
use crate::audit::{Audit, Event, EventOutcome, JournalReceipt, Protocol};
use crate::model::{Reason, Timestamp};
use crate::store::{Snapshot, Store, StoreUnavailable};

/// Records that the store has yet to take, at about 300 bytes each.
const MAX_UNFOLDED: usize = 262_144;
const LINGER: Duration = Duration::from_millis(700);
/// How long an answer or a read waits for the table to catch up.
const PATIENCE: Duration = Duration::from_millis(500);
/// How far out of order the lines of the log may be.
const REPLAY_MARGIN_SECONDS: u64 = 5;
const REPLAY_WITHOUT_MARK_SECONDS: u64 = 600;

pub struct SessionTracker {
    pub(super) store: Arc<Store>,
    pub(super) audit: Arc<Audit>,
    ledger: Arc<AccountingLog>,
    /// A file with the time before which every record is in the store.
    mark: PathBuf,
    queue: Mutex<PendingRecords>,
    hurry: Notify,
    /// How many records have been folded.
    folded: watch::Sender<u64>,
    /// Held while records are being folded.
    folding: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct PendingRecords {
    reports: Vec<RadiusAccountingRecord>,
    /// How many there have been.
    count: u64,
    replayed: bool,
    /// No further record gets an earlier time, so a time tells the folded from the rest.
    floor: Timestamp,
}

#[must_use = "wait for it before acknowledging the record"]
pub struct AccountingReceipt {
    receipt: JournalReceipt,
    /// The user's next login depends on it.
    pub is_metered: bool,
}

impl SessionTracker {
    pub fn open(
        store: Arc<Store>,
        audit: Arc<Audit>,
        ledger: Arc<AccountingLog>,
        dir: &Path,
    ) -> io::Result<Arc<Self>> {
        let mark = dir.join("accounting.mark");
        let since =
            fs::read_to_string(&mark).ok().and_then(|text| serde_json::from_str(&text).ok());
        let since = since.unwrap_or(Timestamp::now().minus_seconds(REPLAY_WITHOUT_MARK_SECONDS));
        let lines = ledger.journal().lines_since(since.minus_seconds(REPLAY_MARGIN_SECONDS))?;
        let reports = lines.iter().filter_map(|line| RadiusAccountingRecord::decode(line));
        let reports: Vec<_> = reports.filter(|report| report.time >= since).collect();
        let (count, replayed) = (reports.len() as u64, !reports.is_empty());
        let queue = Mutex::new(PendingRecords { reports, count, replayed, floor: since });
        let (hurry, folded, folding) = Default::default();
        let new = Arc::new(Self { store, audit, ledger, mark, queue, hurry, folded, folding });
        let weak = Arc::downgrade(&new);
        let waiting = move || weak.upgrade().map_or(0, |this| this.queue.lock().reports.len());
        new.audit.metrics.register_queue_gauge("session_updates", MAX_UNFOLDED, waiting);
        Ok(new)
    }

    /// `None` if too much is waiting.
    pub fn record(
        &self,
        view: &Snapshot,
        mut report: RadiusAccountingRecord,
    ) -> Option<AccountingReceipt> {
        let is_metered =
            view.get(report.details.client_id).is_some_and(|client| client.accounting_usage)
                && fold::owner(view, &report.details)
                    .is_some_and(|user| view.usage_limits(user).is_some());
        let mut queue = self.queue.lock();
        // Unless the clock was set back.
        if report.time.is_within(queue.floor, REPLAY_MARGIN_SECONDS) {
            report.time = report.time.max(queue.floor);
        }
        let receipt =
            (queue.reports.len() < MAX_UNFOLDED).then(|| self.ledger.record_report(&report))??;
        queue.reports.push(report);
        queue.count += 1;
        Some(AccountingReceipt { receipt, is_metered })
    }

    /// Whether it reached the disk.
    pub async fn wait_until_synced(&self, recording: AccountingReceipt) -> bool {
        if recording.is_metered {
            self.wait_until_applied().await;
        }
        recording.receipt.wait_for_sync().await
    }

    /// Waits, but not for long, until the store shows every record so far.
    pub async fn wait_until_applied(&self) {
        let wanted = self.queue.lock().count;
        if *self.folded.borrow() < wanted {
            self.hurry.notify_one();
            timeout(PATIENCE, self.folded.subscribe().wait_for(|done| *done >= wanted)).await.ok();
        }
    }

    /// Never returns.
    pub async fn run_apply_loop(self: &Arc<Self>) {
        loop {
            // In a task, so that a stop lets it finish.
            let this = self.clone();
            tokio::spawn(async move { this.apply_pending_records().await }).await.ok();
            timeout(LINGER, self.hurry.notified()).await.ok();
        }
    }

    pub async fn apply_pending_records(&self) {
        let _folding = self.folding.lock().await;
        let PendingRecords { reports, count, replayed, floor } = {
            let mut queue = self.queue.lock();
            if queue.reports.is_empty() || self.store.check_health().is_err() {
                return;
            }
            let latest = queue.reports.iter().map(|report| report.time).max();
            queue.floor = latest.unwrap_or_default().plus_millis(1);
            let reports = Vec::with_capacity(queue.reports.len());
            let rest =
                PendingRecords { reports, count: queue.count, floor: queue.floor, replayed: false };
            std::mem::replace(&mut *queue, rest)
        };
        let reports = Arc::new(reports);
        let theirs = reports.clone();
        let written = self.store.write_async(move |transaction| {
            Ok::<_, StoreUnavailable>(fold::fold(transaction, &theirs, replayed))
        });
        let Ok(folded) = written.await else {
            let mut queue = self.queue.lock();
            queue.reports.splice(..0, reports.iter().cloned());
            queue.replayed |= replayed;
            return;
        };
        self.folded.send_replace(count);
        // Not synced: an older mark only makes the next start replay more.
        let next = self.mark.with_added_extension("next");
        fs::write(&next, serde_json::json!(floor).to_string())
            .and_then(|()| fs::rename(next, &self.mark))
            .ok();

        let event =
            |outcome, reason| Event::new(Timestamp::now(), Protocol::System, outcome, reason);
        for (username, detail) in &folded.disabled {
            self.audit.record(&Event {
                username,
                detail,
                ..event(EventOutcome::Change, Reason::UsageLimit)
            });
        }
        if folded.untracked > 0 {
            let (count, detail) = (folded.untracked, "the table of sessions is full");
            self.audit.record(&Event {
                count,
                detail,
                ..event(EventOutcome::Error, Reason::Overloaded)
            });
        }
    }

    /// Closes the sessions that have gone silent, and forgets old ones.
    pub async fn expire_sessions(&self, now: Timestamp) {
        let view = self.store.snapshot();
        let overdue = tokio::task::spawn_blocking(move || fold::overdue(&view, now)).await;
        // In parts, so that other writers get a turn.
        for part in overdue.unwrap_or_default().chunks(4096).map(<[_]>::to_vec) {
            let retire = move |transaction: &mut _| {
                fold::retire(transaction, &part, now);
                Ok::<_, StoreUnavailable>(())
            };
            self.store.write_async(retire).await.ok();
        }
    }
}
