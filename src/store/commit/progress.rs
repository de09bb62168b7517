//! Tracks which batches are synced and which were refused, for the tasks that wait on tickets.

use std::ops::RangeInclusive;

use crate::store::StoreUnavailable;

/// How many outages are remembered separately.
const MAX_OUTAGES: usize = 1000;

#[derive(Default)]
pub(super) struct CommitProgress {
    /// The number of the last batch that was synced.
    pub last_synced: u64,
    /// Why the last commit failed, or `None` if it succeeded.
    pub failure: Option<StoreUnavailable>,
    /// Past outages, oldest first. `last_synced` moves past their batches when the store recovers,
    /// so without this list a late waiter would take a refused change for synced.
    outages: Vec<StoreOutage>,
}

/// A run of failed commits.
struct StoreOutage {
    /// The batches whose changes were given up when the outage began.
    refused_batches: RangeInclusive<u64>,
    cause: StoreUnavailable,
}

impl CommitProgress {
    /// Returns whether a task that waits for `batch` can stop waiting.
    pub fn is_decided(&self, batch: u64) -> bool {
        self.last_synced >= batch || self.failure.is_some()
    }

    /// Returns what became of a batch that [is decided](Self::is_decided).
    pub fn outcome(&self, batch: u64) -> Result<(), StoreUnavailable> {
        let outage = self.outages.iter().find(|outage| outage.refused_batches.contains(&batch));
        if let Some(outage) = outage {
            return Err(outage.cause.clone());
        }
        if self.last_synced >= batch {
            return Ok(());
        }
        Err(self.failure.clone().unwrap_or_else(StoreUnavailable::stopping))
    }

    pub fn record_success(&mut self, batch: u64) {
        self.last_synced = batch;
        if self.failure.take().is_some() {
            notice!("the store can be written again");
        }
    }

    /// Records a failed commit. Only the first failure of an outage refuses `batches` for good.
    /// While it lasts, the store takes no changes to records, and live state stays queued.
    pub fn record_failure(&mut self, batches: RangeInclusive<u64>, cause: StoreUnavailable) {
        let was_failing = self.failure.replace(cause.clone()).is_some();
        if was_failing {
            return;
        }
        notice!("{cause}");
        self.outages.push(StoreOutage { refused_batches: batches, cause });
        if self.outages.len() > MAX_OUTAGES {
            self.merge_oldest_outages();
        }
    }

    /// Joins the two oldest outages. The batches between them then count as refused, which is the
    /// safe mistake: a forgotten ticket is never taken for synced.
    fn merge_oldest_outages(&mut self) {
        let oldest = self.outages.remove(0);
        if let Some(next) = self.outages.first_mut() {
            next.refused_batches = *oldest.refused_batches.start()..=*next.refused_batches.end();
        }
    }
}
