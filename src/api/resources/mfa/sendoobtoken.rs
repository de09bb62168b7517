//! `sendoobtoken/`, below a user: sends them a one-time code out of band, by e-mail or SMS.

use std::sync::Arc;

use hyper::StatusCode;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::ActionEndpoint;
use crate::api::resources::users::user_kinds;
use crate::auth::SendCodeError;
use crate::http::HttpError;
use crate::model::{Reason, UserKind};

const STATUSES: &[(u16, &str)] =
    &[(200, "The code was sent."), (429, "Too many codes were sent and not used.")];

/// Declares the action for one kind of user: local, LDAP or RADIUS.
pub fn declare(kind: UserKind) -> ActionEndpoint<()> {
    ActionEndpoint::new(
        user_kinds::path_below_user(kind, "sendoobtoken"),
        kind.permission_area(),
        "Sends a user a one-time code by e-mail or SMS.",
        STATUSES,
        move |api, call, ()| Box::pin(send_code(api, call, kind)),
    )
}

async fn send_code(
    api: Arc<ApiContext>,
    call: ApiCall,
    kind: UserKind,
) -> Result<ApiReply, HttpError> {
    let user_id = call.parent_id.ok_or_else(HttpError::not_found)?;
    let account = api.store.view().account_of_kind(kind, user_id).cloned();
    let account = account.ok_or_else(HttpError::not_found)?;
    // A failure is returned as a reply and not as an error, so that its event can name the user.
    let mut reply = match api.auth.send_code(&account, call.now).await {
        Ok(()) => ApiReply::ok(ApiReplyBody::Empty).with_reason(Reason::CodeSent),
        Err(SendCodeError::Undelivered(error)) => HttpError::from(error).into(),
        Err(SendCodeError::Refused(reason)) => refusal(reason).into(),
    };
    reply.audit_note.username.clone_from(&account.user.name);
    Ok(reply)
}

fn refusal(reason: Reason) -> HttpError {
    let error = match reason {
        Reason::TooManyCodes => HttpError::new(StatusCode::TOO_MANY_REQUESTS, reason.hint()),
        Reason::NoToken => HttpError::new(
            StatusCode::BAD_REQUEST,
            "This user's token_type is not email, sms or dual.",
        ),
        _ => HttpError::new(StatusCode::BAD_REQUEST, "Account is disabled"),
    };
    error.with_reason(reason)
}
