//! The file `format` in a single server's store, which is checked before anything else is opened.
//!
//! Its two lines are `version NUMBER` and `key FINGERPRINT`.

use std::path::Path;
use std::{fs, io};

use super::{FORMAT_VERSION, StoreOpenError, files};
use crate::crypto::MasterKey;

const FILE_NAME: &str = "format";

/// Returns the format version of the store in `dir`, or `None` if the store is new. A newer format
/// or another master key is an error.
pub fn check(dir: &Path, master_key: &MasterKey) -> Result<Option<u32>, StoreOpenError> {
    let text = match fs::read_to_string(dir.join(FILE_NAME)) {
        Ok(text) => text,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(StoreOpenError::Io(dir.into(), error)),
    };
    let field = |prefix: &str| text.lines().find_map(|line| line.strip_prefix(prefix));
    let unreadable = || StoreOpenError::damaged("its format file is unreadable");

    let version =
        field("version ").and_then(|number| number.parse().ok()).ok_or_else(unreadable)?;
    if version > FORMAT_VERSION {
        return Err(StoreOpenError::NewerFormat(version));
    }
    let fingerprint = field("key ").ok_or_else(unreadable)?;
    if fingerprint != master_key.fingerprint() {
        return Err(StoreOpenError::WrongKey);
    }
    Ok(Some(version))
}

/// Marks the store in `dir` as having the current format, in one atomic step. From then on an
/// older release refuses it.
pub fn write(dir: &Path, key_fingerprint: &str) -> io::Result<()> {
    let text = format!("version {FORMAT_VERSION}\nkey {key_fingerprint}\n");
    files::write_atomically(&dir.join(FILE_NAME), text.as_bytes(), files::PRIVATE_MODE)
}
