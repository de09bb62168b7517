//! Housekeeping for the table of sessions: closes those that have gone silent, lets failed
//! disconnects be tried again, and deletes old ended sessions.

use std::sync::Arc;

use crate::model::{AccountingSession, SessionEndReason, Timestamp};
use crate::store::{Snapshot, Transaction};

/// The wait before a failed Disconnect-Request is tried again.
const DISCONNECT_RETRY_SECONDS: u64 = 300;
const KEEP_ENDED_DAYS: u64 = 7;
const MAX_ENDED_SESSIONS: usize = 100_000;

/// Finds the sessions that [`expire`] has work to do on. This reads the whole table, so it runs on
/// a snapshot, outside the writer's lock.
pub(super) fn find_overdue(view: &Snapshot, now: Timestamp) -> Vec<Arc<AccountingSession>> {
    let mut overdue = Vec::new();
    let mut ended = Vec::new();
    for session in view.table::<AccountingSession>().iter() {
        if !session.is_active() {
            ended.push(session);
        } else if is_stale(view, session, now) || is_disconnect_retry_due(session, now) {
            overdue.push(session.clone());
        }
    }

    // The oldest ended sessions go: all that are too old, and more if too many would remain.
    ended.sort_by_cached_key(|session| session.updated);
    let cutoff = now.minus_days(KEEP_ENDED_DAYS);
    let too_old_count = ended.partition_point(|session| session.updated < cutoff);
    let excess_count = ended.len().saturating_sub(MAX_ENDED_SESSIONS);
    overdue.extend(ended.into_iter().take(too_old_count.max(excess_count)).cloned());
    overdue
}

/// Closes, retries or deletes the sessions that [`find_overdue`] found. A session that has changed
/// since then is left alone.
pub(super) fn expire(
    transaction: &mut Transaction,
    sessions: &[Arc<AccountingSession>],
    now: Timestamp,
) {
    for session in sessions {
        let is_unchanged =
            transaction.get(session.id).is_some_and(|current| Arc::ptr_eq(current, session));
        if !is_unchanged {
            continue;
        }
        // Neither write can break a rule, since no record points at a session.
        if session.is_active() {
            let mut session = AccountingSession::clone(session);
            // Forgetting the failure puts the session back on the list of pending disconnects.
            session.disconnect.last_failed_attempt = None;
            if is_stale(transaction, &session, now) {
                session.end_reason = Some(SessionEndReason::Stale);
            }
            transaction.put(session).ok();
        } else {
            transaction.delete(session.id).ok();
        }
    }
}

/// Returns true if the session has been silent for longer than its client allows, or has no client.
fn is_stale(view: &Snapshot, session: &AccountingSession, now: Timestamp) -> bool {
    let Some(client) = view.get(session.attributes.client_id) else {
        return true;
    };
    now >= session.updated.plus_seconds(client.stale_session_seconds.into())
}

fn is_disconnect_retry_due(session: &AccountingSession, now: Timestamp) -> bool {
    let Some(failure) = session.disconnect.last_failed_attempt else {
        return false;
    };
    !now.is_within(failure.failed_at, DISCONNECT_RETRY_SECONDS)
}
