//! `/pushpoll/`: an application that used OAuth's password grant asks whether its push has been
//! answered. The session that it was given stands in for an API key.

use std::future::ready;

use serde_json::{Map, Value};

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::ActionEndpoint;
use crate::http::HttpError;
use crate::model::{PermissionArea, PushStatus};

const STATUSES: &[(u16, &str)] = &[
    (200, "The reply's status is pending, success or denied."),
    (400, "There is no such session."),
];

pub fn poll() -> ActionEndpoint<()> {
    let mut action = ActionEndpoint::new(
        "pushpoll",
        PermissionArea::Authenticate,
        "Reports whether a push has been answered. Give its session in the query parameter s.",
        STATUSES,
        |api, call, ()| Box::pin(ready(report_status(&api, &call))),
    );
    action.spec.list_methods = parse_methods("GET");
    action.spec.is_public = true;
    action
}

fn report_status(api: &ApiContext, call: &ApiCall) -> Result<ApiReply, HttpError> {
    let invalid_session = || HttpError::bad_request("The session is not valid.");
    let session = call.query.get("s").unwrap_or("");
    let found = api.auth.find_push(session).ok_or_else(invalid_session)?;
    // The secret in the user's link finds the push too, but only the application may poll it.
    if found.may_approve {
        return Err(invalid_session());
    }
    let push = found.push;
    let status = match push.status {
        PushStatus::Pending if push.is_pending(call.now) => "pending",
        PushStatus::Approved => "success",
        PushStatus::Denied => "denied",
        _ => return Err(invalid_session()),
    };

    let mut body = Map::new();
    body.insert("challenge".into(), "otp".into());
    body.insert("method".into(), "ftm-push".into());
    body.insert("session".into(), session.into());
    body.insert("status".into(), status.into());
    if push.status == PushStatus::Approved {
        // The application sends this back to the password grant, to finish the login.
        let response_code = push.response_code(api.store.master_key());
        body.insert("challenge_response".into(), response_code.as_str().into());
    }
    Ok(ApiReply::ok(ApiReplyBody::Object(Value::Object(body))))
}
