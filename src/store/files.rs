//! Helpers for files that must be whole after a crash, and for measuring free disk space.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// The permissions of a file that only its owner may read.
pub const PRIVATE_MODE: u32 = 0o600;
/// The permissions of a file that anyone may read.
pub const PUBLIC_MODE: u32 = 0o644;

/// Replaces the file at `path`, and syncs it. A crash leaves either the old contents or the new.
pub fn write_atomically(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    write_atomically_with(path, mode, |file| file.write_all(contents))
}

/// Works like [`write_atomically`], but lets `write` fill the new file.
pub fn write_atomically_with(
    path: &Path,
    mode: u32,
    write: impl FnOnce(&mut File) -> io::Result<()>,
) -> io::Result<()> {
    let temporary_path = path.with_added_extension("new");
    // A crash may have left one behind. It is not reused, since `mode` applies only to a new file.
    ignore_not_found(fs::remove_file(&temporary_path))?;
    let mut file = OpenOptions::new()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(&temporary_path)?;
    if let Err(error) = write(&mut file).and_then(|()| file.sync_all()) {
        fs::remove_file(&temporary_path).ok();
        return Err(error);
    }
    fs::rename(&temporary_path, path)?;
    // The rename is durable only once the directory is synced.
    sync(parent_directory(path))
}

/// Returns the directory that holds `path`, which is `.` for a bare name.
pub fn parent_directory(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}

/// Syncs a file or a directory.
pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Turns a "not found" error into success.
pub fn ignore_not_found(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        other => other,
    }
}

/// The size of a file system and the free space on it, in bytes.
#[derive(Clone, Copy, Default)]
pub struct DiskSpace {
    pub total: u64,
    pub free: u64,
}

impl DiskSpace {
    /// Measures the file system that holds `path`.
    pub fn for_path(path: &Path) -> io::Result<Self> {
        let stats = nix::sys::statvfs::statvfs(path)?;
        Ok(Self {
            total: stats.blocks() * stats.fragment_size(),
            free: stats.blocks_available() * stats.fragment_size(),
        })
    }
}
