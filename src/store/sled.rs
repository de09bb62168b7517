//! The backend of a single server: a sled database in the data directory.
//!
//! The state of tokens is kept beside it, in the [`TokenLog`]. A `format` file holds the format
//! version and the master key's fingerprint.
//!
//! sled 0.34.7 needs three precautions:
//!
//! - Its `flush` does not sync on Linux, so [`SledBackend::write`] syncs sled's files itself.
//! - A kill while it opens leaves a file that reads as corruption. See
//!   [`remove_unfinished_snapshots`].
//! - Its cache is kept small, since every record is in memory already.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::backend::{EntryVisitor, StorageKey};
use super::files::{self, DiskSpace};
use super::token_log::TokenLog;
use super::{
    Backend, CommitError, PersistentState, StoreOpenError, WriteBatch, encoding, format_file,
};
use crate::crypto::MasterKey;
use crate::model::TokenState;

const SLED_LOG_FILE: &str = "db";
const SLED_CONFIG_FILE: &str = "conf";
const SLED_BLOB_DIR: &str = "blobs";

/// The disk space that a write must leave free, so that sled itself seldom meets a full disk.
const RESERVED_BYTES: u64 = 16 << 20;
/// A small disk reserves only one part in this many.
const SMALL_DISK_RESERVE_DIVISOR: u64 = 16;
/// sled rewrites the pages around what it writes, so a batch is assumed to need this many times its
/// own size.
const WRITE_AMPLIFICATION: u64 = 4;
/// The size of sled's cache, which serves only sled's own writes.
const CACHE_BYTES: u64 = 16 << 20;

/// The key under which sled stores the [`TokenLog`]'s epoch. No [`StorageKey`] has this length.
const EPOCH_KEY: &[u8] = b"tokens";

pub struct SledBackend {
    /// The open files, or `None` after a failed write. sled takes no writes after an error, so the
    /// next commit opens it afresh.
    handles: Option<SledHandles>,
    dir: PathBuf,
    /// The names of the blob files that are known to be synced.
    synced_blobs: HashSet<OsString>,
    /// The master key's fingerprint, until a new store's first commit has written its format file.
    unwritten_fingerprint: Option<String>,
}

struct SledHandles {
    db: sled::Db,
    /// sled's main file, which is opened here only to be synced.
    sled_log: File,
    token_log: TokenLog,
    /// The token log's epoch, as sled has it.
    epoch: u64,
}

impl SledBackend {
    /// Opens or creates the store in `dir`. The caller must hold the data directory's lock.
    ///
    /// A newer format or another master key is refused before sled is opened, because opening sled
    /// rewrites its files.
    pub fn open(dir: &Path, master_key: &MasterKey) -> Result<Self, StoreOpenError> {
        let io_error = |error| StoreOpenError::Io(dir.into(), error);
        let is_existing_store = format_file::check(dir, master_key)?.is_some();

        // The format file is written after the first records. If it is there and they are not, they
        // were lost, and the server must not start as if it were new.
        let has_data_files = dir.join(SLED_LOG_FILE).exists() && TokenLog::in_dir(dir).exists();
        if is_existing_store && !has_data_files {
            return Err(records_lost(dir));
        }
        let handles = SledHandles::open(dir).map_err(|error| match error {
            sled::Error::Io(error) => io_error(error),
            other => StoreOpenError::damaged(other),
        })?;
        if is_existing_store && handles.db.is_empty() {
            return Err(records_lost(dir));
        }

        if !handles.token_log.exists() {
            handles.token_log.create().map_err(io_error)?;
        }
        // Any of these may just have been created.
        for path in [dir.join(SLED_CONFIG_FILE), dir.into(), dir.join("..")] {
            files::sync(&path).map_err(io_error)?;
        }
        Ok(Self {
            handles: Some(handles),
            dir: dir.into(),
            synced_blobs: HashSet::new(),
            unwritten_fingerprint: if is_existing_store {
                None
            } else {
                Some(master_key.fingerprint().into())
            },
        })
    }

    /// Returns how much of `disk` a write must leave free.
    pub fn reserved_bytes(disk: DiskSpace) -> u64 {
        RESERVED_BYTES.min(disk.total / SMALL_DISK_RESERVE_DIVISOR)
    }

    /// Fails if writing `batch` could eat into the reserved disk space.
    fn check_disk_space(&self, batch: &WriteBatch) -> io::Result<()> {
        let disk = DiskSpace::for_path(&self.dir)?;
        let reserve = Self::reserved_bytes(disk);
        let value_bytes: usize = batch.iter().flat_map(|(_, value)| value).map(Vec::len).sum();
        let mut needed = reserve + WRITE_AMPLIFICATION * value_bytes as u64;
        if batch.iter().any(|([kind, ..], _)| *kind == TokenState::KIND) {
            needed += match &self.handles {
                Some(handles) => handles.token_log.max_append_overhead(),
                None => TokenLog::in_dir(&self.dir).max_append_overhead(),
            };
        }
        if disk.free < needed {
            let free_kib = disk.free / 1024;
            let message = format!("the disk is full, with {free_kib} KiB free; make room");
            return Err(io::Error::other(message));
        }
        Ok(())
    }

    /// Writes and syncs `batch`: the state of tokens to the token log, and the rest to sled.
    fn write(&mut self, handles: &mut SledHandles, batch: &WriteBatch) -> io::Result<()> {
        let mut sled_batch = sled::Batch::default();
        let mut token_states = Vec::new();
        for (key, value) in batch {
            let (kind, id) = encoding::split_key(*key);
            if kind == TokenState::KIND {
                // The token log writes a removal as an empty state.
                token_states.push((id, value.as_deref().unwrap_or_default()));
            } else if let Some(value) = value {
                sled_batch.insert(key, value.as_slice());
            } else {
                sled_batch.remove(key);
            }
        }

        if !token_states.is_empty() {
            let epoch = handles.epoch;
            // This is the common case of used codes alone, which does not touch sled.
            if token_states.len() == batch.len() {
                return handles.token_log.append(&token_states, epoch, epoch);
            }
            // The batch spans both files. The token log's part goes first, under the next epoch, so
            // that it counts only once sled has stored that epoch along with its own part.
            handles.token_log.append(&token_states, epoch, epoch + 1)?;
            handles.epoch += 1;
            sled_batch.insert(EPOCH_KEY, &handles.epoch.to_be_bytes());
        }

        handles.db.apply_batch(sled_batch)?;
        // On Linux, `flush` only calls sync_file_range, which promises nothing. So the files are
        // synced here: first the blobs, and then the log that refers to them.
        handles.db.flush()?;
        self.sync_new_blobs()?;
        handles.sled_log.sync_data()?;

        // This comes after the first records, so that a store with a format file is never empty.
        if let Some(fingerprint) = &self.unwritten_fingerprint {
            format_file::write(&self.dir, fingerprint)?;
            self.unwritten_fingerprint = None;
        }
        Ok(())
    }

    /// Syncs the files in which sled puts large pages. sled never syncs them itself.
    fn sync_new_blobs(&mut self) -> io::Result<()> {
        let blob_dir = self.dir.join(SLED_BLOB_DIR);
        let mut blobs = HashSet::new();
        for entry in fs::read_dir(&blob_dir)? {
            blobs.insert(entry?.file_name());
        }
        for name in blobs.difference(&self.synced_blobs) {
            // sled may have deleted the blob since it was listed.
            files::ignore_not_found(files::sync(&blob_dir.join(name)))?;
        }
        if !blobs.is_subset(&self.synced_blobs) {
            files::sync(&blob_dir)?;
        }
        self.synced_blobs = blobs;
        Ok(())
    }
}

impl Backend for SledBackend {
    fn load(&mut self, visit: &mut EntryVisitor<'_>) -> Result<(), StoreOpenError> {
        let Some(handles) = &self.handles else { return Ok(()) };
        // Keys are in order, so every record comes before any live state.
        for entry in handles.db.iter() {
            let (key, value) = entry.map_err(StoreOpenError::damaged)?;
            if key == EPOCH_KEY {
                continue;
            }
            let key = StorageKey::try_from(key.as_ref())
                .map_err(|_| StoreOpenError::damaged("a key has the wrong length"))?;
            visit(key, &value)?;
        }
        let token_log_result = handles.token_log.read(handles.epoch, |token_states| {
            for (id, state) in token_states {
                visit(encoding::key(TokenState::KIND, *id), state)?;
            }
            Ok(())
        });
        token_log_result.map_err(|error| match error.kind() {
            io::ErrorKind::InvalidData => StoreOpenError::damaged(error),
            _ => StoreOpenError::Io(self.dir.clone(), error),
        })?
    }

    fn commit(&mut self, batch: WriteBatch) -> Result<(), CommitError> {
        self.check_disk_space(&batch).map_err(CommitError::Refused)?;
        if batch.is_empty() && self.handles.is_some() {
            return Ok(());
        }
        // The handles are put back only after a successful write.
        let mut handles = match self.handles.take() {
            Some(handles) => handles,
            None => {
                SledHandles::open(&self.dir).map_err(|error| CommitError::Refused(error.into()))?
            }
        };
        self.write(&mut handles, &batch).map_err(CommitError::Uncertain)?;
        self.handles = Some(handles);
        Ok(())
    }
}

impl SledHandles {
    fn open(dir: &Path) -> sled::Result<Self> {
        fs::create_dir_all(dir)?;
        remove_unfinished_snapshots(dir)?;
        // sled's background flusher stays on, because it also collects garbage.
        let db = sled::Config::new().path(dir).cache_capacity(CACHE_BYTES).open()?;
        let epoch_bytes = db.get(EPOCH_KEY)?.and_then(|bytes| bytes.first_chunk().copied());
        Ok(Self {
            db,
            sled_log: File::open(dir.join(SLED_LOG_FILE))?,
            token_log: TokenLog::in_dir(dir),
            epoch: epoch_bytes.map_or(0, u64::from_be_bytes),
        })
    }
}

fn records_lost(dir: &Path) -> StoreOpenError {
    StoreOpenError::Damaged(format!("{} has lost its records", dir.display()))
}

/// Removes the half-written snapshot file that sled leaves if it is killed while it opens. With
/// that file present, every later open would report corruption.
fn remove_unfinished_snapshots(dir: &Path) -> io::Result<()> {
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "generating") {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}
