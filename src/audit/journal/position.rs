//! Positions in a journal that stay valid through rotations, restarts and the deletion of old lines.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::store::files;

/// How much of a file goes into its id. Every line is longer than this, and starts with its time.
const ID_PREFIX_BYTES: u64 = 32;

/// A point between two lines. The default is the start of a journal that had no lines yet.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct JournalPosition {
    /// The id of the file to which the line was first written.
    pub file: u64,
    /// The offset in that file, before any old lines were deleted from it.
    pub offset: u64,
}

/// Identifies a file by a hash of its inode number and its first bytes. A path will not do, as it
/// changes with each rotation. Nor will the inode number alone, which is soon used again.
pub(super) fn file_id(file: &File) -> io::Result<u64> {
    let metadata = file.metadata()?;
    let mut prefix = vec![0; metadata.len().min(ID_PREFIX_BYTES) as usize];
    file.read_exact_at(&mut prefix, 0)?;
    let digest = Sha256::new().chain_update(metadata.ino().to_be_bytes()).chain_update(prefix);
    Ok(u64::from_be_bytes(digest.finalize().first_chunk().copied().unwrap_or_default()))
}

/// Maps a shortened file back to the file that it was copied from.
///
/// Deleting a file's first lines makes a new file, with a new id. This table, which is saved as
/// `<name>.origins`, gives the position that the new file's first line had in the original. That
/// keeps valid the positions that were handed out earlier.
pub(super) struct FileOrigins {
    path: PathBuf,
    /// Each file's id with its origin. These pairs are the format of the saved table.
    origins_by_id: Vec<(u64, JournalPosition)>,
}

impl FileOrigins {
    /// Reads a journal's table. One that is missing or damaged counts as empty.
    pub fn read(dir: &Path, journal_name: &str) -> Self {
        let path = dir.join(format!("{journal_name}.origins"));
        let json = fs::read(&path).unwrap_or_default();
        Self { path, origins_by_id: serde_json::from_slice(&json).unwrap_or_default() }
    }

    /// Returns the position of a file's first line.
    pub fn origin_of(&self, file_id: u64) -> JournalPosition {
        match self.origins_by_id.iter().find(|(id, _)| *id == file_id) {
            Some((_, origin)) => *origin,
            None => JournalPosition { file: file_id, offset: 0 },
        }
    }

    /// Forgets every file that is not among `file_ids`.
    pub fn retain(&mut self, file_ids: &[u64]) {
        self.origins_by_id.retain(|(id, _)| file_ids.contains(id));
    }

    pub fn insert_and_save(&mut self, file_id: u64, origin: JournalPosition) -> io::Result<()> {
        self.origins_by_id.push((file_id, origin));
        let json = serde_json::to_vec(&self.origins_by_id)?;
        files::write_atomically(&self.path, &json, files::PRIVATE_MODE)
    }
}
