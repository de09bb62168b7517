//! The work behind `postern check` and `postern admin`, which an operator runs on the server's
//! own machine. Each public function returns the text to print.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use nix::fcntl::{AT_FDCWD, RenameFlags, renameat2};
use zeroize::Zeroizing;

use super::config::Config;
use super::control::ControlRequest;
use super::data_dir::{self, DataDir, OlderFormat};
use super::owner::{self, DataDirOwnerGuard};
use super::{DEFAULT_ADMIN, certificates, dictionaries, master_key, old_store};
use crate::crypto::MasterKey;
use crate::model::{Permissions, Timestamp};
use crate::provision::admins::{self, issued_links};
use crate::provision::system::warnings;
use crate::store::{SledBackend, Snapshot, Store, ValidationError, files};
use crate::wire::text;

/// The unit in which `stat` counts a file's blocks, whatever the file system's block size.
const STAT_BLOCK_BYTES: u64 = 512;
const BYTES_PER_KIB: u64 = 1024;

/// Checks the files that the configuration names, and returns the installation's warnings.
pub async fn check_config(config: &Config) -> Result<Vec<String>> {
    dictionaries::load(&config.radius.dictionaries)?;
    let certificate_expiry =
        certificates::load_configured(config)?.and_then(|certificate| certificate.expires_at());

    let is_installed = owner::installation_marker(config).try_exists().with_context(|| {
        format!("cannot read {}; run this as root, or as its owner", config.data_dir.display())
    })?;
    if !is_installed {
        let view = Snapshot::empty();
        return Ok(warnings::collect(
            &view,
            certificate_expiry,
            Permissions::ALL,
            Timestamp::now(),
        ));
    }
    let _owner = DataDirOwnerGuard::acquire(config)?;
    ControlRequest::Warnings.submit(config, certificate_expiry).await
}

/// Gives an administrator full access and a new API key, and returns the key.
pub async fn reset_admin_key(config: &Config, admin_name: &str) -> Result<String> {
    let _owner = DataDirOwnerGuard::acquire(config)?;
    let (api_key, digest) = admins::generate_api_key();
    let request = ControlRequest::ResetKey { name: admin_name.into(), key: digest };
    request.submit(config, None).await?;
    if admin_name == DEFAULT_ADMIN {
        data_dir::write_admin_key_file(config, &api_key)?;
    }
    Ok(api_key)
}

/// Returns a one-time link at which an administrator can set a password for the console.
pub async fn issue_setup_link(config: &Config, admin_name: String) -> Result<String> {
    let _owner = DataDirOwnerGuard::acquire(config)?;
    let listener = config.listen.https.first().copied();
    let request = ControlRequest::SetupLink { name: admin_name, listener };
    // The response has one line, which is the link.
    Ok(request.submit(config, None).await?.concat())
}

/// Reads and checks every record. The server must be stopped.
pub async fn verify_store(config: &Config) -> Result<String> {
    let _owner = DataDirOwnerGuard::acquire(config)?;
    let (_lock, snapshot) = lock_and_read_store(config, OlderFormat::Leave).await?;
    Ok(format!("All {} records are sound.", snapshot.record_count()))
}

/// Rewrites the embedded store to reclaim unused space. The server must be stopped.
pub async fn compact_store(config: &Config) -> Result<String> {
    ensure!(config.postgres.is_none(), "PostgreSQL compacts itself, by autovacuum");
    let _owner = DataDirOwnerGuard::acquire(config)?;
    let (_lock, snapshot) =
        lock_and_read_store(config, OlderFormat::UpgradeUnlessClustered).await?;
    let key = master_key::read(&master_key::path(config))?.context("the master key has gone")?;

    let kib_before = disk_usage(&config.store_dir()) / BYTES_PER_KIB;
    rewrite_store(config, &snapshot, &key)?;
    let kib_after = disk_usage(&config.store_dir()) / BYTES_PER_KIB;
    Ok(format!("The store went from {kib_before} KiB to {kib_after} KiB."))
}

/// Encrypts the embedded store with a new master key, and ends every set-up link, since a rotation
/// often follows a leak. The server must be stopped.
///
/// By default this generates the key and installs it. An operator who passes `new_key_file`
/// installs that file themselves, for example as a systemd credential.
pub async fn rotate_master_key(config: &Config, new_key_file: Option<&Path>) -> Result<String> {
    ensure!(
        config.postgres.is_none(),
        "to change a cluster's key, make a backup with a key, and restore it to a new database"
    );
    let mut supplied_key = None;
    if let Some(path) = new_key_file {
        let key = master_key::read(path)?;
        supplied_key = Some(key.with_context(|| format!("{} is missing", path.display()))?);
    }
    let _owner = DataDirOwnerGuard::acquire(config)?;
    let key_path = master_key::path(config);
    let (_lock, store) = lock_and_open_store(config, OlderFormat::UpgradeUnlessClustered).await?;
    // The links are only left out of the new store, so a failed rotation changes nothing.
    let snapshot = store.preview(|transaction| {
        issued_links::revoke_every_setup_link(transaction)?;
        Ok::<_, ValidationError>(Snapshot::clone(transaction))
    })?;
    drop(store);
    for copy_dir in old_store::find_copies(&config.store_dir()) {
        notice!(
            "{} stays encrypted under the old key; delete it if that key may have leaked",
            copy_dir.display()
        );
    }

    let Some(new_key) = supplied_key else {
        return rotate_to_generated_key(config, &snapshot, &key_path);
    };
    rewrite_store(config, &snapshot, &new_key)?;
    Ok(format!(
        "The store is encrypted under the new key. Put that at {} before the next start, and \
         keep the old one for older backups.",
        key_path.display()
    ))
}

/// Generates a master key, encrypts the store with it, and installs it at `key_path`.
///
/// Both keys are on disk before the store changes, so an interruption loses nothing: the next
/// start tries the pending key if the installed one does not fit.
fn rotate_to_generated_key(
    config: &Config,
    snapshot: &Snapshot,
    key_path: &Path,
) -> Result<String> {
    let old_key_extension = format!("before-{}", Timestamp::now().to_compact_string());
    let old_key_path = key_path.with_added_extension(old_key_extension);
    let old_key_text = Zeroizing::new(text::decode_file(&fs::read(key_path)?, None)?.into_owned());
    data_dir::write_file(&old_key_path, &old_key_text, files::PRIVATE_MODE)?;

    let new_key_text = MasterKey::generate_key_file();
    let pending_path = master_key::pending_path(key_path);
    data_dir::write_file(&pending_path, &new_key_text, files::PRIVATE_MODE)?;

    let new_key = MasterKey::parse(&new_key_text).context("the new key is unusable")?;
    rewrite_store(config, snapshot, &new_key)?;
    fs::rename(&pending_path, key_path)?;
    Ok(format!(
        "{} is new; keep a copy elsewhere. Backups that were made with no key need the old one, \
         which is in {}; move that away.",
        key_path.display(),
        old_key_path.display()
    ))
}

/// Locks the data directory, reads every record and closes the store again. The directory stays
/// locked until the returned [`DataDir`] is dropped. Fails if any record is damaged.
async fn lock_and_read_store(
    config: &Config,
    older_format: OlderFormat,
) -> Result<(DataDir, Arc<Snapshot>)> {
    let (data_dir, store) = lock_and_open_store(config, older_format).await?;
    Ok((data_dir, store.snapshot()))
}

/// Locks the data directory and opens the store. Fails if any record is damaged.
async fn lock_and_open_store(
    config: &Config,
    older_format: OlderFormat,
) -> Result<(DataDir, Store)> {
    let mut data_dir = DataDir::lock(config)?;
    let store = data_dir.open_store(config, older_format).await?;
    data_dir.print_upgrade_notices();
    let errors = store.view().integrity_errors();
    if !errors.is_empty() {
        bail!("the store is damaged; restore it from a backup:\n{}", errors.join("\n"));
    }
    Ok((data_dir, store))
}

/// Builds a new store beside the old one, encrypted with `key`, and swaps the two atomically.
fn rewrite_store(config: &Config, snapshot: &Snapshot, key: &MasterKey) -> Result<()> {
    let store_dir = config.store_dir();
    let scratch_dir = config.data_dir.join("store.next");
    files::ignore_not_found(fs::remove_dir_all(&scratch_dir))?;

    let copy_result = snapshot.copy_to(&mut SledBackend::open(&scratch_dir, key)?, key);
    let swap_result = copy_result.and_then(|()| {
        renameat2(AT_FDCWD, &scratch_dir, AT_FDCWD, &store_dir, RenameFlags::RENAME_EXCHANGE)?;
        Ok(())
    });

    // The scratch directory now holds either the old store or an unfinished copy.
    files::sync(&config.data_dir)?;
    fs::remove_dir_all(&scratch_dir)?;
    swap_result.context("cannot rewrite the store, which is unchanged")
}

/// Returns the bytes that a file or a directory tree takes on disk. What cannot be read counts
/// as nothing.
fn disk_usage(path: &Path) -> u64 {
    let mut bytes = fs::metadata(path).map_or(0, |metadata| metadata.blocks() * STAT_BLOCK_BYTES);
    if let Ok(entries) = fs::read_dir(path) {
        for entry in entries.flatten() {
            bytes += disk_usage(&entry.path());
        }
    }
    bytes
}
