//! `postern admin apply-upgrade`: installs a package that was uploaded through the API.
//!
//! The daemon only stages the package in its data directory. This code runs separately, as root.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::config::Config;
use super::data_dir::PRIVATE_DIR_MODE;
use super::owner::DataDirOwnerGuard;
use crate::crypto::random;
use crate::provision::system::vendor::{Downgrade, MAX_PACKAGE_BYTES, STAGED_UPGRADE_FILE};
use crate::store::files;

/// The first bytes of an `ar` archive, which is what a .deb package is.
const DEB_MAGIC: &[u8] = b"!<arch>";

/// Verifies and installs the staged package, and returns the text to print.
///
/// Root does not trust the daemon that staged the package. So the signature is checked again, and
/// the package is installed from a copy that the daemon cannot reach.
pub fn install_staged_package(config: &Config) -> Result<String> {
    let signed_file = take_staged_file(config)?;
    // Whether the upload asked for a downgrade is not known here, so `vendor.allow_downgrade`
    // alone decides.
    let (version, package) = config.vendor.verify_package(&signed_file, Downgrade::Requested)?;
    run_installer(config, package)?;
    Ok(format!("Installed version {version}."))
}

/// Reads the staged file as the data directory's owner, and deletes it even if the read fails.
fn take_staged_file(config: &Config) -> Result<Vec<u8>> {
    let _owner = DataDirOwnerGuard::acquire(config)?;
    let path = config.data_dir.join(STAGED_UPGRADE_FILE);
    let read_result = read_up_to_package_limit(&path);
    files::ignore_not_found(fs::remove_file(&path))?;
    read_result.with_context(|| format!("cannot read {}", path.display()))
}

fn read_up_to_package_limit(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_PACKAGE_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Writes the package to a private directory, and runs `vendor.install_command` on it.
fn run_installer(config: &Config, package: &[u8]) -> Result<()> {
    let (program, arguments) =
        config.vendor.install_command.split_first().context("vendor.install_command is empty")?;
    let private_dir = std::env::temp_dir().join(format!("postern-{}", random::alphanumeric(16)));
    DirBuilder::new().mode(PRIVATE_DIR_MODE).create(&private_dir)?;

    let file_name = if package.starts_with(DEB_MAGIC) { "postern.deb" } else { "postern.rpm" };
    let path = private_dir.join(file_name);
    let run_result = fs::write(&path, package)
        .and_then(|()| Command::new(program).args(arguments).arg(&path).status());
    fs::remove_dir_all(private_dir)?;

    let status = run_result.with_context(|| format!("cannot run {program}"))?;
    ensure!(status.success(), "{program} failed: {status}");
    Ok(())
}
