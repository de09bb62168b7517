//! Reads the files that commands are given, within a limit on their size.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use zeroize::Zeroizing;

/// The limit for a file of users, tokens or clients. The server takes no larger upload.
pub const MAX_IMPORT_MIB: u64 = 64;
/// The limit for a key, or a bundle of certificates.
pub const MAX_CREDENTIAL_MIB: u64 = 4;

/// Reads a whole file, which may also be a pipe. Fails if it has more than `max_mib` MiB.
pub fn read(path: &Path, max_mib: u64) -> Result<Zeroizing<Vec<u8>>> {
    let cannot_read = || format!("cannot read {}", path.display());
    let max_bytes = max_mib << 20;
    let file = File::open(path).with_context(cannot_read)?;
    // A buffer that has to grow leaves copies of its secrets behind.
    let expected_bytes = file.metadata().with_context(cannot_read)?.len().min(max_bytes);
    let mut bytes = Zeroizing::new(Vec::with_capacity(expected_bytes as usize + 1));
    file.take(max_bytes + 1).read_to_end(&mut bytes).with_context(cannot_read)?;
    ensure!(
        bytes.len() as u64 <= max_bytes,
        "{} is too large; it may have at most {max_mib} MiB",
        path.display()
    );
    Ok(bytes)
}
