//! Keeps a copy of a single server's store before its storage format is raised. The copy is the way
//! back to the older release.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::data_dir::PRIVATE_DIR_MODE;
use crate::store::files::{self, DiskSpace};
use crate::store::{FORMAT_VERSION, SledBackend};

const BYTES_PER_KIB: u64 = 1024;

/// Copies the closed store, which has format `version`, and returns the path of the copy.
///
/// The copy gets its name only once it is whole and synced. It replaces a copy from an earlier
/// attempt, because the older release may have run since.
pub fn keep_copy(store_dir: &Path, version: u32) -> Result<PathBuf> {
    let copy_dir = copy_path(store_dir, version);
    let unfinished_dir = store_dir.with_added_extension("unfinished-copy");
    copy_by_way_of(store_dir, &unfinished_dir, &copy_dir).with_context(|| {
        // What was copied so far would only fill the disk.
        fs::remove_dir_all(&unfinished_dir).ok();
        format!(
            "the store is still in format {version}, because the upgrade to format \
             {FORMAT_VERSION} cannot keep a copy of it in {}",
            copy_dir.display()
        )
    })?;
    Ok(copy_dir)
}

/// Returns the copies that earlier upgrades have left beside the store.
pub fn find_copies(store_dir: &Path) -> Vec<PathBuf> {
    let paths = (1..FORMAT_VERSION).map(|version| copy_path(store_dir, version));
    paths.filter(|path| path.exists()).collect()
}

fn copy_path(store_dir: &Path, version: u32) -> PathBuf {
    store_dir.with_added_extension(format!("format-{version}"))
}

fn copy_by_way_of(store_dir: &Path, unfinished_dir: &Path, copy_dir: &Path) -> Result<()> {
    files::ignore_not_found(fs::remove_dir_all(unfinished_dir))?;
    if copy_dir.exists() {
        // Renaming comes first, so that a kill cannot leave half a store under the copy's name.
        fs::rename(copy_dir, unfinished_dir)?;
        fs::remove_dir_all(unfinished_dir)?;
    }
    let data_dir = files::parent_directory(store_dir);
    check_room(total_file_bytes(store_dir)?, DiskSpace::for_path(data_dir)?)?;
    copy_and_sync(store_dir, unfinished_dir)?;
    fs::rename(unfinished_dir, copy_dir)?;
    Ok(files::sync(data_dir)?)
}

/// Fails unless the store could still be written after a copy of `store_bytes` has been made.
fn check_room(store_bytes: u64, disk: DiskSpace) -> Result<()> {
    let needed = store_bytes + SledBackend::reserved_bytes(disk);
    ensure!(
        disk.free >= needed,
        "the disk has {} KiB free, and {} KiB are needed; make room",
        disk.free / BYTES_PER_KIB,
        needed.div_ceil(BYTES_PER_KIB)
    );
    Ok(())
}

fn total_file_bytes(dir: &Path) -> io::Result<u64> {
    let mut bytes = 0;
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        bytes += if path.is_dir() { total_file_bytes(&path)? } else { path.metadata()?.len() };
    }
    Ok(bytes)
}

fn copy_and_sync(source_dir: &Path, target_dir: &Path) -> io::Result<()> {
    DirBuilder::new().mode(PRIVATE_DIR_MODE).create(target_dir)?;
    for entry in fs::read_dir(source_dir)? {
        let entry = entry?;
        let source = entry.path();
        let target = target_dir.join(entry.file_name());
        if source.is_dir() {
            copy_and_sync(&source, &target)?;
        } else {
            fs::copy(&source, &target)?;
            files::sync(&target)?;
        }
    }
    files::sync(target_dir)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    #[test]
    fn a_copy_must_leave_room_for_writes() {
        let disk = DiskSpace { total: 1024 * MIB, free: 100 * MIB };
        assert!(check_room(84 * MIB, disk).is_ok());
        assert_eq!(
            check_room(90 * MIB, disk).unwrap_err().to_string(),
            "the disk has 102400 KiB free, and 108544 KiB are needed; make room"
        );
    }
}
