//! The one writer: commits whatever is waiting as one atomic batch with one sync.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;

use super::backend::StorageKey;
use super::encoding::{self, LAST_ID};
use super::{Backend, Batch, Change, LiveState, OpenError, Snapshot, Unavailable};
use crate::crypto::MasterKey;
use crate::model::Live;

/// How long a change that no answer waits for may sit. With the commit, it stays under a second.
const LINGER: Duration = Duration::from_millis(700);

/// The number of the commit that will hold a change.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[must_use = "wait for the ticket before acknowledging the change"]
pub struct Ticket(u64);

pub(super) struct Committer {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

struct Shared {
    queue: Mutex<Queue>,
    wake: Condvar,
    published: ArcSwap<Snapshot>,
    progress: watch::Sender<Progress>,
}

#[derive(Default)]
struct Queue {
    /// How many batches the writer has taken.
    taken: u64,
    work: Work,
    stopping: bool,
}

#[derive(Default)]
struct Work {
    urgent: bool,
    changes: Vec<Change>,
    snapshot: Option<Arc<Snapshot>>,
    /// Each value is here at most once, so this is bounded by the number of users and tokens.
    live: Vec<(StorageKey, Box<dyn AnyLive>)>,
}

#[derive(Default)]
struct Progress {
    synced: u64,
    failure: Option<Unavailable>,
}

impl Committer {
    pub fn start(
        backend: Box<dyn Backend>,
        key: MasterKey,
        snapshot: Arc<Snapshot>,
    ) -> Result<Self, OpenError> {
        let shared = Arc::new(Shared {
            queue: Mutex::default(),
            wake: Condvar::new(),
            published: ArcSwap::new(snapshot),
            progress: watch::Sender::default(),
        });
        let theirs = shared.clone();
        let thread =
            thread::Builder::new().name("commit".into()).spawn(move || theirs.run(backend, &key));
        Ok(Self { shared, thread: Mutex::new(Some(thread.map_err(OpenError::Thread)?)) })
    }

    pub fn published(&self) -> &ArcSwap<Snapshot> {
        &self.shared.published
    }

    pub fn submit(&self, snapshot: Arc<Snapshot>, changes: Vec<Change>) -> Ticket {
        self.hurry(|work| {
            work.changes.extend(changes);
            work.snapshot = Some(snapshot);
        })
    }

    pub fn save_soon<T: LiveState>(&self, id: u32, value: &Live<T>) {
        if !value.is_queued() {
            self.shared.queue.lock().work.add(id, value);
        }
    }

    pub fn save<T: LiveState>(&self, id: u32, value: &Live<T>) -> Ticket {
        let ticket = self.hurry(|work| work.add(id, value));
        value.set_batch(ticket.0);
        ticket
    }

    fn hurry(&self, add: impl FnOnce(&mut Work)) -> Ticket {
        let mut queue = self.shared.queue.lock();
        add(&mut queue.work);
        if !std::mem::replace(&mut queue.work.urgent, true) {
            self.shared.wake.notify_one();
        }
        Ticket(queue.taken + 1)
    }

    pub fn unsynced<T>(&self, value: &Live<T>) -> Option<Ticket> {
        Some(Ticket(value.batch())).filter(|ticket| ticket.0 > self.shared.progress.borrow().synced)
    }

    pub async fn synced(&self, ticket: Ticket) -> Result<(), Unavailable> {
        let mut progress = self.shared.progress.subscribe();
        let settled =
            progress.wait_for(|now| now.synced >= ticket.0 || now.failure.is_some()).await;
        match settled.as_deref() {
            Ok(now) if now.synced >= ticket.0 => Ok(()),
            Ok(Progress { failure: Some(failure), .. }) => Err(failure.clone()),
            _ => Err(stopped()),
        }
    }

    pub fn health(&self) -> Result<(), Unavailable> {
        self.shared.progress.borrow().failure.clone().map_or(Ok(()), Err)
    }

    pub fn stop(&self) -> Result<(), Unavailable> {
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

fn stopped() -> Unavailable {
    Unavailable("the server is stopping".into())
}

impl Shared {
    fn run(&self, mut backend: Box<dyn Backend>, key: &MasterKey) {
        loop {
            let mut queue = self.queue.lock();
            if !queue.work.urgent && !queue.stopping {
                self.wake.wait_for(&mut queue, LINGER);
            }
            queue.taken += 1;
            let (number, last, mut work) =
                (queue.taken, queue.stopping, std::mem::take(&mut queue.work));
            drop(queue);

            let snapshot = work.snapshot.take();
            let committed = work.encode(key).and_then(|batch| match batch.is_empty() {
                true => Ok(()),
                false => backend.commit(batch),
            });
            if let Err(error) = committed {
                // After a failed sync nobody knows what the disk holds, so nothing more is written.
                let failure = Unavailable(format!("{error}; mend the disk and restart").into());
                eprintln!("postern: {failure}");
                return self.progress.send_modify(|progress| progress.failure = Some(failure));
            }
            if let Some(snapshot) = snapshot {
                self.published.store(snapshot);
            }
            self.progress.send_modify(|progress| progress.synced = number);
            if last {
                return;
            }
        }
    }
}

impl Work {
    fn add<T: LiveState>(&mut self, id: u32, value: &Live<T>) {
        // Marked and added under the queue's lock, so a marked value is in this batch or in one
        // that has yet to read it.
        if value.enqueue() {
            self.live.push((encoding::key(T::KIND, id), Box::new(value.clone())));
        }
    }

    fn encode(self, master: &MasterKey) -> io::Result<Batch> {
        let mut batch = Batch::new();
        for (key, value) in self.live {
            batch.push((key, Some(value.take()?)));
        }
        let mut last_ids = BTreeMap::new();
        for Change { link, old, new } in self.changes {
            let key = encoding::key(link.kind, link.id);
            let Some(record) = new else {
                batch.extend(
                    [key].into_iter().chain(encoding::live_key(link)).map(|key| (key, None)),
                );
                continue;
            };
            let sealed = master.seal(&key, &record.encode()?);
            batch.push((key, Some(sealed.ok_or_else(|| io::Error::other("sealing failed"))?)));
            if old.is_none() {
                last_ids.insert(link.kind, link.id);
            }
        }
        batch.extend(last_ids.into_iter().map(|(kind, id)| {
            (encoding::key(LAST_ID, kind.into()), Some(id.to_be_bytes().to_vec()))
        }));
        Ok(batch)
    }
}

trait AnyLive: Send {
    /// The value as it is now.
    fn take(&self) -> io::Result<Vec<u8>>;
}

impl<T: LiveState> AnyLive for Live<T> {
    fn take(&self) -> io::Result<Vec<u8>> {
        self.dequeue();
        rmp_serde::to_vec_named(&*self.lock()).map_err(io::Error::other)
    }
}
