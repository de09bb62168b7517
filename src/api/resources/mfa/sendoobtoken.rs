//! `sendoobtoken/`, below a user.

use std::sync::Arc;

use hyper::StatusCode;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::ActionEndpoint;
use crate::auth::SendCodeError;
use crate::http::HttpError;
use crate::model::{PermissionArea, Reason};

pub fn declare<const PART: u8>(path: &'static str, area: PermissionArea) -> ActionEndpoint<()> {
    let about = "Sends a user a one-time code by mail or SMS.";
    let statuses = &[(200, "It was sent."), (429, "Too many were sent and not used.")];
    ActionEndpoint::new(path, area, about, statuses, |api, call, ()| {
        Box::pin(send(api, call, PART))
    })
}

async fn send(api: Arc<ApiContext>, call: ApiCall, part: u8) -> Result<ApiReply, HttpError> {
    let account =
        call.parent_id.and_then(|id| api.store.view().account_in_partition(part, id).cloned());
    let account = account.ok_or_else(HttpError::not_found)?;
    let refuse = |status, message: &str, reason| {
        ApiReply::from(HttpError::new(status, message).with_reason(reason))
    };
    let mut reply = match api.auth.send_code(&account, call.now).await {
        Ok(()) => ApiReply::ok(ApiReplyBody::Empty).with_reason(Reason::CodeSent),
        Err(SendCodeError::Undelivered(fault)) => HttpError::from(fault).into(),
        Err(SendCodeError::Refused(reason @ Reason::TooManyCodes)) => {
            refuse(StatusCode::TOO_MANY_REQUESTS, reason.hint(), reason)
        }
        Err(SendCodeError::Refused(reason @ Reason::NoToken)) => refuse(
            StatusCode::BAD_REQUEST,
            "This user's token_type is not email, sms or dual.",
            reason,
        ),
        Err(SendCodeError::Refused(reason)) => {
            refuse(StatusCode::BAD_REQUEST, "Account is disabled", reason)
        }
    };
    reply.audit_note.username.clone_from(&account.user.name);
    Ok(reply)
}
