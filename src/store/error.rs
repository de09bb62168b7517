//! How the store refuses.

use std::path::PathBuf;
use std::sync::Arc;

/// Nothing can be made durable.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the store cannot be written: {0}")]
pub struct StoreUnavailable(pub(super) Arc<str>);

/// A change that breaks a rule. The message is for whoever asked for the change.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct ValidationError {
    /// The field to mend, by its name in the API.
    pub field: Option<&'static str>,
    pub message: String,
    /// The change is sound, but not this caller's to make.
    pub is_forbidden: bool,
}

impl ValidationError {
    pub fn new(message: impl Into<String>) -> Self {
        Self { field: None, message: message.into(), is_forbidden: false }
    }

    pub fn forbidden(message: impl Into<String>) -> Self {
        Self { is_forbidden: true, ..Self::new(message) }
    }

    pub fn for_field(field: &'static str, message: impl Into<String>) -> Self {
        Self { field: Some(field), ..Self::new(message) }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StoreOpenError {
    #[error(
        "the store has format version {0}, and this Postern reads up to version {max}; \
        run the release that wrote it, or a later one",
        max = super::FORMAT_VERSION
    )]
    NewerFormat(u32),
    #[error("the master key is not the one that sealed this store; restore the original key file")]
    WrongKey,
    #[error("the store is damaged: {0}; restore it from a backup")]
    Damaged(String),
    #[error("cannot use {0}: {1}")]
    Io(PathBuf, std::io::Error),
    #[error("{0}")]
    Database(String),
    #[error("cannot start the store's writer: {0}")]
    Thread(std::io::Error),
}
