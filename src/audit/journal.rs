//! A rotated file of lines, written by a thread of its own.

use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;

use super::archive;
use super::rotation::{LogRetention, OpenedJournalFiles, RotatingFiles};
use crate::model::Timestamp;

/// Lines beyond this many unwritten bytes are counted as lost. It holds about 80,000 events.
const MAX_WAITING: usize = 16 << 20;
/// The writer is woken early at this size, which still fits a core's cache.
const WRITE_AT: usize = 256 << 10;
const LINGER: Duration = Duration::from_millis(50);

/// Sees each run of whole lines, on the writer's thread.
pub type JournalListener = Arc<dyn Fn(&[u8]) + Send + Sync>;

pub struct Journal {
    shared: Arc<JournalInner>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

#[derive(Default)]
struct JournalInner {
    queue: Mutex<JournalQueue>,
    wake: Condvar,
    tap: OnceLock<JournalListener>,
}

#[derive(Default)]
struct JournalQueue {
    bytes: Vec<u8>,
    lost: u64,
    drop_before: Option<Timestamp>,
    /// If the last write failed: when, and why.
    failure: Option<(Instant, String)>,
    /// Set while a line waits that must be synced, and told whether it was.
    synced: Option<watch::Sender<bool>>,
    readers: Vec<mpsc::Sender<io::Result<OpenedJournalFiles>>>,
    stopping: bool,
}

/// Tells whether a line reached the disk.
#[must_use = "wait for the receipt before acknowledging the line"]
pub struct JournalReceipt(watch::Receiver<bool>);

impl JournalReceipt {
    pub async fn wait_for_sync(mut self) -> bool {
        self.0.wait_for(|synced| *synced).await.is_ok()
    }
}

impl Journal {
    /// Appends to `<name>.jsonl`. Older files are `<name>.1.jsonl` and so on.
    pub fn open(dir: &Path, name: &'static str, retention: LogRetention) -> io::Result<Self> {
        let files = RotatingFiles::open(dir.into(), name, retention)?;
        let shared = Arc::<JournalInner>::default();
        let theirs = shared.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || theirs.run(files))?;
        Ok(Self { shared, thread: Mutex::new(Some(thread)) })
    }

    pub fn append(&self, write_line: impl FnOnce(&mut Vec<u8>)) {
        let mut queue = self.shared.queue.lock();
        let before = queue.bytes.len();
        if before >= MAX_WAITING {
            queue.lost += 1;
            return;
        }
        write_line(&mut queue.bytes);
        if before < WRITE_AT && queue.bytes.len() >= WRITE_AT {
            self.shared.wake.notify_one();
        }
    }

    /// Lines that arrive during one sync share the next. `None` if there is no room.
    pub fn append_with_receipt(
        &self,
        write_line: impl FnOnce(&mut Vec<u8>),
    ) -> Option<JournalReceipt> {
        let mut queue = self.shared.queue.lock();
        if queue.bytes.len() >= MAX_WAITING || queue.stopping {
            return None;
        }
        write_line(&mut queue.bytes);
        let synced = queue.synced.get_or_insert_with(|| {
            self.shared.wake.notify_one();
            watch::Sender::default()
        });
        Some(JournalReceipt(synced.subscribe()))
    }

    pub fn set_listener(&self, tap: JournalListener) {
        self.shared.tap.get_or_init(|| tap);
    }

    /// The writer does it soon.
    pub fn delete_lines_before(&self, limit: Timestamp) {
        self.shared.queue.lock().drop_before = Some(limit);
    }

    /// A failure is forgotten after a while, or a server that is sent nothing would never be ready.
    pub fn check_health(&self) -> Result<(), String> {
        let failure = self.shared.queue.lock().failure.clone();
        failure
            .filter(|(at, _)| at.elapsed() < Duration::from_secs(10))
            .map_or(Ok(()), |(_, why)| Err(why))
    }

    pub fn register_queue_gauge(&self, name: &'static str, metrics: &super::Metrics) {
        let shared = self.shared.clone();
        metrics.register_queue_gauge(name, MAX_WAITING, move || shared.queue.lock().bytes.len());
    }

    /// The writer opens the files, once it has written what is waiting. So no rotation can come
    /// between two of them, and none ends in half a line.
    pub(super) fn open_for_reading(&self) -> mpsc::Receiver<io::Result<OpenedJournalFiles>> {
        let (reader, opened) = mpsc::channel();
        self.shared.queue.lock().readers.push(reader);
        self.shared.wake.notify_one();
        opened
    }

    pub fn take_lost_count(&self) -> u64 {
        std::mem::take(&mut self.shared.queue.lock().lost)
    }

    pub fn close(&self) {
        self.shared.queue.lock().stopping = true;
        self.shared.wake.notify_one();
        if let Some(thread) = self.thread.lock().take() {
            thread.join().ok();
        }
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        self.close();
    }
}

impl JournalInner {
    fn run(&self, mut files: RotatingFiles) {
        let (mut bytes, mut failing) = (Vec::new(), false);
        loop {
            let mut queue = self.queue.lock();
            let awaited = queue.synced.is_some() || !queue.readers.is_empty();
            if queue.bytes.len() < WRITE_AT && !awaited && !queue.stopping {
                self.wake.wait_for(&mut queue, LINGER);
            }
            std::mem::swap(&mut bytes, &mut queue.bytes);
            let (last, synced) = (queue.stopping, queue.synced.take());
            let limit = queue.drop_before.take();
            let readers = std::mem::take(&mut queue.readers);
            drop(queue);

            if let Some(limit) = limit {
                files.current = None;
                if let Err(error) = archive::drop_before(&files.dir, files.name, limit) {
                    notice!("cannot delete old lines of {}: {error}", files.path(0).display());
                }
            }
            if !bytes.is_empty() || last {
                let written = files.write(&bytes, last || synced.is_some());
                let waiters = synced.as_ref().map_or(0, watch::Sender::receiver_count);
                synced.inspect(|synced| synced.send_modify(|done| *done = written.is_ok()));
                if let Err(error) = &written {
                    self.queue.lock().lost +=
                        bytes.iter().filter(|byte| **byte == b'\n').count() as u64;
                    if !failing {
                        notice!("cannot write {}: {error}", files.path(0).display());
                    }
                }
                failing = written.is_err();
                let why = |error| {
                    (Instant::now(), format!("the {} log cannot be written: {error}", files.name))
                };
                self.queue.lock().failure = written.err().map(why);
                self.tap.get().inspect(|tap| tap(&bytes));
                bytes.clear();
                crate::store::pause_for_group_commit(waiters);
            }
            readers.into_iter().for_each(|reader| drop(reader.send(files.open_all())));
            if last {
                return;
            }
        }
    }
}
