//! The thread that writes a journal's queued lines to its files.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, mem};

use tokio::sync::watch;

use super::rotation::{JournalDurability, RotatingFiles};
use super::{JournalShared, JournalWriteError, OpenedFilesSender, WAKE_WRITER_AT_BYTES, pruning};
use crate::model::Timestamp;
use crate::store;

/// The longest that a line stays queued if nobody is waiting for it.
const MAX_WRITE_DELAY: Duration = Duration::from_millis(50);

pub(super) struct JournalWriter {
    shared: Arc<JournalShared>,
    files: RotatingFiles,
    /// The lines being written. This buffer and the queue's are swapped, so that both are reused.
    lines: Vec<u8>,
    /// Set while writes fail, so that only the first failure is reported on standard error.
    is_failing: bool,
}

/// The requests that the writer takes from the queue along with a batch of lines.
struct JournalWork {
    sync_result: Option<watch::Sender<bool>>,
    delete_before: Option<Timestamp>,
    readers: Vec<OpenedFilesSender>,
    is_closing: bool,
}

impl JournalWriter {
    pub fn new(shared: Arc<JournalShared>, files: RotatingFiles) -> Self {
        Self { shared, files, lines: Vec::new(), is_failing: false }
    }

    /// Serves the journal until it is closed.
    pub fn run(mut self) {
        loop {
            let work = self.wait_for_work();
            if let Some(cutoff) = work.delete_before {
                self.delete_lines_before(cutoff);
            }
            if !self.lines.is_empty() || work.is_closing {
                let durability = if work.is_closing || work.sync_result.is_some() {
                    JournalDurability::Synced
                } else {
                    JournalDurability::Buffered
                };
                self.write_lines(durability, work.sync_result);
            }
            for reader in work.readers {
                reader.send(self.files.open_for_reading()).ok();
            }
            if work.is_closing {
                return;
            }
        }
    }

    /// Takes all that is queued, after a short wait for more unless some of it is urgent.
    fn wait_for_work(&mut self) -> JournalWork {
        let mut queue = self.shared.queue.lock();
        let is_urgent = queue.lines.len() >= WAKE_WRITER_AT_BYTES
            || queue.sync_result.is_some()
            || !queue.readers.is_empty()
            || queue.is_closing;
        if !is_urgent {
            self.shared.wake_writer.wait_for(&mut queue, MAX_WRITE_DELAY);
        }
        mem::swap(&mut self.lines, &mut queue.lines);
        JournalWork {
            sync_result: queue.sync_result.take(),
            delete_before: queue.delete_before.take(),
            readers: mem::take(&mut queue.readers),
            is_closing: queue.is_closing,
        }
    }

    fn delete_lines_before(&mut self, cutoff: Timestamp) {
        self.files.close_current();
        if let Err(error) = pruning::delete_lines_before(&self.files.dir, self.files.name, cutoff) {
            notice!("cannot delete old lines of {}: {error}", self.files.current_path().display());
        }
    }

    fn write_lines(
        &mut self,
        durability: JournalDurability,
        sync_result: Option<watch::Sender<bool>>,
    ) {
        let result = self.files.append(&self.lines, durability);

        let mut waiter_count = 0;
        if let Some(sender) = sync_result {
            waiter_count = sender.receiver_count();
            // After a failure, dropping the sender is what ends the callers' wait.
            sender.send_replace(result.is_ok());
        }
        match result {
            Ok(()) => self.record_success(),
            Err(error) => self.record_failure(error),
        }
        if let Some(listener) = self.shared.listener.get() {
            listener(&self.lines);
        }
        self.lines.clear();
        store::pause_for_group_commit(waiter_count);
    }

    fn record_success(&mut self) {
        self.is_failing = false;
        self.shared.queue.lock().last_failure = None;
    }

    fn record_failure(&mut self, error: io::Error) {
        let line_count = self.lines.iter().filter(|byte| **byte == b'\n').count();
        self.shared.queue.lock().lost_lines += line_count as u64;
        if !self.is_failing {
            notice!("cannot write {}: {error}", self.files.current_path().display());
        }
        self.is_failing = true;
        self.shared.queue.lock().last_failure = Some(JournalWriteError {
            journal_name: self.files.name,
            cause: Arc::new(error),
            failed_at: Instant::now(),
        });
    }
}
