//! The data directory: locking it, opening the store, and filling it on the first start.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use zeroize::Zeroizing;

use super::config::Config;
use super::{certificates, master_key, old_store};
use crate::crypto::{KeyDigest, MasterKey};
use crate::model::Timestamp;
use crate::provision::admins;
use crate::provision::system::{migrations, setup};
use crate::store::{
    ClusterSettings, FORMAT_VERSION, PostgresBackend, SledBackend, Store, StoreOpenError, files,
    format_file,
};
use crate::{audit, pki};

/// The permissions of a directory that only its owner may enter.
pub const PRIVATE_DIR_MODE: u32 = 0o700;

/// How many hexadecimal digits of the directory's digest go into the default node name.
const NODE_SUFFIX_LEN: usize = 4;

/// Exclusive use of the data directory. No other Postern can use it until this is dropped.
pub struct DataDir {
    path: PathBuf,
    /// The locked directory, or `None` while the directory does not exist yet.
    lock: Option<File>,
    /// True if [`Self::open_store`] created the default records and the first administrator.
    pub is_new_installation: bool,
    /// What to tell the operator if [`Self::open_store`] raised the storage format.
    upgrade_notices: Vec<String>,
}

/// What to do with a store that has an older storage format.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OlderFormat {
    Upgrade,
    /// Upgrades a single server's store, but refuses a cluster's database. Upgrading that stops
    /// every older node, so only a node that is about to serve may do it.
    UpgradeUnlessClustered,
    /// Leaves the store fit for the older release. The caller must only read from it.
    Leave,
}

/// A store that has just been opened.
struct OpenedStore {
    store: Store,
    /// False if the store was left in an older format.
    is_writable: bool,
}

/// The error for a data directory that another process has locked.
#[derive(Debug, thiserror::Error)]
#[error("another postern is already using {0}; stop it, or choose another data_dir")]
pub struct DataDirInUse(PathBuf);

impl DataDir {
    /// Locks the directory if it exists, and changes nothing on disk.
    pub fn lock(config: &Config) -> Result<Self> {
        let path = config.data_dir.clone();
        let lock = if path.exists() { Some(lock_directory(&path)?) } else { None };
        Ok(Self { path, lock, is_new_installation: false, upgrade_notices: Vec::new() })
    }

    /// Opens the store, and creates whatever is missing on a first start. A start that is killed
    /// at any point leaves a state that the next start completes.
    pub async fn open_store(
        &mut self,
        config: &Config,
        older_format: OlderFormat,
    ) -> Result<Store> {
        let OpenedStore { store, is_writable } = match &config.postgres {
            None => self.open_embedded_store(config, older_format)?,
            Some(url) => self.join_cluster(config, url, older_format)?,
        };
        if is_writable {
            self.create_missing_records(&store, config).await?;
        }
        certificates::update_ca_file(&store.view(), config)?;
        Ok(store)
    }

    /// Tells the operator, on standard error, if the storage format was raised.
    pub fn print_upgrade_notices(&self) {
        for upgrade_notice in &self.upgrade_notices {
            notice!("{upgrade_notice}");
        }
    }

    fn open_embedded_store(
        &mut self,
        config: &Config,
        older_format: OlderFormat,
    ) -> Result<OpenedStore> {
        let store_dir = config.store_dir();
        let key_path = master_key::path(config);
        let existing_key = master_key::read(&key_path)?;

        let is_first_start = !store_dir.exists();
        if is_first_start {
            // A first start writes ca.pem last. If that file exists, there once was a store.
            if config.ca_file().exists() {
                bail!(
                    "{} is missing; restore it, or empty {} to start afresh",
                    store_dir.display(),
                    self.path.display()
                );
            }
            self.create().with_context(|| format!("cannot create {}", self.path.display()))?;
        }

        let key = match existing_key {
            Some(key) => key,
            None if is_first_start => master_key::create(&key_path)?,
            None => bail!(
                "the master key {} is missing, and the data in {} cannot be read without it; \
                 restore it",
                key_path.display(),
                self.path.display(),
            ),
        };
        let cannot_open = || {
            let store_dir = store_dir.display();
            format!("cannot open {store_dir} with the master key {}", key_path.display())
        };
        let key = find_fitting_key(&store_dir, &key_path, key).with_context(cannot_open)?;
        let version = format_file::check(&store_dir, &key).with_context(cannot_open)?;
        let open = || {
            let backend = SledBackend::open(&store_dir, &key).with_context(cannot_open)?;
            Store::open(Box::new(backend), key).with_context(cannot_open)
        };
        let Some(old_version) = version.filter(|version| *version < FORMAT_VERSION) else {
            return Ok(OpenedStore { store: open()?, is_writable: true });
        };
        if older_format == OlderFormat::Leave {
            return Ok(OpenedStore { store: open()?, is_writable: false });
        }

        // The format file is the one step that upgrades the store. It is written once the copy is
        // safe and every record has been read, and before anything else is written.
        let copy_dir = old_store::keep_copy(&store_dir, old_version)?;
        let store = open()?;
        format_file::write(&store_dir, store.master_key().fingerprint())
            .with_context(|| format!("cannot write to {}", store_dir.display()))?;
        self.upgrade_notices.push(format!(
            "upgraded the store from format {old_version} to {FORMAT_VERSION}; delete the copy in \
             {} once you will not go back to the older release",
            copy_dir.display()
        ));
        Ok(OpenedStore { store, is_writable: true })
    }

    fn join_cluster(
        &mut self,
        config: &Config,
        database_url: &str,
        older_format: OlderFormat,
    ) -> Result<OpenedStore> {
        let key_path = master_key::path(config);
        let settings = ClusterSettings {
            url: database_url.into(),
            node_name: node_name(config),
            max_offline: Duration::from_secs(config.cluster.offline_seconds.into()),
        };
        let existing_key = master_key::read(&key_path)?;
        let mut backend = PostgresBackend::connect(settings).context("cannot open the database")?;
        let cannot_open =
            || format!("cannot open the database with the master key {}", key_path.display());

        let mut old_version = None;
        let is_first_node = backend.is_empty()?;
        if is_first_node {
            // If ca.pem exists, this directory has been used with some other store.
            if config.ca_file().exists() {
                bail!(
                    "the database is empty, and {} belongs to another installation; check the \
                     URL, or choose a new data_dir",
                    self.path.display()
                );
            }
        } else {
            let Some(key) = &existing_key else {
                bail!("the master key {} is missing; copy it from another node", key_path.display())
            };
            // A wrong key fails here, before anything is created on this machine.
            let version = backend.check_format(key).with_context(cannot_open)?;
            old_version = version.filter(|version| *version < FORMAT_VERSION);
        }
        if let Some(old_version) = old_version
            && older_format == OlderFormat::UpgradeUnlessClustered
        {
            bail!(
                "the database has format {old_version}, and upgrading it to format \
                 {FORMAT_VERSION} would stop every node of the older release; run this command \
                 with that release, or start `postern serve` on this node first"
            );
        }

        self.create().with_context(|| format!("cannot create {}", self.path.display()))?;
        let key = match existing_key {
            Some(key) => key,
            None => master_key::create(&key_path)?,
        };
        let is_writable = old_version.is_none() || older_format == OlderFormat::Upgrade;
        if is_writable {
            if let Some(old_version) = old_version {
                // The older nodes must go on serving if this one cannot take over from them.
                backend.check_readable(&key).with_context(cannot_open)?;
                self.note_database_upgrade(&backend, old_version).with_context(cannot_open)?;
            }
            // On the first node, this creates the tables.
            backend.migrate_schema(&key).with_context(cannot_open)?;
        }
        let store = Store::join_cluster(backend, key).with_context(cannot_open)?;
        Ok(OpenedStore { store, is_writable })
    }

    fn note_database_upgrade(&mut self, backend: &PostgresBackend, old_version: u32) -> Result<()> {
        self.upgrade_notices.push(format!(
            "upgraded the database from format {old_version} to {FORMAT_VERSION}, which stops \
             the nodes of older releases"
        ));
        let unreachable_nodes = backend.recently_disconnected_peers()?;
        if !unreachable_nodes.is_empty() {
            self.upgrade_notices.push(format!(
                "these nodes were not connected during the upgrade, so make sure that they are \
                 stopped: {}",
                unreachable_nodes.join(", ")
            ));
        }
        Ok(())
    }

    /// Creates the directory if need be, locks it, and closes it to other users.
    fn create(&mut self) -> Result<()> {
        DirBuilder::new().recursive(true).mode(PRIVATE_DIR_MODE).create(&self.path)?;
        if self.lock.is_none() {
            self.lock = Some(lock_directory(&self.path)?);
        }
        fs::set_permissions(&self.path, Permissions::from_mode(PRIVATE_DIR_MODE))?;
        // Syncing the parent makes a new directory durable. The parent may be closed to us, as in
        // a systemd sandbox, but then we did not create the directory either.
        files::sync(&self.path.join("..")).ok();
        Ok(())
    }

    /// Adds the records that every installation needs: the defaults, the built-in administrator
    /// profiles, a CA and a server certificate. It also migrates an older release's records.
    async fn create_missing_records(&mut self, store: &Store, config: &Config) -> Result<()> {
        let ((), ticket) = store.write(|transaction| {
            if setup::is_needed(transaction) {
                // The file comes first. A key that was stored but never written would be lost.
                let (admin_key, _digest) = admins::generate_api_key();
                let admin_key = Zeroizing::new(admin_key);
                write_admin_key_file(config, &admin_key)?;
                setup::create_defaults(transaction, &admin_key)?;
                self.is_new_installation = true;
            }
            migrations::migrate_records(transaction)?;
            admins::add_built_in_profiles(transaction)?;
            config.vendor.remove_unverifiable_licence(transaction)?;
            let names = certificates::server_names(config);
            pki::ensure_ca_and_server_certificate(transaction, &names, Timestamp::now())?;
            anyhow::Ok(())
        })?;

        // A failed sync stops only a first start or a migration. On a full disk, an installation
        // that is already complete can still serve the requests that need no write.
        if let Err(error) = store.wait_for_sync(ticket).await
            && (setup::is_needed(&store.view()) || migrations::are_pending(&store.view()))
        {
            return Err(error.into());
        }
        Ok(())
    }
}

/// Returns this node's name in the cluster. The default is the host name followed by a short
/// digest of the data directory's path, because one host may run several nodes.
fn node_name(config: &Config) -> String {
    if let Some(name) = &config.cluster.node_name {
        return name.clone();
    }
    let path = std::path::absolute(&config.data_dir).unwrap_or_default();
    let digest = KeyDigest::from_key(path.as_os_str().as_encoded_bytes()).to_hex();
    format!("{}-{}", audit::host_name(), digest.get(..NODE_SUFFIX_LEN).unwrap_or(""))
}

/// Returns the key with which to open the embedded store, which is normally `key`.
///
/// If a key rotation was interrupted after it replaced the store, the right key is still the
/// pending one. This finishes the rotation by moving that key into place.
fn find_fitting_key(store_dir: &Path, key_path: &Path, key: MasterKey) -> Result<MasterKey> {
    let pending_path = master_key::pending_path(key_path);
    if let Err(StoreOpenError::WrongKey) = format_file::check(store_dir, &key)
        && let Ok(Some(pending_key)) = master_key::read(&pending_path)
    {
        format_file::check(store_dir, &pending_key)?;
        fs::rename(pending_path, key_path)?;
        return Ok(pending_key);
    }
    Ok(key)
}

/// Locks the directory itself, so that no lock file has to be created.
fn lock_directory(path: &Path) -> Result<File> {
    let directory = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    match directory.try_lock() {
        Ok(()) => Ok(directory),
        Err(TryLockError::WouldBlock) => Err(DataDirInUse(path.into()).into()),
        Err(TryLockError::Error(error)) => bail!("cannot lock {}: {error}", path.display()),
    }
}

/// Writes the default administrator's API key to where the command line looks for it.
pub fn write_admin_key_file(config: &Config, api_key: &str) -> Result<()> {
    write_file(&config.admin_key_file(), &format!("{api_key}\n"), files::PRIVATE_MODE)
}

/// Replaces a text file atomically, and gives it the permissions `mode`.
pub fn write_file(path: &Path, text: &str, mode: u32) -> Result<()> {
    files::write_atomically(path, text.as_bytes(), mode)
        .with_context(|| format!("cannot write {}", path.display()))
}
