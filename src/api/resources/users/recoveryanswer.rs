//! `verifyrecoveryanswer/`, below a user.

use std::sync::Arc;

use hyper::StatusCode;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, PasswordField};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::http::HttpError;
use crate::model::PermissionArea;
use crate::model::Reason;
use crate::provision::users::passwords::NewPassword;

pub fn declare<const PART: u8>(
    path: &'static str,
    area: PermissionArea,
) -> ActionEndpoint<Option<NewPassword>> {
    let mut action = ActionEndpoint::new(
        path,
        area,
        "Checks the answer to a user's recovery question.",
        &[(202, "It is right."), (404, "It is wrong."), (429, "Too many were wrong.")],
        |api, call, answer| Box::pin(verify(api, call, PART, answer)),
    );
    let field = action.fields.field(
        "recovery_answer",
        PasswordField::VERBATIM,
        "Case and spacing do not matter.",
    );
    field.required().setter(|d, answer| d.record = Some(answer));
    action
}

async fn verify(
    api: Arc<ApiContext>,
    call: ApiCall,
    part: u8,
    answer: Option<NewPassword>,
) -> Result<ApiReply, HttpError> {
    let view = api.store.snapshot();
    let account = call
        .parent_id
        .and_then(|id| view.account_in_partition(part, id))
        .ok_or_else(HttpError::not_found)?;
    let answer = answer.as_ref().map_or("", NewPassword::expose);
    let (status, outcome, reason) =
        match api.auth.check_recovery_answer(account, answer, call.now).await {
            Ok(()) => (StatusCode::ACCEPTED, EventOutcome::Accept, Reason::RecoveryAnswer),
            Err(reason @ Reason::WrongAnswer) => {
                (StatusCode::NOT_FOUND, EventOutcome::Reject, reason)
            }
            Err(reason @ Reason::AnswersThrottled) => {
                (StatusCode::TOO_MANY_REQUESTS, EventOutcome::Reject, reason)
            }
            Err(reason) => (StatusCode::SERVICE_UNAVAILABLE, EventOutcome::Error, reason),
        };
    let event = Event::new(call.now, Protocol::Api, outcome, reason);
    Ok(ApiReply::new(status, ApiReplyBody::Empty)
        .with_login_event(&event, account.user.name.clone()))
}
