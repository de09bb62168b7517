//! What an operator does on the machine itself. Each returns what to tell them.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, bail};
use nix::fcntl::{AT_FDCWD, RenameFlags, renameat2};

use super::config::Config;
use super::control::ControlRequest;
use super::data_dir::{self, DataDir};
use super::owner::{DataDirOwnerGuard, evidence};
use super::{certificates, dictionaries};
use crate::crypto::MasterKey;
use crate::provision::admins;
use crate::store::{SledBackend, Snapshot, files};

/// Returns the warnings.
pub async fn check_config(config: &Config) -> Result<Vec<String>> {
    dictionaries::load(&config.radius.dictionaries)?;
    let expires = certificates::supplied(config)?.and_then(|supplied| supplied.expires_at());
    if evidence(config).try_exists().with_context(|| unreadable(config))? {
        let _owner = DataDirOwnerGuard::of(config)?;
        return ControlRequest::Warnings.ask(config, expires).await;
    }
    Ok(crate::provision::system::warnings::collect(
        &Snapshot::empty(),
        expires,
        crate::model::Timestamp::now(),
    ))
}

pub async fn reset_admin_key(config: &Config, name: &str) -> Result<String> {
    let (_owner, (key, digest)) = (DataDirOwnerGuard::of(config)?, admins::generate_api_key());
    ControlRequest::ResetKey { name: name.into(), key: digest }.ask(config, None).await?;
    if name == "admin" {
        data_dir::write(
            &config.data_dir.join("admin.key"),
            &format!("{key}\n"),
            files::PRIVATE_MODE,
        )?;
    }
    Ok(key)
}

pub async fn issue_setup_link(config: &Config, name: String) -> Result<String> {
    let (_owner, listener) = (DataDirOwnerGuard::of(config)?, config.listen.https.first().copied());
    Ok(ControlRequest::SetupLink { name, listener }.ask(config, None).await?.concat())
}

pub async fn verify_store(config: &Config) -> Result<String> {
    let _owner = DataDirOwnerGuard::of(config)?;
    let (_lock, snapshot) = read(config).await?;
    Ok(format!("All {} records are sound.", snapshot.record_count()))
}

pub async fn compact_store(config: &Config) -> Result<String> {
    anyhow::ensure!(config.postgres.is_none(), "PostgreSQL compacts itself, by autovacuum");
    let _owner = DataDirOwnerGuard::of(config)?;
    let (_lock, snapshot) = read(config).await?;
    let key =
        data_dir::read_key(&data_dir::key_path(config))?.context("the master key has gone")?;
    let before = size(&config.data_dir.join("store"));
    rewrite(config, &snapshot, &key)?;
    Ok(format!(
        "The store went from {} KiB to {} KiB.",
        before >> 10,
        size(&config.data_dir.join("store")) >> 10
    ))
}

/// With `supplied`, the operator installs that file themselves, as for a systemd credential.
pub async fn rotate_master_key(config: &Config, supplied: Option<&Path>) -> Result<String> {
    anyhow::ensure!(
        config.postgres.is_none(),
        "to change a cluster's key, make a backup with a key, and restore it to a new database"
    );
    let given = supplied
        .map(|path| {
            data_dir::read_key(path)?.with_context(|| format!("{} is missing", path.display()))
        })
        .transpose()?;
    let (_owner, path) = (DataDirOwnerGuard::of(config)?, data_dir::key_path(config));
    let (_lock, snapshot) = read(config).await?;
    if let Some(key) = given {
        rewrite(config, &snapshot, &key)?;
        return Ok(format!(
            "The store is sealed under the new key. Put that at {} before the next start, and keep the old one for older backups.",
            path.display()
        ));
    }
    let (text, next) = (MasterKey::generate_key_file(), path.with_added_extension("next"));
    let old = path.with_added_extension(format!(
        "before-{}",
        crate::model::Timestamp::now().to_compact_string()
    ));
    data_dir::write(
        &old,
        &zeroize::Zeroizing::new(
            crate::wire::text::decode_file(&fs::read(&path)?, None)?.into_owned(),
        ),
        files::PRIVATE_MODE,
    )?;
    data_dir::write(&next, &text, files::PRIVATE_MODE)?;
    rewrite(config, &snapshot, &MasterKey::parse(&text).context("the new key is unusable")?)?;
    fs::rename(&next, &path)?;
    Ok(format!(
        "{} is new; keep a copy elsewhere. Backups that were made with no key need the old one, which is in {}; move that away.",
        path.display(),
        old.display()
    ))
}

async fn read(config: &Config) -> Result<(DataDir, std::sync::Arc<Snapshot>)> {
    let mut data = DataDir::claim(config)?;
    let snapshot = data.open(config).await?.snapshot();
    match snapshot.integrity_errors().as_slice() {
        [] => Ok((data, snapshot)),
        faults => bail!("the store is damaged; restore it from a backup:\n{}", faults.join("\n")),
    }
}

/// Builds a new store beside the old, and swaps the two in one step.
fn rewrite(config: &Config, snapshot: &Snapshot, key: &MasterKey) -> Result<()> {
    let (current, other) = (config.data_dir.join("store"), config.data_dir.join("store.next"));
    files::ignore_not_found(fs::remove_dir_all(&other))?;
    let copied = snapshot.copy_to(&mut SledBackend::open(&other, key)?, key);
    let swapped = copied.and_then(|()| {
        Ok(renameat2(AT_FDCWD, &other, AT_FDCWD, &current, RenameFlags::RENAME_EXCHANGE)?)
    });
    files::sync(&config.data_dir)?;
    fs::remove_dir_all(&other)?;
    swapped.context("cannot rewrite the store, which is unchanged")
}

fn size(path: &Path) -> u64 {
    let inside =
        fs::read_dir(path).into_iter().flatten().flatten().map(|entry| size(&entry.path()));
    inside.sum::<u64>() + fs::metadata(path).map_or(0, |about| about.blocks() * 512)
}

fn unreadable(config: &Config) -> String {
    format!("cannot read {}; run this as root, or as its owner", config.data_dir.display())
}
