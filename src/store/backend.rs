//! What a durable back end has to do.

use std::io;

use super::StoreOpenError;

/// Goes up when an older release could misread what a newer one stores.
pub const FORMAT_VERSION: u32 = 1;

/// A kind byte, then a big-endian id.
pub type StorageKey = [u8; 5];

/// Values to set, or with `None` to remove, in order.
pub type WriteBatch = Vec<(StorageKey, Option<Vec<u8>>)>;

pub type EntryVisitor<'a> = dyn FnMut(StorageKey, &[u8]) -> Result<(), StoreOpenError> + 'a;

pub trait Backend: Send {
    /// Visits every entry, with each record before its live state.
    fn load(&mut self, visit: &mut EntryVisitor<'_>) -> Result<(), StoreOpenError>;

    /// Applies the whole batch or none of it, and returns once it would survive a power cut.
    /// An empty batch asks whether a write would work.
    fn commit(&mut self, batch: WriteBatch) -> Result<(), CommitError>;

    /// What other nodes have committed since the last call, in order. With `hold`, none of them can
    /// commit until this one has, unless the news is [`News::Everything`]: then call again.
    fn fetch_cluster_updates(&mut self, _hold: bool) -> io::Result<Vec<ClusterUpdate>> {
        Ok(Vec::new())
    }

    /// `wake` asks for a call of [`Self::follow`].
    fn on_cluster_update(&mut self, _wake: Box<dyn Fn() + Send + Sync>) {}
}

pub enum ClusterUpdate {
    Batch(WriteBatch),
    /// Every entry, in key order, in place of batches that are no longer there.
    FullResync(WriteBatch),
}

#[derive(Debug, thiserror::Error)]
pub enum CommitError {
    /// Nothing was written.
    #[error(transparent)]
    Refused(io::Error),
    /// The batch may or may not be there after a restart.
    #[error(transparent)]
    Uncertain(io::Error),
}
