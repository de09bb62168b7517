//! Lets root work in the data directory under the identity of the directory's owner.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use nix::unistd::{Gid, Uid, getegid, geteuid, setegid, seteuid};

use super::config::Config;

/// Returns a path that exists only once a server has run with this data directory.
pub fn installation_marker(config: &Config) -> PathBuf {
    if config.postgres.is_some() { config.ca_file() } else { config.store_dir() }
}

/// Makes root act as the data directory's owner until the guard is dropped.
///
/// The files that root writes therefore still belong to the daemon's user, and a symbolic link
/// that the daemon left cannot lead root to write elsewhere. Other users keep their identity.
pub struct DataDirOwnerGuard {
    original_uid: Uid,
    original_gid: Gid,
}

impl DataDirOwnerGuard {
    /// Switches to the owner's identity. Fails if no server has ever used the data directory.
    pub fn acquire(config: &Config) -> Result<Self> {
        let no_store =
            || format!("there is no store in {}, or it is not yours", config.data_dir.display());
        fs::metadata(installation_marker(config)).with_context(no_store)?;
        let directory = fs::metadata(&config.data_dir).with_context(no_store)?;

        let guard = Self { original_uid: geteuid(), original_gid: getegid() };
        if guard.original_uid.is_root() {
            // The group comes first, because only root may change it.
            setegid(directory.gid().into())?;
            seteuid(directory.uid().into())?;
        }
        Ok(guard)
    }
}

impl Drop for DataDirOwnerGuard {
    fn drop(&mut self) {
        if seteuid(self.original_uid).is_ok() {
            setegid(self.original_gid).ok();
        }
    }
}
