//! `/lockedusers/`.

use serde_json::{Value, json};

use super::users::{may_view, user_resource};
use crate::api::Api;
use crate::api::call::Call;
use crate::api::endpoint::methods;
use crate::api::reply::{Body, Reply};
use crate::api::resource::Action;
use crate::model::{Area, Disabled, Standing};

const MAX_LOCKED_LISTED: usize = 100;

pub fn declare() -> Action<()> {
    let about = "How many users are locked, by failures or by an administrator, and 100 of them.";
    let mut action =
        Action::new("lockedusers", Area::Users, about, &[(200, "Done.")], |api, call, ()| {
            Box::pin(async move { api.work(move |api| Ok(list_locked(api, &call))).await })
        });
    action.spec.list = methods("GET");
    action
}

fn list_locked(api: &Api, call: &Call) -> Reply {
    let view = api.store.snapshot();
    let mut locked = view.accounts().filter_map(|account| {
        let (reason, until) = match account.standing_with_any_password(&account.peek(), call.now) {
            Standing::LockedUntil(until) => ("locked", Some(until)),
            Standing::Held => ("locked_by_admin", None),
            Standing::Disabled(Disabled::FailedAttempts) => ("locked_permanently", None),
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
    Reply::ok(Body::Document(json!({ "meta": { "total_count": total }, "objects": objects })))
}
