//! Small files that must be whole after a crash.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

pub const PRIVATE_MODE: u32 = 0o600;
pub const PUBLIC_MODE: u32 = 0o644;

/// Leaves either the old contents or the new, synced.
pub fn write_atomically(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    write_atomically_with(path, mode, |file| file.write_all(contents))
}

pub fn write_atomically_with(
    path: &Path,
    mode: u32,
    write: impl FnOnce(&mut File) -> io::Result<()>,
) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    ignore_not_found(fs::remove_file(&draft))?;
    let mut file =
        OpenOptions::new().read(true).write(true).create_new(true).mode(mode).open(&draft)?;
    write(&mut file)
        .and_then(|()| file.sync_all())
        .inspect_err(|_| drop(fs::remove_file(&draft)))?;
    fs::rename(&draft, path)?;
    sync(path.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new(".")))
}

/// Syncs a file or a directory.
pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

pub fn ignore_not_found(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        other => other,
    }
}

/// Of the file system that holds a path, in bytes.
#[derive(Clone, Copy, Default)]
pub struct DiskSpace {
    pub total: u64,
    pub free: u64,
}

impl DiskSpace {
    pub fn for_path(path: &Path) -> io::Result<Self> {
        let disk = nix::sys::statvfs::statvfs(path)?;
        let [total, free] =
            [disk.blocks(), disk.blocks_available()].map(|blocks| blocks * disk.fragment_size());
        Ok(Self { total, free })
    }
}
