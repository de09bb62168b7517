//! Declares `verifyrecoveryanswer/` below a user, which checks the answer to their recovery
//! question.

use std::sync::Arc;

use hyper::StatusCode;

use super::user_kinds;
use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, PasswordField};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::http::HttpError;
use crate::model::{Reason, UserKind};
use crate::provision::users::passwords::NewPassword;

pub fn declare(kind: UserKind) -> ActionEndpoint<Option<NewPassword>> {
    let mut action = ActionEndpoint::new(
        user_kinds::path_below_user(kind, "verifyrecoveryanswer"),
        kind.permission_area(),
        "Checks the answer to a user's recovery question.",
        &[
            (202, "The answer is right."),
            (404, "The answer is wrong."),
            (429, "Too many wrong answers were given."),
        ],
        move |api, call, answer| Box::pin(verify_answer(api, call, kind, answer)),
    );
    action
        .fields
        .field(
            "recovery_answer",
            // `check_recovery_answer` normalises the case and spacing itself.
            PasswordField::VERBATIM,
            "The answer to check. Case and spacing do not matter.",
        )
        .required()
        .setter(|draft, answer| draft.record = Some(answer));
    action
}

async fn verify_answer(
    api: Arc<ApiContext>,
    call: ApiCall,
    kind: UserKind,
    answer: Option<NewPassword>,
) -> Result<ApiReply, HttpError> {
    let view = api.store.snapshot();
    let user_id = call.parent_id.ok_or_else(HttpError::not_found)?;
    let account = view.account_of_kind(kind, user_id).ok_or_else(HttpError::not_found)?;
    let answer = answer.as_ref().map_or("", NewPassword::expose);

    let reply = |status, outcome, reason| {
        let event = Event::new(call.now, Protocol::Api, outcome, reason);
        ApiReply::new(status, ApiReplyBody::Empty)
            .with_login_event(&event, account.user.name.clone())
    };
    Ok(match api.auth.check_recovery_answer(account, answer, call.now).await {
        Ok(()) => reply(StatusCode::ACCEPTED, EventOutcome::Accept, Reason::RecoveryAnswer),
        Err(reason @ Reason::WrongAnswer) => {
            reply(StatusCode::NOT_FOUND, EventOutcome::Reject, reason)
        }
        Err(reason @ Reason::AnswersThrottled) => {
            reply(StatusCode::TOO_MANY_REQUESTS, EventOutcome::Reject, reason)
        }
        Err(reason) => reply(StatusCode::SERVICE_UNAVAILABLE, EventOutcome::Error, reason),
    })
}
