//! The file that holds the master key, which encrypts every record in the store.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result, bail};
use zeroize::Zeroizing;

use super::config::Config;
use super::data_dir;
use crate::crypto::MasterKey;
use crate::store::files;
use crate::wire::text;

const FILE_NAME: &str = "master.key";

/// Returns the key's path: `master_key_file` if that is set, or else the systemd credential if
/// there is one, or else a file in the data directory.
pub fn path(config: &Config) -> PathBuf {
    if let Some(path) = &config.master_key_file {
        return path.clone();
    }
    if let Some(credentials_dir) = std::env::var_os("CREDENTIALS_DIRECTORY") {
        let credential = Path::new(&credentials_dir).join(FILE_NAME);
        if credential.exists() {
            return credential;
        }
    }
    config.data_dir.join(FILE_NAME)
}

/// Returns where a rotation keeps the new key until the store has been encrypted with it.
pub fn pending_path(key_path: &Path) -> PathBuf {
    key_path.with_added_extension("next")
}

/// Reads a key file. Returns `None` if the file does not exist.
pub fn read(path: &Path) -> Result<Option<MasterKey>> {
    let bytes = match fs::read(path) {
        Ok(bytes) => Zeroizing::new(bytes),
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => bail!("cannot read the master key {}: {error}", path.display()),
    };
    let key = text::decode_file(&bytes, None).ok().and_then(|text| MasterKey::parse(&text));
    if key.is_none() {
        bail!("the master key {} is not 32 bytes in hexadecimal or Base64", path.display());
    }
    Ok(key)
}

/// Generates a key, and writes it to `path`.
pub fn create(path: &Path) -> Result<MasterKey> {
    data_dir::write_file(path, &MasterKey::generate_key_file(), files::PRIVATE_MODE)?;
    read(path)?.context("the new master key has gone")
}
