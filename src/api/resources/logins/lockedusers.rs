//! `/lockedusers/`.

use serde_json::{Value, json};

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::ActionEndpoint;
use crate::api::resources::users::user_fields::{may_view, user_resource};
use crate::model::{AccountStatus, DisabledReason, PermissionArea};

const MAX_LOCKED_LISTED: usize = 100;

pub fn declare() -> ActionEndpoint<()> {
    let about = "How many users are locked, by failures or by an administrator, and 100 of them.";
    let mut action = ActionEndpoint::new(
        "lockedusers",
        PermissionArea::Users,
        about,
        &[(200, "Done.")],
        |api, call, ()| {
            Box::pin(async move { api.run_blocking(move |api| Ok(list_locked(api, &call))).await })
        },
    );
    action.spec.list_methods = parse_methods("GET");
    action
}

fn list_locked(api: &ApiContext, call: &ApiCall) -> ApiReply {
    let view = api.store.snapshot();
    let mut locked = view.non_admin_accounts().filter_map(|account| {
        let (reason, until) = match account
            .status_ignoring_password_expiry(&account.copy_state(), call.now)
        {
            AccountStatus::LockedUntil(until) => ("locked", Some(until)),
            AccountStatus::LockedByAdmin => ("locked_by_admin", None),
            AccountStatus::Disabled(DisabledReason::FailedAttempts) => ("locked_permanently", None),
            _ => return None,
        };
        let (area, uri) = user_resource(&account.user);
        may_view(call, area).is_ok().then_some((&account.user.name, uri, reason, until))
    });
    let listed = locked.by_ref().take(MAX_LOCKED_LISTED).map(|(name, uri, reason, until)| {
        let until = until.map(|until| until.to_string());
        json!({ "username": name, "resource_uri": uri, "reason": reason, "locked_until": until })
    });
    let objects: Vec<Value> = listed.collect();
    let total = objects.len() + locked.count();
    ApiReply::ok(ApiReplyBody::Document(
        json!({ "meta": { "total_count": total }, "objects": objects }),
    ))
}
