//! The commit thread, which is the only user of the [`Backend`].
//!
//! Each round takes everything from the queue, applies what other nodes have committed, writes one
//! batch, and then publishes the result. A round runs even when nothing is queued. That is how the
//! store notices a full disk or the end of an outage, and how a cluster node reports that it is up.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::CommitterInner;
use super::pending::PendingWrites;
use crate::crypto::MasterKey;
use crate::model::{Link, Token};
use crate::store::backend::{ClusterUpdate, CommitIntent};
use crate::store::{
    Backend, CommitError, StoreUnavailable, WriteBatch, cluster_updates, live_state,
    pause_for_group_commit,
};

/// How long a change that no reply waits for may stay in the queue. Together with the commit
/// itself, this stays under a second.
const MAX_DEFERRAL: Duration = Duration::from_millis(700);
/// The pause after a failed commit, before the next round.
const RETRY_DELAY: Duration = Duration::from_millis(300);

pub(super) struct CommitThread {
    shared: Arc<CommitterInner>,
    backend: Box<dyn Backend>,
    master_key: Arc<MasterKey>,
    /// The records in failed commits that may have reached the disk all the same. Their changes
    /// were refused, so the next commit first writes these records back as they are published.
    records_to_undo: BTreeSet<Link>,
    /// When the deferred changes must be committed.
    deadline: Instant,
}

/// What one round takes from the queue.
struct CommitRound {
    batch_number: u64,
    writes: PendingWrites,
    /// Roughly how many logins wait for this sync.
    waiters: usize,
    /// The store is closing, so no round follows this one.
    is_last: bool,
}

impl CommitThread {
    pub fn new(
        shared: Arc<CommitterInner>,
        backend: Box<dyn Backend>,
        master_key: Arc<MasterKey>,
    ) -> Self {
        let deadline = Instant::now() + MAX_DEFERRAL;
        Self { shared, backend, master_key, records_to_undo: BTreeSet::new(), deadline }
    }

    pub fn run(mut self) {
        loop {
            let CommitRound { batch_number, mut writes, waiters, is_last } = self.next_round();
            match self.commit(&writes) {
                Ok(()) => {
                    self.publish(batch_number, &mut writes);
                    pause_for_group_commit(waiters);
                }
                Err(error) => {
                    self.roll_back(batch_number, writes, &error);
                    if !is_last {
                        std::thread::sleep(RETRY_DELAY);
                    }
                }
            }
            if is_last {
                return;
            }
        }
    }

    /// Waits for something urgent or for the deadline, and then empties the queue.
    fn next_round(&mut self) -> CommitRound {
        let mut queue = self.shared.queue.lock();
        if !queue.pending.is_urgent && !queue.is_stopping {
            self.shared.wake.wait_until(&mut queue, self.deadline);
        }
        let waiters = if queue.pending.is_urgent { queue.pending.state_count() } else { 0 };
        // Login times also go with any change to records, because a restore must come after them.
        let changes_records = !queue.pending.changes.is_empty();
        if Instant::now() >= self.deadline || queue.is_stopping || changes_records {
            let login_times = std::mem::take(&mut queue.login_times);
            queue.pending.take_states_from(login_times);
            self.deadline = Instant::now() + MAX_DEFERRAL;
        }
        queue.last_batch += 1;
        CommitRound {
            batch_number: queue.last_batch,
            writes: std::mem::take(&mut queue.pending),
            waiters,
            is_last: queue.is_stopping,
        }
    }

    fn commit(&mut self, writes: &PendingWrites) -> Result<(), CommitError> {
        // This comes before encoding, so that the live state that is written includes what the
        // other nodes did to it.
        if let Err(error) = self.apply_cluster_updates(writes) {
            writes.clear_queued_flags();
            return Err(CommitError::Refused(error));
        }
        // Encoding uses the owners to choose each state's key, and to leave out orphaned state.
        if let Some(snapshot) = &writes.snapshot {
            live_state::update_owners(&writes.changes, snapshot);
        }
        let batch = self.encode(writes).map_err(CommitError::Refused)?;
        self.backend.commit(batch)
    }

    /// Encodes the undoing of earlier failed commits, followed by `writes`.
    fn encode(&self, writes: &PendingWrites) -> io::Result<WriteBatch> {
        let published = self.shared.published.load_full();
        let undo = PendingWrites::undoing(published, self.records_to_undo.iter().copied());
        let mut batch = undo.encode(&self.master_key)?;
        batch.extend(writes.encode(&self.master_key)?);
        Ok(batch)
    }

    /// Publishes what other nodes have committed. If there is something to write, they then cannot
    /// commit again until this node has. On a single server there is never anything to apply.
    fn apply_cluster_updates(&mut self, writes: &PendingWrites) -> io::Result<()> {
        let intent = if writes.is_empty() { CommitIntent::ReadOnly } else { CommitIntent::Write };
        loop {
            let updates = self.backend.fetch_cluster_updates(intent)?;
            let is_full_resync = matches!(updates.first(), Some(ClusterUpdate::FullResync(_)));
            self.publish_cluster_updates(updates);
            // A full resync gives up the lock on the log, so it is followed by another fetch.
            if !is_full_resync {
                break;
            }
        }
        // The cluster's write lock should rule this out, but it is lost if its connection breaks.
        if let Some(base) = &writes.base
            && !Arc::ptr_eq(base, &self.shared.published.load())
        {
            return Err(io::Error::other("another node wrote at the same time"));
        }
        Ok(())
    }

    fn publish_cluster_updates(&self, updates: Vec<ClusterUpdate>) {
        let save_token_state = |token: &Token| {
            let id = token.id.number();
            let _ticket = self.shared.queue_urgently(|pending| pending.add_state(id, &token.state));
        };
        let published = self.shared.published.load_full();
        match cluster_updates::apply(published, updates, &self.master_key, save_token_state) {
            Ok(snapshot) => self.shared.published.store(snapshot),
            Err(error) => {
                // To go on would be to serve records that the cluster has since changed.
                notice!("cannot follow the other nodes: {error}");
                std::process::exit(1)
            }
        }
    }

    /// Shows a synced batch to readers, and only then wakes its waiters. So whoever is told that a
    /// change succeeded can also read it.
    fn publish(&mut self, batch_number: u64, writes: &mut PendingWrites) {
        self.records_to_undo.clear();
        if let Some(snapshot) = writes.snapshot.take() {
            self.shared.published.store(snapshot);
        }
        // The listener comes before the waiters, so that a shutdown which follows their replies
        // finds whatever it has queued.
        if let Some(listener) = self.shared.write_listener.get() {
            for transaction in &writes.transactions {
                listener(&transaction.as_committed(&writes.changes));
            }
        }
        self.shared.progress.send_modify(|progress| progress.record_success(batch_number));
    }

    /// Refuses every change to records that is not synced. That includes the changes which are
    /// still in the queue, because they were built on the failed ones. Live state is queued again.
    fn roll_back(&mut self, batch_number: u64, failed: PendingWrites, error: &CommitError) {
        if let CommitError::Uncertain(_) = error {
            self.records_to_undo.extend(failed.changes.iter().map(|change| change.link));
        }
        // Both locks are held until the failure is recorded, so that no writer can slip in between
        // and get a ticket that is neither committed nor refused.
        let mut head = self.shared.head.lock();
        *head = self.shared.published.load_full();
        live_state::update_owners(&failed.changes, &head);

        let mut queue = self.shared.queue.lock();
        queue.pending.recover_from(failed);
        // The tickets for the changes that were still queued have the next number. Use it up, so
        // that it can be refused too.
        queue.last_batch += 1;
        let refused = batch_number..=queue.last_batch;
        let cause = StoreUnavailable::new(error);
        self.shared.progress.send_modify(|progress| progress.record_failure(refused, cause));
    }
}
