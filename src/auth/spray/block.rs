//! Blocks a source that has sprayed, unless good users share it.

use std::sync::atomic::Ordering;

use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::Auth;
use crate::model::{BlockedSource, Familiarity, Reason, Record, SourceDigest, Timestamp};
use crate::store::{Snapshot, StoreUnavailable, Transaction, ValidationError};

/// The most blocks that may be in the making. A source that finds no room fails again soon enough.
pub(super) const MAX_PENDING_BLOCKS: usize = 32;
/// A source that is familiar to this many users is an office, a proxy or a device's own constant
/// value. A block would shut out everyone there who has yet to log in, so it gets none.
const SHARED_SOURCE_USERS: usize = 3;

/// A source that has reached `source_max_failures`.
pub(in crate::auth) struct BlockCandidate {
    /// The source as it is displayed.
    pub(super) source: String,
    pub(super) digest: SourceDigest,
    pub(super) client: String,
    pub(super) name_count: u32,
}

#[derive(Debug, thiserror::Error)]
enum BlockError {
    #[error("too many sources are being blocked at once")]
    Busy,
    #[error(transparent)]
    Store(#[from] StoreUnavailable),
    #[error(transparent)]
    Invalid(#[from] ValidationError),
}

impl Auth {
    /// Blocks a source unless it is shared, and returns once the block is synced.
    pub(in crate::auth) async fn block_source(&self, candidate: BlockCandidate, now: Timestamp) {
        let digest = candidate.digest;
        match self.block_unless_shared(candidate, now).await {
            Ok(Some(block)) => {
                self.sprays.sources.lock().remove(digest);
                self.record_block(&block);
            }
            Ok(None) => tracing::debug!("the source has sprayed, but users share it"),
            Err(error) => {
                tracing::debug!(%error, "the source could not be blocked");
                // The source's next failure tries again.
                if let Some(tally) = self.sprays.sources.lock().get_mut(digest)
                    && let Some(spray) = &mut tally.spray
                {
                    spray.block_considered_at = Timestamp::default();
                }
            }
        }
    }

    async fn block_unless_shared(
        &self,
        candidate: BlockCandidate,
        now: Timestamp,
    ) -> Result<Option<BlockedSource>, BlockError> {
        let _permit = self.sprays.block_permits.try_acquire().map_err(|_| BlockError::Busy)?;
        let _turn = self.sprays.block_turn.lock().await;
        let view = self.store.snapshot();
        let digest = candidate.digest;
        let scan = tokio::task::spawn_blocking(move || is_shared(&view, digest, now));
        if scan.await.map_err(|_| BlockError::Busy)? {
            return Ok(None);
        }
        let write =
            move |transaction: &mut Transaction| Ok(put_block(transaction, candidate, now)?);
        self.store.write_async(write).await.map(Some)
    }

    fn record_block(&self, block: &BlockedSource) {
        self.sprays.blocks_made.fetch_add(1, Ordering::Relaxed);
        let detail =
            format!("{} names failed; blocked until {}", block.name_count, block.blocked_until);
        let event = Event::new(
            block.blocked_at,
            Protocol::System,
            EventOutcome::Change,
            Reason::SourceBlocked,
        );
        let event =
            Event { client: &block.client, origin: &block.source, detail: &detail, ..event };
        self.audit.record(&event);
    }
}

/// Reads the accounts themselves, so the answer is the same on every node and after a restart.
fn is_shared(view: &Snapshot, source: SourceDigest, now: Timestamp) -> bool {
    let accounts = view.non_admin_accounts().chain(view.admin_accounts());
    let mut users_of_source =
        accounts.filter(|account| account.familiarity(Some(source), now) == Familiarity::Familiar);
    users_of_source.nth(SHARED_SOURCE_USERS - 1).is_some()
}

/// Stores the source's next block, and returns it.
fn put_block(
    transaction: &mut Transaction,
    candidate: BlockCandidate,
    now: Timestamp,
) -> Result<BlockedSource, ValidationError> {
    make_room(transaction, now)?;
    let earlier = transaction.table::<BlockedSource>().find_by_key(&candidate.source);
    let mut block = earlier.map(|block| BlockedSource::clone(block)).unwrap_or_default();
    // Another node may have just blocked the same source for the same spray.
    if !block.is_in_force(now) {
        block.source = candidate.source;
        block.client = candidate.client;
        block.name_count = candidate.name_count;
        block.start_block(now);
        transaction.put(block.clone())?;
    }
    Ok(block)
}

/// Deletes the blocks that are forgotten. If the table is full even so, the block that ends first
/// gives way.
fn make_room(transaction: &mut Transaction, now: Timestamp) -> Result<(), ValidationError> {
    let blocks = transaction.table::<BlockedSource>();
    let mut to_delete: Vec<_> =
        blocks.iter().filter(|block| block.is_forgotten(now)).map(|block| block.id).collect();
    if to_delete.is_empty() && blocks.len() >= BlockedSource::MAX_RECORDS {
        let first_to_end = blocks.iter().min_by_key(|block| block.blocked_until);
        to_delete.extend(first_to_end.map(|block| block.id));
    }
    for id in to_delete {
        transaction.delete(id)?;
    }
    Ok(())
}
