//! The interface to durable storage: sled on a single server, or PostgreSQL in a cluster.
//!
//! A backend stores opaque keys and values. `encoding` says what they mean.

use std::io;

use super::StoreOpenError;

/// The version of the storage format. It goes up when an older release could misread what a newer
/// one stores.
pub const FORMAT_VERSION: u32 = 2;

/// A kind byte, followed by a big-endian id.
pub type StorageKey = [u8; 5];

/// The entries to write, in order. A value of `None` removes the entry.
pub type WriteBatch = Vec<(StorageKey, Option<Vec<u8>>)>;

/// The function that [`Backend::load`] calls with each key and value.
pub type EntryVisitor<'a> = dyn FnMut(StorageKey, &[u8]) -> Result<(), StoreOpenError> + 'a;

/// Durable storage for the store's entries.
pub trait Backend: Send {
    /// Visits every entry. A record is always visited before its live state.
    fn load(&mut self, visit: &mut EntryVisitor<'_>) -> Result<(), StoreOpenError>;

    /// Applies the whole batch or none of it, and returns once it would survive a power cut. An
    /// empty batch asks whether a write would work.
    fn commit(&mut self, batch: WriteBatch) -> Result<(), CommitError>;

    /// Returns what other nodes have committed since the last call, in order.
    ///
    /// After a call with [`CommitIntent::Write`], no other node can commit until this one has. The
    /// exception is a call that returns a [`ClusterUpdate::FullResync`], which must be repeated.
    fn fetch_cluster_updates(&mut self, _intent: CommitIntent) -> io::Result<Vec<ClusterUpdate>> {
        Ok(Vec::new())
    }

    /// Registers `wake`, which the backend calls when there are cluster updates to fetch.
    fn on_cluster_update(&mut self, _wake: Box<dyn Fn() + Send + Sync>) {}
}

/// Says whether a commit will follow a fetch of cluster updates.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CommitIntent {
    ReadOnly,
    Write,
}

/// Something that other nodes have committed.
pub enum ClusterUpdate {
    Batch(WriteBatch),
    /// Every entry, in key order. This stands in for batches that the database no longer has.
    FullResync(WriteBatch),
}

/// Why a commit failed, by what it may have left on disk.
#[derive(Debug, thiserror::Error)]
pub enum CommitError {
    /// Nothing needs to be undone. Either nothing was written, or the batch will come back as a
    /// cluster update.
    #[error(transparent)]
    Refused(io::Error),
    /// The batch may or may not be there after a restart.
    #[error(transparent)]
    Uncertain(io::Error),
}
