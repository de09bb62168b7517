//! `/lockedusers/`: the users who are locked out, whether local or remote.

use serde_json::json;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::ActionEndpoint;
use crate::api::resources::users::user_fields::{permission_area_and_uri, require_view_permission};
use crate::model::{
    Account, AccountStatus, DisabledReason, Familiarity, PermissionArea, Timestamp,
};
use crate::store::Snapshot;

/// The reply lists this many users, and only counts the rest.
const MAX_LISTED_USERS: usize = 100;

pub fn declare() -> ActionEndpoint<()> {
    let mut action = ActionEndpoint::new(
        "lockedusers",
        PermissionArea::Users,
        "Counts the users who are locked by failed logins or by an administrator, and lists \
        up to 100 of them.",
        &[(200, "Done.")],
        |api, call, ()| {
            Box::pin(
                async move { api.run_blocking(move |api| Ok(list_locked_users(api, &call))).await },
            )
        },
    );
    action.spec.list_methods = parse_methods("GET");
    action
}

/// Counts and lists the locked users, leaving out those whom the caller may not view.
fn list_locked_users(api: &ApiContext, call: &ApiCall) -> ApiReply {
    let view = api.store.snapshot();
    let mut objects = Vec::new();
    let mut total_count = 0_usize;
    for account in view.non_admin_accounts() {
        let Some(lock) = current_lock(account, call.now) else {
            continue;
        };
        let (area, uri) = permission_area_and_uri(&account.user);
        if require_view_permission(call, area).is_err() {
            continue;
        }
        total_count += 1;
        if objects.len() < MAX_LISTED_USERS {
            objects.push(json!({
                "username": account.user.name,
                "resource_uri": uri,
                "reason": lock.reason,
                "locked_until": lock.until.map(|until| until.to_string()),
                "locked_sources": locked_sources(&view, account, call.now),
            }));
        }
    }
    let body = json!({ "meta": { "total_count": total_count }, "objects": objects });
    ApiReply::ok(ApiReplyBody::Document(body))
}

struct ListedLock {
    reason: &'static str,
    /// This is `None` for a lock that only an administrator can end.
    until: Option<Timestamp>,
}

fn current_lock(account: &Account, now: Timestamp) -> Option<ListedLock> {
    match account.status_ignoring_password_expiry(&account.copy_state(), now) {
        AccountStatus::LockedUntil(until) => {
            Some(ListedLock { reason: "locked", until: Some(until) })
        }
        AccountStatus::LockedByAdmin => Some(ListedLock { reason: "locked_by_admin", until: None }),
        AccountStatus::Disabled(DisabledReason::FailedAttempts)
        | AccountStatus::LockedForUnfamiliarSources => {
            Some(ListedLock { reason: "locked_permanently", until: None })
        }
        _ => None,
    }
}

/// Says which sources an account's lock applies to: `all`, `familiar` or `unfamiliar`. The text is
/// empty if the account is not locked.
pub fn locked_sources(view: &Snapshot, account: &Account, now: Timestamp) -> &'static str {
    if current_lock(account, now).is_none() {
        return "";
    }
    let state = account.copy_state();
    if !view.login_protection().smart_lockout || account.user.is_locked || state.disabled.is_some()
    {
        return "all";
    }
    let locks_familiar = state.locked_until_for(Familiarity::Familiar, now).is_some();
    let locks_unfamiliar = state.refuses_unfamiliar_sources
        || state.locked_until_for(Familiarity::Unfamiliar, now).is_some();
    match (locks_familiar, locks_unfamiliar) {
        (true, false) => "familiar",
        (false, true) => "unfamiliar",
        _ => "all",
    }
}
