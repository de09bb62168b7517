//! Installs a package that the API has staged. It runs as root.

use std::fs::{self, DirBuilder, File};
use std::io::Read;
use std::os::unix::fs::DirBuilderExt;
use std::process::Command;

use anyhow::{Context, Result, bail};

use super::config::Config;
use super::owner::DataDirOwnerGuard;
use crate::crypto::random;
use crate::provision::system::vendor::{MAX_PACKAGE_BYTES, STAGED_UPGRADE_FILE};
use crate::store::files;

/// The daemon that staged the package is not trusted: it is checked again, and installed from a
/// copy that the daemon cannot reach.
pub fn install_staged_package(config: &Config) -> Result<String> {
    let (staged, mut file) = (config.data_dir.join(STAGED_UPGRADE_FILE), Vec::new());
    {
        let _owner = DataDirOwnerGuard::of(config)?;
        let read = File::open(&staged)
            .and_then(|open| open.take(MAX_PACKAGE_BYTES).read_to_end(&mut file));
        files::ignore_not_found(fs::remove_file(&staged))?;
        read.with_context(|| format!("cannot read {}", staged.display()))?;
    }
    let (version, package) = config.vendor.verify_package(&file, true)?;
    let (program, arguments) =
        config.vendor.install_command.split_first().context("vendor.install_command is empty")?;
    let dir = std::env::temp_dir().join(format!("postern-{}", random::alphanumeric(16)));
    DirBuilder::new().mode(0o700).create(&dir)?;
    let path =
        dir.join(if package.starts_with(b"!<arch>") { "postern.deb" } else { "postern.rpm" });
    let status = fs::write(&path, package)
        .and_then(|()| Command::new(program).args(arguments).arg(&path).status());
    fs::remove_dir_all(dir)?;
    match status.with_context(|| format!("cannot run {program}"))? {
        status if status.success() => Ok(format!("Installed version {version}.")),
        status => bail!("{program} failed: {status}"),
    }
}
