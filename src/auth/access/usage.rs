//! Applies a user's usage profile: its limits on time, data and concurrent sessions.

use crate::auth::RequestContext;
use crate::model::{Account, Reason};
use crate::store::Snapshot;

/// Refuses a user who has reached a limit. Returns the seconds that are left, if time is limited.
///
/// Limits apply only at RADIUS clients whose accounting is counted (`accounting_usage`).
pub fn check_usage(
    view: &Snapshot,
    context: &RequestContext<'_>,
    account: &Account,
) -> Result<Option<u32>, Reason> {
    let client = context.requester.radius_client(view);
    if !client.is_some_and(|client| client.accounting_usage) {
        return Ok(None);
    }
    let Some(limits) = view.usage_limits(account, context.time) else {
        return Ok(None);
    };
    let used = view.usage(&account.user);
    if limits.limit_reached_by(&used).is_some() {
        return Err(Reason::UsageLimit);
    }
    // In each of the limits, zero means that there is none.
    let is_at_session_limit =
        limits.sessions > 0 && view.concurrent_session_count(account.user.id) >= limits.sessions;
    if is_at_session_limit && !is_renewal(view, account, &context.source) {
        return Err(Reason::TooManySessions);
    }
    if limits.seconds == 0 {
        return Ok(None);
    }
    let seconds_left = limits.seconds.checked_sub(used.seconds);
    Ok(seconds_left.map(|seconds| seconds.try_into().unwrap_or(u32::MAX)))
}

/// Returns true if the user already has a session from this station, which the login only renews.
fn is_renewal(view: &Snapshot, account: &Account, calling_station: &str) -> bool {
    let mut sessions = view.metered_sessions(account.user.id);
    !calling_station.is_empty()
        && sessions.any(|session| session.attributes.calling_station == calling_station)
}
