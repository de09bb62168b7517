//! The default back end: sled in the data directory, with the syncs that sled leaves out.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::backend::EntryVisitor;
use super::token_log::TokenLog;
use super::{
    Backend, CommitError, FORMAT_VERSION, PersistentState, StoreOpenError, WriteBatch, encoding,
    files,
};
use crate::crypto::MasterKey;
use crate::model::TokenState;

/// A write is refused while it would leave less than this free, or a sixteenth of a small disk.
/// So sled seldom meets a full disk itself.
const RESERVE: u64 = 16 << 20;

/// The key of the [`TokenLog`]'s epoch. Its length sets it apart from every entry.
const EPOCH: &[u8] = b"tokens";

pub struct SledBackend {
    /// sled takes no writes after an error, so then it is opened afresh.
    open: Option<SledHandles>,
    dir: PathBuf,
    synced_blobs: HashSet<OsString>,
    /// The `format` file's text, until the first commit has written it.
    unwritten_format: Option<String>,
}

struct SledHandles {
    db: sled::Db,
    /// sled's own.
    log: File,
    tokens: TokenLog,
    epoch: u64,
}

impl SledBackend {
    /// The caller holds the data directory's lock. A newer format or another master key is
    /// refused before sled opens, since opening rewrites files.
    pub fn open(dir: &Path, key: &MasterKey) -> Result<Self, StoreOpenError> {
        let failed = |error| StoreOpenError::Io(dir.into(), error);
        let has_format = match fs::read_to_string(dir.join("format")) {
            Ok(text) => check_format(&text, key).map(|()| true)?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => false,
            Err(error) => return Err(failed(error)),
        };
        let lost = || StoreOpenError::Damaged(format!("{} has lost its records", dir.display()));
        if has_format && !(dir.join("db").exists() && TokenLog::within(dir).exists()) {
            return Err(lost());
        }
        let open = open(dir).map_err(|error| match error {
            sled::Error::Io(error) => failed(error),
            other => StoreOpenError::Damaged(other.to_string()),
        })?;
        if has_format && open.db.is_empty() {
            return Err(lost());
        }
        if !open.tokens.exists() {
            open.tokens.create().map_err(failed)?;
        }
        let synced = [dir.join("conf"), dir.into(), dir.join("..")];
        synced.iter().try_for_each(|path| files::sync(path)).map_err(failed)?;
        let format = format!("version {FORMAT_VERSION}\nkey {}\n", key.fingerprint());
        let unwritten_format = (!has_format).then_some(format);
        Ok(Self {
            open: Some(open),
            dir: dir.into(),
            synced_blobs: HashSet::new(),
            unwritten_format,
        })
    }

    fn check_room(&self, batch: &WriteBatch) -> io::Result<()> {
        let (disk, bytes) = (
            files::DiskSpace::for_path(&self.dir)?,
            batch.iter().flat_map(|(_, value)| value).map(Vec::len),
        );
        let copy = match &self.open {
            _ if batch.iter().all(|([kind, ..], _)| *kind != TokenState::KIND) => 0,
            Some(open) => open.tokens.overhead(),
            None => TokenLog::within(&self.dir).overhead(),
        };
        // sled rewrites the pages around what it writes.
        match disk.free < RESERVE.min(disk.total / 16) + copy + 4 * bytes.sum::<usize>() as u64 {
            true => Err(io::Error::other(format!(
                "the disk is full, with {} KiB free; make room",
                disk.free >> 10
            ))),
            false => Ok(()),
        }
    }

    fn write(
        &mut self,
        SledHandles { db, log, tokens, epoch }: &mut SledHandles,
        batch: &WriteBatch,
    ) -> io::Result<()> {
        let (mut changes, mut states) = (sled::Batch::default(), Vec::new());
        for (key, value) in batch {
            match (key, value.as_deref()) {
                ([TokenState::KIND, id @ ..], state) => {
                    states.push((u32::from_be_bytes(*id), state.unwrap_or_default()))
                }
                (_, Some(value)) => changes.insert(key, value),
                (_, None) => changes.remove(key),
            }
        }
        match states.len() {
            0 => {}
            all if all == batch.len() => return tokens.append(&states, *epoch, *epoch),
            _ => {
                tokens.append(&states, *epoch, *epoch + 1)?;
                *epoch += 1;
                changes.insert(EPOCH, &epoch.to_be_bytes());
            }
        }
        db.apply_batch(changes)?;
        // On Linux this only calls sync_file_range, which promises nothing.
        db.flush()?;
        self.sync_blobs()?;
        log.sync_data()?;
        // Written after the first records, so that a store with this file is never empty.
        if let Some(text) = &self.unwritten_format {
            files::write_atomically(
                &self.dir.join("format"),
                text.as_bytes(),
                files::PRIVATE_MODE,
            )?;
        }
        self.unwritten_format = None;
        Ok(())
    }

    /// sled writes large pages to files of their own, and never syncs them.
    fn sync_blobs(&mut self) -> io::Result<()> {
        let dir = self.dir.join("blobs");
        let names = fs::read_dir(&dir)?.map(|entry| Ok(entry?.file_name()));
        let names = names.collect::<io::Result<HashSet<_>>>()?;
        for name in names.difference(&self.synced_blobs) {
            files::ignore_not_found(files::sync(&dir.join(name)))?;
        }
        if !names.is_subset(&self.synced_blobs) {
            files::sync(&dir)?;
        }
        self.synced_blobs = names;
        Ok(())
    }
}

impl Backend for SledBackend {
    fn load(&mut self, visit: &mut EntryVisitor<'_>) -> Result<(), StoreOpenError> {
        let Some(SledHandles { db, tokens, epoch, .. }) = &self.open else { return Ok(()) };
        for entry in db.iter() {
            let (key, value) = entry.map_err(|error| StoreOpenError::Damaged(error.to_string()))?;
            match key.as_ref().try_into() {
                Ok(key) => visit(key, &value)?,
                Err(_) if key == EPOCH => {}
                Err(_) => return Err(StoreOpenError::Damaged("a key has the wrong length".into())),
            }
        }
        let visited = tokens.read(*epoch, |states| {
            states
                .iter()
                .try_for_each(|(id, state)| visit(encoding::key(TokenState::KIND, *id), state))
        });
        visited.map_err(|error| match error.kind() {
            io::ErrorKind::InvalidData => StoreOpenError::Damaged(error.to_string()),
            _ => StoreOpenError::Io(self.dir.clone(), error),
        })?
    }

    fn commit(&mut self, batch: WriteBatch) -> Result<(), CommitError> {
        self.check_room(&batch).map_err(CommitError::Refused)?;
        if batch.is_empty() && self.open.is_some() {
            return Ok(());
        }
        let open = self.open.take().map_or_else(|| open(&self.dir), Ok);
        let mut open = open.map_err(|error| CommitError::Refused(error.into()))?;
        self.write(&mut open, &batch).map_err(CommitError::Uncertain)?;
        self.open = Some(open);
        Ok(())
    }
}

fn open(dir: &Path) -> sled::Result<SledHandles> {
    fs::create_dir_all(dir)?;
    remove_unfinished_snapshots(dir)?;
    // Everything is in memory already, so the cache serves only sled's own writes. The
    // background flusher stays on, because it also collects garbage.
    let db = sled::Config::new().path(dir).cache_capacity(16 << 20).open()?;
    let epoch = db.get(EPOCH)?.and_then(|bytes| bytes.first_chunk().copied());
    let (log, epoch) = (File::open(dir.join("db"))?, epoch.map_or(0, u64::from_be_bytes));
    Ok(SledHandles { db, log, tokens: TokenLog::within(dir), epoch })
}

fn check_format(text: &str, key: &MasterKey) -> Result<(), StoreOpenError> {
    let field = |name: &str| text.lines().find_map(|line| line.strip_prefix(name));
    match (field("version ").and_then(|version| version.parse().ok()), field("key ")) {
        (Some(version), _) if version > FORMAT_VERSION => Err(StoreOpenError::NewerFormat(version)),
        (Some(_), Some(fingerprint)) if fingerprint == key.fingerprint() => Ok(()),
        (Some(_), Some(_)) => Err(StoreOpenError::WrongKey),
        _ => Err(StoreOpenError::Damaged("its format file is unreadable".into())),
    }
}

/// A kill while sled opens leaves one behind, and every later open would report corruption.
fn remove_unfinished_snapshots(dir: &Path) -> io::Result<()> {
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "generating") {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}
