//! Lets root work in the data directory as its owner.

use std::fs;
use std::os::unix::fs::MetadataExt;

use anyhow::{Context, Result};
use nix::unistd::{Gid, Uid, getegid, geteuid, setegid, seteuid};

use super::config::Config;

/// What exists once a server has run with this data directory.
pub fn evidence(config: &Config) -> std::path::PathBuf {
    config.data_dir.join(if config.postgres.is_some() { "ca.pem" } else { "store" })
}

/// While this lives, root acts as the data directory's owner. So what it writes there stays the
/// daemon's, and no link that the daemon left can lead it elsewhere.
pub struct DataDirOwnerGuard(Uid, Gid);

impl DataDirOwnerGuard {
    pub fn of(config: &Config) -> Result<Self> {
        let about = fs::metadata(evidence(config)).and(fs::metadata(&config.data_dir));
        let about = about.with_context(|| {
            format!("there is no store in {}, or it is not yours", config.data_dir.display())
        })?;
        let own = Self(geteuid(), getegid());
        if own.0.is_root() {
            setegid(about.gid().into()).and_then(|()| seteuid(about.uid().into()))?;
        }
        Ok(own)
    }
}

impl Drop for DataDirOwnerGuard {
    fn drop(&mut self) {
        seteuid(self.0).and_then(|()| setegid(self.1)).ok();
    }
}
