//! Takes RADIUS accounting records to the log at once, and to the table of sessions soon after.
//!
//! A record is acknowledged when it is synced in the log. Records then wait in a queue, and are
//! applied to the store in batches. After each batch a checkpoint file notes how far the store has
//! got, so that a start can replay from the log whatever a crash kept from the store.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::session_updates::{self, RecordSource, SessionUpdateOutcome};
use super::{AccountingLog, RadiusAccountingRecord, session_expiry};
use crate::audit::{Audit, Event, EventOutcome, JournalReceipt, Protocol};
use crate::model::{Reason, Timestamp};
use crate::store::{Snapshot, Store, StoreUnavailable, Transaction};

const CHECKPOINT_FILE: &str = "accounting.mark";
/// The most records that may wait for the store, at about 300 bytes each.
const MAX_PENDING_RECORDS: usize = 262_144;
/// The pause between batches, unless somebody is waiting for the next one.
const BATCH_INTERVAL: Duration = Duration::from_millis(700);
/// The longest that an acknowledgement or a read waits for the table of sessions to catch up.
const MAX_CATCH_UP_WAIT: Duration = Duration::from_millis(500);
/// The lines of the log may be out of order by this much.
const REPLAY_MARGIN_SECONDS: u64 = 5;
/// A start that finds no checkpoint replays this much of the log.
const REPLAY_WITHOUT_CHECKPOINT_SECONDS: u64 = 600;
/// Expiry changes this many sessions in one write, so that other writers get a turn.
const SESSIONS_PER_EXPIRY_WRITE: usize = 4096;

/// Keeps the table of RADIUS sessions up to date, and sends CoA and Disconnect requests for them.
pub struct SessionTracker {
    pub(super) store: Arc<Store>,
    pub(super) audit: Arc<Audit>,
    log: Arc<AccountingLog>,
    /// The file that holds the time before which every record is in the store.
    checkpoint_path: PathBuf,
    queue: Mutex<PendingRecords>,
    /// Ends the pause between batches early.
    apply_now: Notify,
    /// The value of [`PendingRecords::total_count`] that the store has caught up with.
    applied_count: watch::Sender<u64>,
    /// Held while a batch is being applied, so that batches stay in order.
    apply_lock: tokio::sync::Mutex<()>,
}

/// The records that are in the log, but not yet in the store.
struct PendingRecords {
    records: Vec<RadiusAccountingRecord>,
    /// The number of records that have been queued since the start, applied or not.
    total_count: u64,
    source: RecordSource,
    /// No further record gets an earlier time than this. So one time, the checkpoint, separates the
    /// records that have been applied from the rest.
    earliest_time: Timestamp,
}

/// Proof that a record has been queued for the log.
#[must_use = "wait for it before acknowledging the record"]
pub struct AccountingReceipt {
    log_receipt: JournalReceipt,
    /// True if the record counts towards a usage limit, so that the user's next login depends on it.
    pub is_metered: bool,
}

impl SessionTracker {
    /// Creates the tracker, and queues the records that the log has gained since the checkpoint in
    /// `dir`.
    pub fn open(
        store: Arc<Store>,
        audit: Arc<Audit>,
        log: Arc<AccountingLog>,
        dir: &Path,
    ) -> io::Result<Arc<Self>> {
        let checkpoint_path = dir.join(CHECKPOINT_FILE);
        let checkpoint = read_checkpoint(&checkpoint_path)
            .unwrap_or_else(|| Timestamp::now().minus_seconds(REPLAY_WITHOUT_CHECKPOINT_SECONDS));
        let queue = Mutex::new(PendingRecords::replay(&log, checkpoint)?);
        let tracker = Arc::new(Self {
            store,
            audit,
            log,
            checkpoint_path,
            queue,
            apply_now: Notify::new(),
            applied_count: watch::Sender::new(0),
            apply_lock: tokio::sync::Mutex::new(()),
        });

        let weak_tracker = Arc::downgrade(&tracker);
        let queue_len =
            move || weak_tracker.upgrade().map_or(0, |tracker| tracker.queue.lock().records.len());
        let metrics = &tracker.audit.metrics;
        metrics.register_queue_gauge("session_updates", MAX_PENDING_RECORDS, queue_len);
        Ok(tracker)
    }

    /// Queues a record for the log and the store. Returns `None` if either queue is full.
    pub fn record(
        &self,
        view: &Snapshot,
        mut record: RadiusAccountingRecord,
    ) -> Option<AccountingReceipt> {
        let is_metered = is_metered(view, &record);
        let mut queue = self.queue.lock();
        // A record from just before the checkpoint is moved up to it, or else a replay would skip
        // it. A larger gap means that the clock was set back, and then the record keeps its time.
        if record.time.is_within(queue.earliest_time, REPLAY_MARGIN_SECONDS) {
            record.time = record.time.max(queue.earliest_time);
        }
        if queue.records.len() >= MAX_PENDING_RECORDS {
            return None;
        }
        let log_receipt = self.log.append_radius_record(&record)?;
        queue.records.push(record);
        queue.total_count += 1;
        Some(AccountingReceipt { log_receipt, is_metered })
    }

    /// Waits until a record may be acknowledged. Returns false if it did not reach the disk. A
    /// metered record also waits for the store, so that the user's next login sees their usage.
    pub async fn wait_until_synced(&self, receipt: AccountingReceipt) -> bool {
        if receipt.is_metered {
            self.wait_until_applied().await;
        }
        receipt.log_receipt.wait_for_sync().await
    }

    /// Waits until the store shows every record so far, but no longer than `MAX_CATCH_UP_WAIT`.
    pub async fn wait_until_applied(&self) {
        let target_count = self.queue.lock().total_count;
        if *self.applied_count.borrow() >= target_count {
            return;
        }
        self.apply_now.notify_one();
        let mut applied_count = self.applied_count.subscribe();
        timeout(MAX_CATCH_UP_WAIT, applied_count.wait_for(|count| *count >= target_count))
            .await
            .ok();
    }

    /// Applies batches of records for ever.
    pub async fn run_apply_loop(self: &Arc<Self>) {
        loop {
            // The batch has a task of its own, so that it finishes even if this loop is cancelled.
            let tracker = self.clone();
            tokio::spawn(async move { tracker.apply_pending_records().await }).await.ok();
            timeout(BATCH_INTERVAL, self.apply_now.notified()).await.ok();
        }
    }

    /// Applies every queued record in one write. If the write fails, the records are queued again.
    pub async fn apply_pending_records(&self) {
        let _apply_guard = self.apply_lock.lock().await;
        let Some(batch) = self.take_batch() else {
            return;
        };
        let batch = Arc::new(batch);
        let shared_batch = batch.clone();
        let write = move |transaction: &mut Transaction| {
            let PendingRecords { records, source, .. } = &*shared_batch;
            Ok::<_, StoreUnavailable>(session_updates::apply_records(transaction, records, *source))
        };
        let Ok(outcome) = self.store.write_async(write).await else {
            self.queue.lock().put_back(&batch);
            return;
        };
        self.applied_count.send_replace(batch.total_count);
        // If this write fails, the older checkpoint stays, and the next start replays more.
        write_checkpoint(&self.checkpoint_path, batch.earliest_time).ok();
        self.record_events(&outcome);
    }

    /// Empties the queue. Returns `None` if it is empty already, or if the store cannot be written.
    fn take_batch(&self) -> Option<PendingRecords> {
        let mut queue = self.queue.lock();
        if queue.records.is_empty() || self.store.check_health().is_err() {
            return None;
        }
        let latest_time = queue.records.iter().map(|record| record.time).max();
        // This becomes the checkpoint once the batch is stored, so it lies just past the batch.
        queue.earliest_time = latest_time.unwrap_or_default().plus_millis(1);
        let empty_queue = PendingRecords {
            records: Vec::with_capacity(queue.records.len()),
            total_count: queue.total_count,
            source: RecordSource::Live,
            earliest_time: queue.earliest_time,
        };
        Some(std::mem::replace(&mut *queue, empty_queue))
    }

    fn record_events(&self, outcome: &SessionUpdateOutcome) {
        let now = Timestamp::now();
        for breach in &outcome.disabled_users {
            self.audit.record(&Event {
                username: &breach.username,
                detail: breach.limit,
                ..Event::new(now, Protocol::System, EventOutcome::Change, Reason::UsageLimit)
            });
        }
        if outcome.untracked_count > 0 {
            self.audit.record(&Event {
                count: outcome.untracked_count,
                detail: "the table of sessions is full",
                ..Event::new(now, Protocol::System, EventOutcome::Error, Reason::Overloaded)
            });
        }
    }

    /// Closes the sessions that have gone silent, and deletes old ones.
    pub async fn expire_sessions(&self, now: Timestamp) {
        let view = self.store.snapshot();
        let search = tokio::task::spawn_blocking(move || session_expiry::find_overdue(&view, now));
        let overdue = search.await.unwrap_or_default();
        for sessions in overdue.chunks(SESSIONS_PER_EXPIRY_WRITE) {
            let sessions = sessions.to_vec();
            let write = move |transaction: &mut Transaction| {
                session_expiry::expire(transaction, &sessions, now);
                Ok::<_, StoreUnavailable>(())
            };
            self.store.write_async(write).await.ok();
        }
    }
}

impl PendingRecords {
    /// Reads the log's RADIUS records from `checkpoint` on.
    fn replay(log: &AccountingLog, checkpoint: Timestamp) -> io::Result<Self> {
        let lines = log.journal().lines_since(checkpoint.minus_seconds(REPLAY_MARGIN_SECONDS))?;
        let records: Vec<_> = (lines.iter())
            .filter_map(|line| RadiusAccountingRecord::from_log_line(line))
            .filter(|record| record.time >= checkpoint)
            .collect();
        Ok(Self {
            total_count: records.len() as u64,
            source: if records.is_empty() { RecordSource::Live } else { RecordSource::Replay },
            earliest_time: checkpoint,
            records,
        })
    }

    /// Puts a batch that could not be written back at the front of the queue.
    fn put_back(&mut self, batch: &Self) {
        self.records.splice(..0, batch.records.iter().cloned());
        if batch.source == RecordSource::Replay {
            self.source = RecordSource::Replay;
        }
    }
}

/// Returns true if the record's client counts usage, and its user has usage limits.
fn is_metered(view: &Snapshot, record: &RadiusAccountingRecord) -> bool {
    let client = view.get(record.details.client_id);
    if !client.is_some_and(|client| client.accounting_usage) {
        return false;
    }
    let account = session_updates::find_session_account(view, &record.details);
    account.is_some_and(|account| view.usage_limits(account, Timestamp::now()).is_some())
}

fn read_checkpoint(path: &Path) -> Option<Timestamp> {
    let json = fs::read_to_string(path).ok()?;
    serde_json::from_str(&json).ok()
}

/// Replaces the checkpoint file. It is not synced, since an older checkpoint is safe too.
fn write_checkpoint(path: &Path, checkpoint: Timestamp) -> io::Result<()> {
    let temporary_path = path.with_added_extension("next");
    fs::write(&temporary_path, serde_json::json!(checkpoint).to_string())?;
    fs::rename(temporary_path, path)
}
