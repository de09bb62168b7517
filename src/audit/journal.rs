//! A rotated file of lines, written by a thread of its own.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;

use super::archive::{self, Origins};
use super::log::{self, Place};
use crate::model::Timestamp;
use crate::store::files;

/// Lines beyond this many unwritten bytes are counted as lost. It holds about 80,000 events.
const MAX_WAITING: usize = 16 << 20;
/// The writer is woken early at this size, which still fits a core's cache.
const WRITE_AT: usize = 256 << 10;
const LINGER: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub struct Retention {
    pub file_bytes: u64,
    /// Counting the one being written.
    pub files: u32,
}

/// Sees each run of whole lines, on the writer's thread.
pub type Tap = Arc<dyn Fn(&[u8]) + Send + Sync>;

pub struct Journal {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    wake: Condvar,
    tap: OnceLock<Tap>,
}

#[derive(Default)]
struct Queue {
    bytes: Vec<u8>,
    lost: u64,
    drop_before: Option<Timestamp>,
    /// If the last write failed: when, and why.
    failure: Option<(Instant, String)>,
    /// Set while a line waits that must be synced, and told whether it was.
    synced: Option<watch::Sender<bool>>,
    readers: Vec<mpsc::Sender<io::Result<Opened>>>,
    stopping: bool,
}

/// A journal's files, oldest first, each with its length at one moment and its first line's place.
pub(super) type Opened = Vec<(File, u64, Place)>;

/// Tells whether a line reached the disk.
#[must_use = "wait for the receipt before acknowledging the line"]
pub struct Receipt(watch::Receiver<bool>);

impl Receipt {
    pub async fn synced(mut self) -> bool {
        self.0.wait_for(|synced| *synced).await.is_ok()
    }
}

impl Journal {
    /// Appends to `<name>.jsonl`. Older files are `<name>.1.jsonl` and so on.
    pub fn open(dir: &Path, name: &'static str, retention: Retention) -> io::Result<Self> {
        let files = Files::open(dir.into(), name, retention)?;
        let shared = Arc::<Shared>::default();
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
    pub fn append_synced(&self, write_line: impl FnOnce(&mut Vec<u8>)) -> Option<Receipt> {
        let mut queue = self.shared.queue.lock();
        if queue.bytes.len() >= MAX_WAITING || queue.stopping {
            return None;
        }
        write_line(&mut queue.bytes);
        let synced = queue.synced.get_or_insert_with(|| {
            self.shared.wake.notify_one();
            watch::Sender::default()
        });
        Some(Receipt(synced.subscribe()))
    }

    pub fn tap(&self, tap: Tap) {
        self.shared.tap.get_or_init(|| tap);
    }

    /// The writer does it soon.
    pub fn drop_before(&self, limit: Timestamp) {
        self.shared.queue.lock().drop_before = Some(limit);
    }

    /// A failure is forgotten after a while, or a server that is sent nothing would never be ready.
    pub fn health(&self) -> Result<(), String> {
        let failure = self.shared.queue.lock().failure.clone();
        failure
            .filter(|(at, _)| at.elapsed() < Duration::from_secs(10))
            .map_or(Ok(()), |(_, why)| Err(why))
    }

    pub fn watch(&self, name: &'static str, metrics: &super::Metrics) {
        let shared = self.shared.clone();
        metrics.watch_queue(name, MAX_WAITING, move || shared.queue.lock().bytes.len());
    }

    /// The writer opens the files, once it has written what is waiting. So no rotation can come
    /// between two of them, and none ends in half a line.
    pub(super) fn open_for_reading(&self) -> mpsc::Receiver<io::Result<Opened>> {
        let (reader, opened) = mpsc::channel();
        self.shared.queue.lock().readers.push(reader);
        self.shared.wake.notify_one();
        opened
    }

    pub fn take_lost(&self) -> u64 {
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

impl Shared {
    fn run(&self, mut files: Files) {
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
                    eprintln!(
                        "postern: cannot delete old lines of {}: {error}",
                        files.path(0).display()
                    );
                }
            }
            if !bytes.is_empty() || last {
                let written = files.write(&bytes, last || synced.is_some());
                synced.inspect(|synced| synced.send_modify(|done| *done = written.is_ok()));
                if let Err(error) = &written {
                    self.queue.lock().lost +=
                        bytes.iter().filter(|byte| **byte == b'\n').count() as u64;
                    if !failing {
                        eprintln!("postern: cannot write {}: {error}", files.path(0).display());
                    }
                }
                failing = written.is_err();
                let why = |error| {
                    (Instant::now(), format!("the {} log cannot be written: {error}", files.name))
                };
                self.queue.lock().failure = written.err().map(why);
                self.tap.get().inspect(|tap| tap(&bytes));
                bytes.clear();
            }
            readers.into_iter().for_each(|reader| drop(reader.send(files.open_all())));
            if last {
                return;
            }
        }
    }
}

struct Files {
    dir: PathBuf,
    name: &'static str,
    retention: Retention,
    /// The file being written, and its length. It is reopened after a failure.
    current: Option<(File, u64)>,
}

impl Files {
    fn open(dir: PathBuf, name: &'static str, retention: Retention) -> io::Result<Self> {
        let mut new = Self { dir, name, retention, current: None };
        new.current = Some(new.open_current()?);
        Ok(new)
    }

    fn write(&mut self, bytes: &[u8], sync: bool) -> io::Result<()> {
        let (mut file, mut length) = self.current.take().map_or_else(|| self.open_current(), Ok)?;
        if length > 0 && length + bytes.len() as u64 > self.retention.file_bytes {
            self.rotate()?;
            (file, length) = self.open_current()?;
        }
        // Lines that were not all written are reported as lost, so none of them may stay.
        file.write_all(bytes).inspect_err(|_| drop(file.set_len(length)))?;
        if sync {
            file.sync_data()?;
        }
        self.current = Some((file, length + bytes.len() as u64));
        Ok(())
    }

    fn open_current(&self) -> io::Result<(File, u64)> {
        let mut options = OpenOptions::new();
        let file =
            options.read(true).append(true).create(true).mode(files::PRIVATE).open(self.path(0))?;
        files::sync(&self.dir)?;
        // A crash or a full disk can leave half a line, which would spoil the next one.
        let mut length = file.metadata()?.len();
        while length > 0 {
            let start = length.saturating_sub(4096);
            let mut tail = vec![0; (length - start) as usize];
            file.read_exact_at(&mut tail, start)?;
            let end = tail.iter().rposition(|byte| *byte == b'\n');
            length = start + end.map_or(0, |end| end as u64 + 1);
            if end.is_some() {
                break;
            }
        }
        file.set_len(length)?;
        Ok((file, length))
    }

    fn open_all(&mut self) -> io::Result<Opened> {
        self.current = self.current.take().or_else(|| self.open_current().ok());
        let (mut opened, origins) = (Vec::new(), Origins::read(&self.dir, self.name));
        for age in (0..self.retention.files).rev() {
            files::unless_missing(File::open(self.path(age)).and_then(|file| {
                let (length, origin) = (file.metadata()?.len(), origins.of(log::name(&file)?));
                opened.push((file, length, origin));
                Ok(())
            }))?;
        }
        Ok(opened)
    }

    fn rotate(&self) -> io::Result<()> {
        let oldest = self.retention.files.saturating_sub(1);
        files::unless_missing(fs::remove_file(self.path(oldest)))?;
        (0..oldest).rev().try_for_each(|age| {
            files::unless_missing(fs::rename(self.path(age), self.path(age + 1)))
        })
    }

    fn path(&self, age: u32) -> PathBuf {
        match age {
            0 => self.dir.join(format!("{}.jsonl", self.name)),
            _ => self.dir.join(format!("{}.{age}.jsonl", self.name)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_rotate_within_their_count_and_half_lines_are_cut() {
        let dir = tempfile::tempdir().unwrap();
        let read = |name: &str| fs::read_to_string(dir.path().join(name)).ok();
        fs::write(dir.path().join("log.jsonl"), "0\nhalf").unwrap();
        let retention = Retention { file_bytes: 4, files: 2 };
        let mut files = Files::open(dir.path().into(), "log", retention).unwrap();
        files.write(b"1\n", false).unwrap();
        assert_eq!(read("log.jsonl").unwrap(), "0\n1\n");
        for line in ["2\n", "3\n", "4\n"] {
            files.write(line.as_bytes(), false).unwrap();
        }
        assert_eq!(read("log.jsonl").unwrap(), "4\n");
        assert_eq!(read("log.1.jsonl").unwrap(), "2\n3\n");
        assert_eq!(read("log.2.jsonl"), None);
    }
}
