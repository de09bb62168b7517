//! Tests of what is shipped: the default configuration, the systemd units, and the packages.

mod files;
mod machine;
mod notify;
mod packages;
mod readme;
mod service;

use std::path::{Path, PathBuf};

/// Returns the absolute path of a file in the repository.
fn repo_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}
