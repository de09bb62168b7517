//! Writes whose edit runs twice: first as a dry run, and then for real.
//!
//! Only one writer edits the store at a time, so an edit that hashes a password would hold up all
//! the others. A dry run edits a private copy instead. It finds invalid input early, leaves the
//! hashes in the caller's cache, and shows which messages must be sent before the change is made.
//!
//! ```text
//! let prepared = store.prepare_write(|transaction, pass| ...)?;   // The dry run.
//! send(&prepared.dry_run_output().messages)?;                     // Slow work, with no lock held.
//! let (output, ticket) = prepared.commit(&store)?;                // The real write.
//! ```

use std::sync::Arc;

use super::{Store, StoreUnavailable, SyncTicket, Transaction};

/// Tells an edit which of its two runs this is.
pub enum WritePass<'a, T> {
    /// The edit runs on a copy that is thrown away, and holds up no other writer.
    DryRun,
    /// The edit runs on the latest records, which may have changed since the dry run. An edit
    /// whose caller has acted on `dry_run_output` should fail if its output is different now.
    Commit { dry_run_output: &'a T },
}

type RepeatableEdit<'edit, T, E> =
    dyn Fn(&mut Transaction, WritePass<'_, T>) -> Result<T, E> + Send + 'edit;

/// An edit whose dry run has succeeded. It holds no lock, and dropping it changes nothing.
#[must_use = "nothing is written until the prepared write is committed"]
pub struct PreparedWrite<'edit, T, E> {
    edit: Box<RepeatableEdit<'edit, T, E>>,
    dry_run_output: T,
}

impl Store {
    /// Runs `edit` as a dry run on the calling thread. If it succeeds, returns a write that runs
    /// `edit` again when it is committed.
    pub fn prepare_write<'edit, T, E>(
        &self,
        edit: impl Fn(&mut Transaction, WritePass<'_, T>) -> Result<T, E> + Send + 'edit,
    ) -> Result<PreparedWrite<'edit, T, E>, E> {
        let dry_run_output = self.preview(|transaction| edit(transaction, WritePass::DryRun))?;
        Ok(PreparedWrite { edit: Box::new(edit), dry_run_output })
    }

    /// Runs `edit` on a copy that is thrown away, to report what it would do. If a real write is
    /// to follow, use [`Self::prepare_write`].
    pub fn preview<T>(&self, edit: impl FnOnce(&mut Transaction) -> T) -> T {
        edit(&mut Transaction::new(&self.snapshot()))
    }
}

impl<T, E: From<StoreUnavailable>> PreparedWrite<'_, T, E> {
    pub fn dry_run_output(&self) -> &T {
        &self.dry_run_output
    }

    /// Runs the edit for real. Like [`Store::write`], this blocks while another writer is at work,
    /// and the caller must wait for the ticket before it acknowledges the change.
    pub fn commit(self, store: &Store) -> Result<(T, SyncTicket), E> {
        store.write(|transaction| self.run_for_real(transaction))
    }

    fn run_for_real(&self, transaction: &mut Transaction) -> Result<T, E> {
        (self.edit)(transaction, WritePass::Commit { dry_run_output: &self.dry_run_output })
    }
}

impl<T: Send + 'static, E: From<StoreUnavailable> + Send + 'static> PreparedWrite<'static, T, E> {
    /// Runs the edit for real on a blocking thread, and returns once the change is synced.
    pub async fn commit_async(self, store: &Arc<Store>) -> Result<T, E> {
        store.write_async(move |transaction| self.run_for_real(transaction)).await
    }
}
