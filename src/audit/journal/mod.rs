//! A journal: an append-only log of JSON lines in rotated files.
//!
//! Callers add lines to a buffer in memory, and never wait for the disk. Each journal has a writer
//! thread, which empties that buffer and is the only one to change the files.

mod position;
mod pruning;
mod reader;
mod rotation;
mod writer;

use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
pub use position::JournalPosition;
pub(super) use reader::JournalReader;
use reader::PendingJournalReader;
pub use rotation::LogRetention;
use rotation::{OpenedJournalFile, RotatingFiles};
use tokio::sync::watch;
use writer::JournalWriter;

use super::Metrics;
use crate::model::Timestamp;

/// Once this many bytes are unwritten, further lines are counted as lost. It is room for about
/// 80,000 events.
const MAX_QUEUED_BYTES: usize = 16 << 20;
/// The writer is woken early once this much is queued, which still fits in a core's cache.
const WAKE_WRITER_AT_BYTES: usize = 256 << 10;
/// How long a failed write makes the journal count as unwritable. Without a limit, a server that is
/// sent no more requests because it is not ready could never become ready again.
const FAILURE_MEMORY: Duration = Duration::from_secs(10);

/// A callback that is given each batch of whole lines, on the writer's thread.
pub type JournalListener = Arc<dyn Fn(&[u8]) + Send + Sync>;

pub struct Journal {
    shared: Arc<JournalShared>,
    writer_thread: Mutex<Option<JoinHandle<()>>>,
}

/// The state that a journal shares with its writer thread.
#[derive(Default)]
struct JournalShared {
    queue: Mutex<JournalQueue>,
    wake_writer: Condvar,
    listener: OnceLock<JournalListener>,
}

/// The work that is waiting for the writer, and what the writer reports back.
#[derive(Default)]
struct JournalQueue {
    lines: Vec<u8>,
    /// Present while one of `lines` must be synced. The writer sends whether it was.
    sync_result: Option<watch::Sender<bool>>,
    /// A request to delete the lines that are older than this.
    delete_before: Option<Timestamp>,
    /// Readers that are waiting for the writer to open the files for them.
    readers: Vec<OpenedFilesSender>,
    is_closing: bool,
    lost_lines: u64,
    /// Present if the latest write failed.
    last_failure: Option<JournalWriteError>,
}

type OpenedFilesSender = mpsc::Sender<io::Result<Vec<OpenedJournalFile>>>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("the {journal_name} log cannot be written: {cause}")]
pub struct JournalWriteError {
    journal_name: &'static str,
    cause: Arc<io::Error>,
    failed_at: Instant,
}

/// Lets a caller wait until its line is on the disk.
#[must_use = "wait for the receipt before acknowledging the line"]
pub struct JournalReceipt(watch::Receiver<bool>);

impl JournalReceipt {
    /// Returns `true` once the line is synced, or `false` if it could not be written.
    pub async fn wait_for_sync(mut self) -> bool {
        self.0.wait_for(|is_synced| *is_synced).await.is_ok()
    }
}

impl Journal {
    /// Opens `<name>.jsonl` for appending. Older files are `<name>.1.jsonl`, and so on.
    pub fn open(dir: &Path, name: &'static str, retention: LogRetention) -> io::Result<Self> {
        let files = RotatingFiles::open(dir.into(), name, retention)?;
        let shared = Arc::new(JournalShared::default());
        let writer = JournalWriter::new(shared.clone(), files);
        let thread = thread::Builder::new().name(name.into()).spawn(move || writer.run())?;
        Ok(Self { shared, writer_thread: Mutex::new(Some(thread)) })
    }

    /// Queues the line that `write_line` adds to the buffer. If the queue is full, the line is
    /// counted as lost instead.
    pub fn append(&self, write_line: impl FnOnce(&mut Vec<u8>)) {
        let mut queue = self.shared.queue.lock();
        let length_before = queue.lines.len();
        if length_before >= MAX_QUEUED_BYTES {
            queue.lost_lines += 1;
            return;
        }
        write_line(&mut queue.lines);
        if length_before < WAKE_WRITER_AT_BYTES && queue.lines.len() >= WAKE_WRITER_AT_BYTES {
            self.shared.wake_writer.notify_one();
        }
    }

    /// Queues a line that must be synced. Lines that arrive during one sync share the next. Returns
    /// `None` if the queue is full, or if the journal is closing.
    pub fn append_with_receipt(
        &self,
        write_line: impl FnOnce(&mut Vec<u8>),
    ) -> Option<JournalReceipt> {
        let mut queue = self.shared.queue.lock();
        if queue.lines.len() >= MAX_QUEUED_BYTES || queue.is_closing {
            return None;
        }
        write_line(&mut queue.lines);
        if queue.sync_result.is_none() {
            self.shared.wake_writer.notify_one();
        }
        Some(JournalReceipt(queue.sync_result.get_or_insert_default().subscribe()))
    }

    /// Sets the journal's one listener. Later calls have no effect.
    pub fn set_listener(&self, listener: JournalListener) {
        self.shared.listener.get_or_init(|| listener);
    }

    /// Asks the writer to delete the lines that are older than `cutoff`, and does not wait for it.
    pub fn delete_lines_before(&self, cutoff: Timestamp) {
        self.shared.queue.lock().delete_before = Some(cutoff);
    }

    /// Returns the error from the latest write, if that failed within [`FAILURE_MEMORY`].
    pub fn check_writable(&self) -> Result<(), JournalWriteError> {
        match &self.shared.queue.lock().last_failure {
            Some(error) if error.failed_at.elapsed() < FAILURE_MEMORY => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// Adds the number of queued bytes to the metrics.
    pub fn register_queue_gauge(&self, name: &'static str, metrics: &Metrics) {
        let shared = self.shared.clone();
        let queued_bytes = move || shared.queue.lock().lines.len();
        metrics.register_queue_gauge(name, MAX_QUEUED_BYTES, queued_bytes);
    }

    /// Asks the writer to open the files for reading, once it has written what is queued. Because
    /// the writer opens them, no rotation can come between two files, and none ends in half a line.
    pub(super) fn request_reader(&self) -> PendingJournalReader {
        let (sender, receiver) = mpsc::channel();
        self.shared.queue.lock().readers.push(sender);
        self.shared.wake_writer.notify_one();
        PendingJournalReader::new(receiver)
    }

    /// Returns how many lines have been lost since the last call.
    pub fn take_lost_count(&self) -> u64 {
        std::mem::take(&mut self.shared.queue.lock().lost_lines)
    }

    /// Writes and syncs what is queued, and waits for the writer thread to end.
    pub fn close(&self) {
        self.shared.queue.lock().is_closing = true;
        self.shared.wake_writer.notify_one();
        if let Some(thread) = self.writer_thread.lock().take() {
            thread.join().ok();
        }
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        self.close();
    }
}
