//! The one writer: commits whatever is waiting as one atomic batch with one sync.

use std::collections::BTreeSet;
use std::io;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;

use super::work::PendingWrites;
use super::{
    Backend, CommitError, PersistentState, RecordChange, Snapshot, StoreOpenError,
    StoreUnavailable, owners,
};
use crate::crypto::MasterKey;
use crate::model::{LastLoginPage, SharedState};

/// How long a change that no answer waits for may sit. With the commit, it stays under a second.
const LINGER: Duration = Duration::from_millis(700);
const RETRY_AFTER: Duration = Duration::from_millis(300);
const OUTAGES_KEPT: usize = 1000;

/// The number of the commit that will hold a change.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[must_use = "wait for the ticket before acknowledging the change"]
pub struct SyncTicket(u64);

pub(super) struct Committer {
    shared: Arc<CommitterInner>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

struct CommitterInner {
    /// The newest state, synced or not. Holding it makes one the only writer.
    head: Mutex<Arc<Snapshot>>,
    queue: Mutex<CommitQueue>,
    wake: Condvar,
    published: ArcSwap<Snapshot>,
    progress: watch::Sender<CommitProgress>,
}

#[derive(Default)]
struct CommitQueue {
    /// How many batches the writer has taken.
    taken: u64,
    work: PendingWrites,
    /// Login times. They are large and no answer waits for them, so most commits leave them here.
    lingering: PendingWrites,
    stopping: bool,
}

#[derive(Default)]
struct CommitProgress {
    synced: u64,
    failure: Option<StoreUnavailable>,
    /// The tickets that were given up at the start of each outage.
    refused: Vec<(RangeInclusive<u64>, StoreUnavailable)>,
}

impl CommitProgress {
    fn refuse(&mut self, tickets: RangeInclusive<u64>, failure: StoreUnavailable) {
        self.refused.push((tickets, failure));
        // The oldest two become one, so a forgotten ticket is never taken for synced.
        if self.refused.len() > OUTAGES_KEPT {
            let (oldest, _) = self.refused.remove(0);
            if let Some((next, _)) = self.refused.first_mut() {
                *next = *oldest.start()..=*next.end();
            }
        }
    }
}

impl Committer {
    pub fn start(
        mut backend: Box<dyn Backend>,
        key: Arc<MasterKey>,
        snapshot: Arc<Snapshot>,
    ) -> Result<Self, StoreOpenError> {
        let shared = Arc::new(CommitterInner {
            head: Mutex::new(snapshot.clone()),
            queue: Mutex::default(),
            wake: Condvar::new(),
            published: ArcSwap::new(snapshot),
            progress: watch::Sender::default(),
        });
        let (theirs, weak) = (shared.clone(), Arc::downgrade(&shared));
        backend.on_cluster_update(Box::new(move || {
            weak.upgrade().into_iter().for_each(|shared| _ = shared.hurry(|_| ()))
        }));
        let thread =
            thread::Builder::new().name("commit".into()).spawn(move || theirs.run(backend, &key));
        Ok(Self { shared, thread: Mutex::new(Some(thread.map_err(StoreOpenError::Thread)?)) })
    }

    pub fn head(&self) -> &Mutex<Arc<Snapshot>> {
        &self.shared.head
    }

    pub fn published(&self) -> &ArcSwap<Snapshot> {
        &self.shared.published
    }

    pub fn submit(
        &self,
        snapshot: Arc<Snapshot>,
        changes: Vec<RecordChange>,
        base: Option<Arc<Snapshot>>,
    ) -> SyncTicket {
        self.shared.hurry(|work| {
            work.changes.extend(changes);
            (work.snapshot, work.base) = (Some(snapshot), base);
        })
    }

    /// Once it is synced, what other nodes had committed by now is published.
    pub fn catch_up(&self) -> SyncTicket {
        self.shared.hurry(|_| ())
    }

    /// Returns when the store cannot be written.
    pub async fn failed(&self) -> StoreUnavailable {
        let mut progress = self.shared.progress.subscribe();
        let failed = progress.wait_for(|now| now.failure.is_some()).await;
        failed.ok().and_then(|now| now.failure.clone()).unwrap_or_else(stopped)
    }

    pub fn save_soon<T: PersistentState>(&self, id: u32, value: &SharedState<T>) {
        if !value.is_queued() {
            let CommitQueue { work, lingering, .. } = &mut *self.shared.queue.lock();
            if T::KIND == LastLoginPage::KIND { lingering } else { work }.add(id, value);
        }
    }

    /// No answer waits for it.
    pub fn save_now<T: PersistentState>(&self, id: u32, value: &SharedState<T>) {
        let _ticket = self.shared.hurry(|work| work.add(id, value));
    }

    pub fn save<T: PersistentState>(&self, id: u32, value: &SharedState<T>) -> SyncTicket {
        let ticket = self.shared.hurry(|work| work.add(id, value));
        value.set_awaited_batch(ticket.0);
        ticket
    }

    pub fn unsynced<T>(&self, value: &SharedState<T>) -> Option<SyncTicket> {
        Some(SyncTicket(value.awaited_batch()))
            .filter(|ticket| ticket.0 > self.shared.progress.borrow().synced)
    }

    pub async fn synced(&self, ticket: SyncTicket) -> Result<(), StoreUnavailable> {
        let mut progress = self.shared.progress.subscribe();
        let settled =
            progress.wait_for(|now| now.synced >= ticket.0 || now.failure.is_some()).await;
        let now = settled.map_err(|_| stopped())?;
        match now.refused.iter().find(|(tickets, _)| tickets.contains(&ticket.0)) {
            Some((_, failure)) => Err(failure.clone()),
            None if now.synced >= ticket.0 => Ok(()),
            None => Err(now.failure.clone().unwrap_or_else(stopped)),
        }
    }

    pub fn health(&self) -> Result<(), StoreUnavailable> {
        self.shared.progress.borrow().failure.clone().map_or(Ok(()), Err)
    }

    pub fn stop(&self) -> Result<(), StoreUnavailable> {
        self.shared.queue.lock().stopping = true;
        self.shared.wake.notify_one();
        if let Some(thread) = self.thread.lock().take() {
            thread.join().map_err(|_| stopped())?;
        }
        let health = self.health();
        self.shared.progress.send_modify(|progress| {
            progress.failure = Some(health.clone().err().unwrap_or_else(stopped))
        });
        health
    }
}

impl Drop for Committer {
    fn drop(&mut self) {
        // A failure was reported when it happened.
        self.stop().ok();
    }
}

fn stopped() -> StoreUnavailable {
    StoreUnavailable("the server is stopping".into())
}

impl CommitterInner {
    fn hurry(&self, add: impl FnOnce(&mut PendingWrites)) -> SyncTicket {
        let mut queue = self.queue.lock();
        add(&mut queue.work);
        if !std::mem::replace(&mut queue.work.urgent, true) {
            self.wake.notify_one();
        }
        SyncTicket(queue.taken + 1)
    }

    fn follow(
        &self,
        backend: &mut dyn Backend,
        work: &PendingWrites,
        key: &MasterKey,
    ) -> io::Result<()> {
        loop {
            let news = backend.fetch_cluster_updates(!work.is_empty())?;
            let is_last =
                !matches!(news.first(), Some(super::backend::ClusterUpdate::FullResync(_)));
            let published = super::follow::apply(self.published.load_full(), news, key, |token| {
                _ = self.hurry(|work| work.add(token.id.number(), &token.state))
            });
            self.published.store(published.unwrap_or_else(|error| {
                // To go on would be to serve records that the cluster has changed.
                notice!("cannot follow the other nodes: {error}");
                std::process::exit(1)
            }));
            if is_last {
                break;
            }
        }
        match work.base.as_ref().is_none_or(|base| Arc::ptr_eq(base, &self.published.load())) {
            true => Ok(()),
            false => Err(io::Error::other("another node wrote at the same time")),
        }
    }

    fn run(&self, mut backend: Box<dyn Backend>, key: &MasterKey) {
        // Records whose last commit failed in a way that may yet have reached the disk.
        let mut doubtful = BTreeSet::new();
        let mut due = Instant::now() + LINGER;
        loop {
            let mut queue = self.queue.lock();
            if !queue.work.urgent && !queue.stopping {
                self.wake.wait_until(&mut queue, due);
            }
            let waiters = if queue.work.urgent { queue.work.live_values() } else { 0 };
            // With any change to records too, since a restore must come after them.
            if Instant::now() >= due || queue.stopping || !queue.work.changes.is_empty() {
                let lingering = std::mem::take(&mut queue.lingering);
                queue.work.take_live(lingering);
                due = Instant::now() + LINGER;
            }
            queue.taken += 1;
            let (number, last, mut work) =
                (queue.taken, queue.stopping, std::mem::take(&mut queue.work));
            drop(queue);

            let followed =
                self.follow(backend.as_mut(), &work, key).inspect_err(|_| work.dequeue());
            let batch = followed.and_then(|()| {
                work.snapshot.as_ref().inspect(|snapshot| owners::mark(&work.changes, snapshot));
                let undo =
                    PendingWrites::undoing(self.published.load_full(), doubtful.iter().copied());
                Ok(undo.encode(key)?.into_iter().chain(work.encode(key)?).collect())
            });
            match batch.map_err(CommitError::Refused).and_then(|batch| backend.commit(batch)) {
                Ok(()) => {
                    doubtful.clear();
                    work.snapshot
                        .take()
                        .into_iter()
                        .for_each(|snapshot| self.published.store(snapshot));
                    self.progress.send_modify(|progress| {
                        progress.synced = number;
                        progress
                            .failure
                            .take()
                            .inspect(|_| notice!("the store can be written again"));
                    });
                    super::pause_for_group_commit(waiters);
                }
                Err(error) => {
                    if let CommitError::Uncertain(_) = error {
                        doubtful.extend(work.changes.iter().map(|change| change.link));
                    }
                    self.fail(number, work, &error);
                    if !last {
                        thread::sleep(RETRY_AFTER);
                    }
                }
            }
            if last {
                return;
            }
        }
    }

    /// Refuses every change that is not synced, those that built on the failed ones included.
    fn fail(&self, number: u64, work: PendingWrites, error: &CommitError) {
        let (mut head, failure) = (self.head.lock(), StoreUnavailable(error.to_string().into()));
        *head = self.published.load_full();
        owners::mark(&work.changes, &head);
        let mut queue = self.queue.lock();
        queue.work.retry(work);
        queue.taken += 1;
        self.progress.send_modify(|progress| {
            if progress.failure.replace(failure.clone()).is_none() {
                notice!("{failure}");
                progress.refuse(number..=queue.taken, failure);
            }
        });
    }
}
