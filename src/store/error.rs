//! The errors of opening the store, of writing to it, and of changes that break a rule.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;

use super::backend::StorageKey;
use super::encoding;

/// The store cannot make changes durable at present, for example because the disk is full.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the store cannot be written: {0}")]
pub struct StoreUnavailable(Arc<str>);

impl StoreUnavailable {
    pub(super) fn new(cause: impl Display) -> Self {
        Self(cause.to_string().into())
    }

    pub(super) fn stopping() -> Self {
        Self::new("the server is stopping")
    }
}

/// A change breaks a rule. The message is written for whoever asked for the change.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct ValidationError {
    /// The field to correct, by its name in the API.
    pub field: Option<&'static str>,
    pub message: String,
    /// The change is valid in itself, but this caller may not make it.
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

/// Why the store could not be opened or loaded.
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

impl StoreOpenError {
    pub(super) fn damaged(cause: impl Display) -> Self {
        Self::Damaged(cause.to_string())
    }

    pub(super) fn unreadable_entry(key: StorageKey) -> Self {
        let (kind, id) = encoding::split_key(key);
        Self::Damaged(format!("entry {id} of kind {kind} is unreadable"))
    }

    pub(super) fn database(cause: impl Display) -> Self {
        Self::Database(cause.to_string())
    }
}
