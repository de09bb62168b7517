//! The data directory: its lock, its keys, and what the first start puts in it.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use zeroize::Zeroizing;

use super::certificates;
use super::config::Config;
use crate::crypto::{KeyDigest, MasterKey};
use crate::model::Timestamp;
use crate::pki;
use crate::provision::admins;
use crate::provision::system::setup;
use crate::store::{ClusterSettings, PostgresBackend, SledBackend, Store, StoreOpenError, files};

/// While this lives, no other Postern uses the directory.
pub struct DataDir {
    path: PathBuf,
    lock: Option<File>,
    /// Opening it made the installation.
    pub is_new: bool,
}

impl DataDir {
    /// Locks the directory if it exists, and changes nothing.
    pub fn claim(config: &Config) -> Result<Self> {
        let path = config.data_dir.clone();
        let lock = path.exists().then(|| lock(&path)).transpose()?;
        Ok(Self { path, lock, is_new: false })
    }

    /// Opens the store, and makes whatever is missing on a first start. A start that is killed at
    /// any point leaves a state that the next one completes.
    pub async fn open(&mut self, config: &Config) -> Result<Store> {
        let store = match &config.postgres {
            None => self.open_alone(config)?,
            Some(url) => self.join(config, url)?,
        };
        self.complete(&store, config).await?;
        Ok(store)
    }

    fn join(&mut self, config: &Config, url: &str) -> Result<Store> {
        let (key_path, offline) =
            (key_path(config), Duration::from_secs(config.cluster.offline_seconds.into()));
        let settings =
            ClusterSettings { url: url.into(), node_name: node_name(config), max_offline: offline };
        let (key, backend) = (
            read_key(&key_path)?,
            PostgresBackend::connect(settings).context("cannot open the database")?,
        );
        let is_first = backend.is_empty()?;
        if is_first && self.path.join("ca.pem").exists() {
            bail!(
                "the database is empty, and {} belongs to another installation; check the URL, or choose a new data_dir",
                self.path.display()
            );
        }
        if key.is_none() && !is_first {
            bail!("the master key {} is missing; copy it from another node", key_path.display());
        }
        let context =
            || format!("cannot open the database with the master key {}", key_path.display());
        if let Some(key) = key.as_ref().filter(|_| !is_first) {
            backend.migrate_schema(key).with_context(context)?;
        }
        self.create().with_context(|| format!("cannot create {}", self.path.display()))?;
        let key = key.map_or_else(|| new_key(&key_path), Ok)?;
        backend
            .migrate_schema(&key)
            .and_then(|()| Store::join_cluster(backend, key))
            .with_context(context)
    }

    fn open_alone(&mut self, config: &Config) -> Result<Store> {
        let store_dir = self.path.join("store");
        let key_path = key_path(config);
        let key = read_key(&key_path)?;
        let is_first = !store_dir.exists();
        // A first start writes it last.
        if is_first && self.path.join("ca.pem").exists() {
            bail!(
                "{} is missing; restore it, or empty {} to start afresh",
                store_dir.display(),
                self.path.display()
            );
        }
        if is_first {
            self.create().with_context(|| format!("cannot create {}", self.path.display()))?;
        }
        let key = match key {
            Some(key) => key,
            None if is_first => new_key(&key_path)?,
            None => bail!(
                "the master key {} is missing, and the data in {} cannot be read without it; restore it",
                key_path.display(),
                self.path.display(),
            ),
        };
        let context = || {
            format!(
                "cannot open {} with the master key {}",
                store_dir.display(),
                key_path.display()
            )
        };
        let (backend, key) = open_backend(&store_dir, &key_path, key).with_context(context)?;
        Store::open(Box::new(backend), key).with_context(context)
    }

    fn create(&mut self) -> Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(&self.path)?;
        if self.lock.is_none() {
            self.lock = Some(lock(&self.path)?);
        }
        fs::set_permissions(&self.path, Permissions::from_mode(0o700))?;
        // The parent may be closed to us, as in a systemd sandbox; then it is not new either.
        files::sync(&self.path.join("..")).ok();
        Ok(())
    }

    async fn complete(&mut self, store: &Store, config: &Config) -> Result<()> {
        let ((), ticket) = store.write(|transaction| {
            if setup::is_needed(transaction) {
                // The file comes first: a key that is stored and not written would be lost.
                let admin_key = Zeroizing::new(admins::generate_api_key().0);
                write(
                    &self.path.join("admin.key"),
                    &format!("{}\n", *admin_key),
                    files::PRIVATE_MODE,
                )?;
                setup::create_defaults(transaction, &admin_key)?;
                self.is_new = true;
            }
            admins::add_built_in_profiles(transaction)?;
            config.vendor.remove_unverifiable_licence(transaction)?;
            anyhow::Ok(pki::ensure_ca_and_server_certificate(
                transaction,
                &certificates::server_names(config),
                Timestamp::now(),
            )?)
        })?;
        // On a full disk, an installation that is whole still serves what needs no write.
        store
            .wait_for_sync(ticket)
            .await
            .or_else(|error| if setup::is_needed(&store.view()) { Err(error) } else { Ok(()) })?;
        certificates::write_authority(&store.view(), config)
    }
}

fn new_key(path: &Path) -> Result<MasterKey> {
    write(path, &MasterKey::generate_key_file(), files::PRIVATE_MODE)?;
    read_key(path)?.context("the new master key has gone")
}

/// By default the host's name, with a digest of the directory, since a host may run several.
fn node_name(config: &Config) -> String {
    config.cluster.node_name.clone().unwrap_or_else(|| {
        let path = std::path::absolute(&config.data_dir).unwrap_or_default();
        let digest = KeyDigest::from_key(path.as_os_str().as_encoded_bytes()).to_hex();
        format!("{}-{}", crate::audit::host_name(), digest.get(..4).unwrap_or(""))
    })
}

pub(super) fn key_path(config: &Config) -> PathBuf {
    let credential =
        std::env::var_os("CREDENTIALS_DIRECTORY").map(|dir| Path::new(&dir).join("master.key"));
    let named = config.master_key_file.clone().or(credential.filter(|path| path.exists()));
    named.unwrap_or_else(|| config.data_dir.join("master.key"))
}

/// A change of key that was cut short may have left the one that fits as `.next`.
fn open_backend(
    store_dir: &Path,
    key_path: &Path,
    key: MasterKey,
) -> Result<(SledBackend, MasterKey)> {
    let next_path = key_path.with_added_extension("next");
    match (SledBackend::open(store_dir, &key), read_key(&next_path).ok().flatten()) {
        (Err(StoreOpenError::WrongKey), Some(next)) => {
            let backend = SledBackend::open(store_dir, &next)?;
            fs::rename(next_path, key_path)?;
            Ok((backend, next))
        }
        (opened, _) => Ok((opened?, key)),
    }
}

#[derive(Debug, thiserror::Error)]
#[error("another postern is already using {0}; stop it, or choose another data_dir")]
pub struct DataDirInUse(PathBuf);

/// The lock is on the directory itself, so taking it creates nothing.
fn lock(path: &Path) -> Result<File> {
    let dir = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    match dir.try_lock() {
        Ok(()) => Ok(dir),
        Err(TryLockError::WouldBlock) => Err(DataDirInUse(path.into()).into()),
        Err(TryLockError::Error(error)) => bail!("cannot lock {}: {error}", path.display()),
    }
}

pub(super) fn read_key(path: &Path) -> Result<Option<MasterKey>> {
    let bytes = match fs::read(path) {
        Ok(bytes) => Zeroizing::new(bytes),
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => bail!("cannot read the master key {}: {error}", path.display()),
    };
    let key =
        crate::wire::text::decode_file(&bytes, None).ok().and_then(|text| MasterKey::parse(&text));
    let invalid =
        || anyhow!("the master key {} is not 32 bytes in hexadecimal or Base64", path.display());
    key.map(Some).ok_or_else(invalid)
}

pub(super) fn write(path: &Path, text: &str, mode: u32) -> Result<()> {
    files::write_atomically(path, text.as_bytes(), mode)
        .with_context(|| format!("cannot write {}", path.display()))
}
