//! The shipped configuration, units and packages.

mod files;
mod machine;
mod notify;
mod packages;
mod readme;
mod service;

use std::path::{Path, PathBuf};

fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}
