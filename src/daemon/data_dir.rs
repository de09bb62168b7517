//! The data directory: its lock, its keys, and what the first start puts in it.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use rustls::pki_types::ServerName;
use zeroize::Zeroizing;

use super::config::Config;
use crate::crypto::MasterKey;
use crate::model::{CertificateRole, Timestamp};
use crate::pki;
use crate::provision::{admins, setup};
use crate::store::{SledBackend, Store, files};

/// While this lives, no other Postern uses the directory.
pub struct DataDir {
    path: PathBuf,
    lock: Option<File>,
}

impl DataDir {
    /// Locks the directory if it exists, and changes nothing.
    pub fn claim(config: &Config) -> Result<Self> {
        let path = config.data_dir.clone();
        let lock = path.exists().then(|| lock(&path)).transpose()?;
        Ok(Self { path, lock })
    }

    /// Opens the store, and makes whatever is missing on a first start. A start that is killed at
    /// any point leaves a state that the next one completes.
    pub async fn open(&mut self, config: &Config) -> Result<Store> {
        let store_dir = self.path.join("store");
        let key_path = self.key_path(config);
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
            None if is_first => {
                write(&key_path, &MasterKey::generate(), files::PRIVATE)?;
                read_key(&key_path)?.context("the new master key has gone")?
            }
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
        let backend = SledBackend::open(&store_dir, &key).with_context(context)?;
        let store = Store::open(Box::new(backend), key).with_context(context)?;
        self.complete(&store, config).await?;
        Ok(store)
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

    fn key_path(&self, config: &Config) -> PathBuf {
        let credential =
            std::env::var_os("CREDENTIALS_DIRECTORY").map(|dir| Path::new(&dir).join("master.key"));
        let named = config.master_key_file.clone().or(credential.filter(|path| path.exists()));
        named.unwrap_or_else(|| self.path.join("master.key"))
    }

    async fn complete(&self, store: &Store, config: &Config) -> Result<()> {
        let ((), ticket) = store.write(|transaction| {
            if setup::is_needed(transaction) {
                // The file comes first: a key that is stored and not written would be lost.
                let admin_key = Zeroizing::new(admins::new_key().0);
                write(&self.path.join("admin.key"), &format!("{}\n", *admin_key), files::PRIVATE)?;
                setup::create(transaction, &admin_key)?;
            }
            admins::add_built_in_profiles(transaction)?;
            anyhow::Ok(pki::ensure(transaction, &server_names(config), Timestamp::now())?)
        })?;
        store.synced(ticket).await?;

        let authority =
            pki::find(&store.view(), CertificateRole::Authority).map(|found| pki::to_pem(found));
        let (pem, path) =
            (authority.context("no certificate authority")?, self.path.join("ca.pem"));
        if fs::read_to_string(&path).ok().as_ref() != Some(&pem) {
            write(&path, &pem, files::PUBLIC)?;
        }
        Ok(())
    }
}

/// The lock is on the directory itself, so taking it creates nothing.
fn lock(path: &Path) -> Result<File> {
    let dir = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    match dir.try_lock() {
        Ok(()) => Ok(dir),
        Err(TryLockError::WouldBlock) => {
            bail!(
                "another postern is already using {}; stop it, or choose another data_dir",
                path.display()
            )
        }
        Err(TryLockError::Error(error)) => bail!("cannot lock {}: {error}", path.display()),
    }
}

fn read_key(path: &Path) -> Result<Option<MasterKey>> {
    let bytes = match fs::read(path) {
        Ok(bytes) => Zeroizing::new(bytes),
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => bail!("cannot read the master key {}: {error}", path.display()),
    };
    let key =
        crate::wire::text::from_file(&bytes, None).ok().and_then(|text| MasterKey::parse(&text));
    let invalid =
        || anyhow!("the master key {} is not 32 bytes in hexadecimal or Base64", path.display());
    key.map(Some).ok_or_else(invalid)
}

fn write(path: &Path, text: &str, mode: u32) -> Result<()> {
    files::replace(path, text.as_bytes(), mode)
        .with_context(|| format!("cannot write {}", path.display()))
}

/// The configured names, then every name that reaches this machine's listeners.
fn server_names(config: &Config) -> Vec<String> {
    let host = nix::unistd::gethostname().ok().and_then(|name| name.into_string().ok());
    let host = host.filter(|name| ServerName::try_from(name.as_str()).is_ok());
    let listening =
        config.listen.https.iter().chain(&config.listen.tacacs_tls).map(|address| address.ip());
    let mut names = Vec::new();
    for name in (config.tls.names.iter().cloned().chain(host))
        .chain(["localhost", "127.0.0.1", "::1"].map(String::from))
        .chain(listening.filter(|ip| !ip.is_unspecified()).map(|ip| ip.to_string()))
    {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}
