//! Keeps the OAuth tables bounded: it deletes the records that can never be used again, and the
//! oldest of a user who has too many.

use super::{OauthProvider, OauthRefusal};
use crate::model::{Id, OauthAuthorization, OauthSession, Record, Timestamp, User, VerifiedLogin};
use crate::store::{Snapshot, Transaction, ValidationError};

/// One write deletes at most this many records, so that other writers get their turn.
const MAX_DELETIONS_PER_WRITE: usize = 2000;

impl OauthProvider {
    /// Deletes the authorizations and sign-ins that can never be used again, and rotates the
    /// signing keys if that is due. The daemon runs this periodically.
    pub async fn sweep(&self, now: Timestamp) -> Result<(), OauthRefusal> {
        self.delete_obsolete(move |view, authorization: &OauthAuthorization| {
            authorization.has_expired(now) || is_void(view, &authorization.login)
        })
        .await?;
        self.delete_obsolete(move |view, session: &OauthSession| {
            now >= session.expires || is_void(view, &session.login)
        })
        .await?;
        self.rotate_keys(now).await
    }

    /// Deletes every record of one kind that `is_obsolete` picks. The table can be large, so it is
    /// scanned on a blocking thread, and without holding up any writer.
    async fn delete_obsolete<R: Record>(
        &self,
        is_obsolete: impl Fn(&Snapshot, &R) -> bool + Copy + Send + 'static,
    ) -> Result<(), OauthRefusal> {
        let view = self.store.snapshot();
        let scan = move || -> Vec<Id<R>> {
            let obsolete = view.table::<R>().iter().filter(|record| is_obsolete(&view, record));
            obsolete.map(|record| record.id()).collect()
        };
        let obsolete_ids = tokio::task::spawn_blocking(scan).await.unwrap_or_default();

        for batch in obsolete_ids.chunks(MAX_DELETIONS_PER_WRITE) {
            let batch = batch.to_vec();
            let write = self.store.write_async(move |transaction| {
                for id in batch {
                    // The record may have changed since the scan.
                    if transaction.get(id).is_some_and(|record| is_obsolete(transaction, record)) {
                        transaction.delete(id)?;
                    }
                }
                Ok::<_, OauthRefusal>(())
            });
            write.await?;
        }
        Ok(())
    }
}

/// Returns true if the login's user has been deleted, reactivated or given a new password.
fn is_void(view: &Snapshot, login: &VerifiedLogin) -> bool {
    view.get(login.user).is_none_or(|user| !login.is_valid_for(user))
}

/// Looks at those of a user's records that `is_counted` picks, and deletes all but the newest
/// `count_to_keep` of them.
pub(super) fn keep_newest<R: Record>(
    transaction: &mut Transaction,
    user: Id<User>,
    count_to_keep: usize,
    is_counted: impl Fn(&R) -> bool,
) -> Result<(), ValidationError> {
    let oldest_first = transaction.table::<R>().linking_to(user.link());
    let ids: Vec<_> =
        oldest_first.filter(|record| is_counted(record)).map(|record| record.id()).collect();
    let surplus = ids.len().saturating_sub(count_to_keep);
    for id in ids.into_iter().take(surplus) {
        transaction.delete(id)?;
    }
    Ok(())
}
